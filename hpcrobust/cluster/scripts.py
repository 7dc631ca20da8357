"""What a job or a step does. Names and paths stay text; only the prologue is shell code."""

from __future__ import annotations

import math
import re
import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from hpcrobust.cluster.environment import lines_before_own_python
from hpcrobust.cluster.slurm import NamedJobs

if TYPE_CHECKING:
    from hpcrobust.study.slurm import JobRequest

PROLOGUE_FAILED = "hpcrobust: the prologue failed"
OWN_SCRIPT = "HPCROBUST_JOB_SCRIPT"  # the variable in which a controller finds its script's path
_LOG_TAIL_BYTES = 1500
# Time for a controller to store its state and requeue itself, without wasting a short job.
_MOST_HANDOVER_SECONDS, _MOST_HANDOVER_SHARE = 120, 0.25
# Unlike `set -e`, this leaves alone what happens inside `module` and inside sourced scripts, which
# are seldom written for it. Only the command's name is logged, since the rest may be a secret.
_STOP_AT_FAILURE = (
    "trap 'status=$?; ((${#BASH_SOURCE[@]} > 1)) || "
    f'{{ echo "{PROLOGUE_FAILED} with status $status: ${{BASH_COMMAND%%[ =]*}}" >&2; '
    "exit $status; }' ERR"
)
# The ERR trap ignores a failure before &&. For these commands it must still end the job.
_LOADS_AND_GOES_ON = re.compile(r"\s*(module|ml|source|\.|conda|spack|cd)\s.*&&.*[^\\&|({\s]\s*")


@dataclass(frozen=True)
class JobPlan:
    """What a job is called and does."""

    name: str
    log_stem: Path  # its log is this, a dash, the job's id and .log
    directory: Path  # where its prologue runs
    command: Sequence[str]

    @property
    def jobs(self) -> NamedJobs:
        return named_jobs(self.name, self.log_stem)


def named_jobs(name: str, log_stem: Path) -> NamedJobs:
    return NamedJobs(name, log_stem.with_suffix(".clusters"))


def record_of_starts(log_stem: Path) -> Path:
    """The file that counts false starts: each job adds a line, and a controller deletes it."""
    return log_stem.with_suffix(".starts")


def shell_lines(request: JobRequest, plan: JobPlan) -> list[str]:
    """What a job or a step does: its prologue, unless that fails, and then its command."""
    prologue = []
    for line in request.prologue:
        prologue.append(line)
        if loads := _LOADS_AND_GOES_ON.fullmatch(line):
            message = shlex.quote(f"{PROLOGUE_FAILED}: {loads[1]}")
            prologue.append(f"(($? == 0)) || {{ echo {message} >&2; exit 1; }}")
    return [
        _STOP_AT_FAILURE,
        f"cd {shlex.quote(str(plan.directory))}",
        *prologue,
        *lines_before_own_python(),
        f"exec {shlex.join(plan.command)}",
    ]


def log_ending(path: Path) -> str:
    """A sentence that quotes the end of a job's log."""
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _LOG_TAIL_BYTES))
        words = file.read().decode(errors="replace").strip()
        return f"Its log, {path}, " + (f"ends:\n{words}" if words else "is empty.")
    return f"It wrote no log: can the compute nodes write in {path.parent}?"


def handover_seconds(walltime: float) -> int:
    """How long before its time limit a controller makes way for the next."""
    return round(min(_MOST_HANDOVER_SECONDS, _MOST_HANDOVER_SHARE * walltime))


def format_walltime(seconds: float) -> str:
    """As sbatch takes it, rounded up to the minute as sbatch would."""
    hours, minutes = divmod(math.ceil(seconds / 60), 60)
    return f"{hours // 24}-" * (hours >= 24) + f"{hours % 24:02d}:{minutes:02d}:00"

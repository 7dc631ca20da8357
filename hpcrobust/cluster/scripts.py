"""Job scripts. Whatever a name or path holds, it stays text; only the prologue is shell code."""

from __future__ import annotations

import math
import os
import re
import shlex
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from hpcrobust.cluster.directives import clusters_asked, option_in
from hpcrobust.cluster.environment import lines_before_own_python
from hpcrobust.cluster.slurm import NamedJobs

if TYPE_CHECKING:
    from hpcrobust.study.slurm import JobRequest, SlurmSettings

PROLOGUE_FAILED = "hpcrobust: the prologue failed"
_PLAIN = re.compile(r"[\w@+=:,./-]+", re.ASCII)
_LOG_TAIL_BYTES = 1500
_MOST_FALSE_STARTS = 5  # controller jobs in a row that end before the controller runs
# Time for a controller to store its state and requeue itself, without wasting a short job.
_MOST_HANDOVER_SECONDS, _MOST_HANDOVER_SHARE = 120, 0.25
# Unlike `set -e`, this leaves alone what happens inside `module` and inside sourced scripts, which
# are seldom written for it.
_STOP_AT_FAILURE = (
    "trap 'status=$?; ((${#BASH_SOURCE[@]} > 1)) || "
    f'{{ echo "{PROLOGUE_FAILED} with status $status: $BASH_COMMAND" >&2; exit $status; }}\' ERR'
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


def worker_script(request: SlurmSettings, plan: JobPlan, exclude: Collection[str] = ()) -> str:
    """The script of one worker's job, which is to stay off the nodes in ``exclude``."""
    job = request.for_whole_job()
    options = _options(nodes=job.nodes, ntasks=job.tasks, gres=job.gpu_count and f"gpu:{job.gpus}")
    # Slurm 22.05 and 23.02 do not hand --cpus-per-task down to srun.
    setup = [f"export SRUN_CPUS_PER_TASK={job.cores}"] * bool(job.tasks and job.cores)
    # The controller replaces a lost worker, and keeps count of how often it has to.
    fixed = ["--no-requeue"]
    if exclude:
        nodes = filter(None, [option_in(job.directives, "exclude"), *sorted(exclude)])
        fixed += _options(exclude=",".join(nodes))
    return _script(job, plan, options, fixed, setup)


def controller_script(request: JobRequest, plan: JobPlan, after: str = "") -> str:
    """The script of a controller, which Slurm may requeue and warns before its time is up.

    It may be the successor to the job ``after``. It queues its own successor before all else, since
    it can be preempted or killed long before Python has started.
    """
    warning = f"--signal=B:USR1@{handover_seconds(request.walltime or math.inf)}"
    fixed, here = ["--requeue", warning], ""
    clusters = clusters_asked(request.directives)
    if "," in clusters or clusters == "all":  # a job can depend only on one of its own cluster
        here = ' --clusters="$SLURM_CLUSTER_NAME"'
        fixed += _options(clusters=after and os.environ["SLURM_CLUSTER_NAME"])
    fixed += _options(dependency=after and f"afterany:{after}")
    starts = shlex.quote(str(record_of_starts(plan.log_stem)))
    setup = [
        # An early warning must not kill the shell. The controller also watches the clock.
        "trap '' USR1",
        f"((${{SLURM_RESTART_COUNT:-0}} == 0)) && echo >>{starts} &&",
        f"    (($(wc -l <{starts}) < {_MOST_FALSE_STARTS})) &&",
        f'    sbatch --dependency="afterany:$SLURM_JOB_ID"{here} <"$0" >/dev/null',
    ]
    return _script(request, plan, [], fixed, setup)


def record_of_starts(log_stem: Path) -> Path:
    """The file that counts false starts: each job adds a line, and a controller deletes it."""
    return log_stem.with_suffix(".starts")


def shell_lines(request: JobRequest, plan: JobPlan) -> list[str]:
    """What a job or a step does: its prologue, unless that fails, and then its command."""
    prologue = []
    for line in request.prologue:
        prologue.append(line)
        if _LOADS_AND_GOES_ON.fullmatch(line):
            message = shlex.quote(f"{PROLOGUE_FAILED}: {line}")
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


def _script(
    request: JobRequest, plan: JobPlan, extra: list[str], fixed: list[str], setup: list[str]
) -> str:
    options = _options(
        partition=request.partition,
        account=request.account,
        qos=request.qos,
        cpus_per_task=request.cores,
        mem=_memory(request.memory),
        mem_per_cpu=_memory(request.memory_per_cpu),
        time=request.walltime and format_walltime(request.walltime),
    )
    if _PLAIN.fullmatch(str(plan.log_stem)):
        output = f"{plan.log_stem}-%j.log"
    else:
        # Slurm expands % and drops \ in a path, and a directive cannot hold a line end.
        output = "/dev/null"
        setup = [f'exec >>{shlex.quote(str(plan.log_stem))}-"$SLURM_JOB_ID".log 2>&1', *setup]
    options += [*extra, f"--output={output}", "--open-mode=append", *request.directives]
    # The last of a repeated option wins, and these must.
    options += [f"--job-name={plan.name}", *fixed]
    lines = ["#!/usr/bin/env bash", *(f"#SBATCH {option}" for option in options), *setup]
    return "\n".join([*lines, *shell_lines(request, plan)]) + "\n"


def _options(**values: object) -> list[str]:
    return [f"--{key.replace('_', '-')}={_quote(str(v))}" for key, v in values.items() if v]


def _quote(text: str) -> str:
    """Quote for sbatch's reader of directives, which is not a shell."""
    return text if _PLAIN.fullmatch(text) else '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'


def _memory(mebibytes: int | None) -> str | None:
    if mebibytes is None:
        return None
    return f"{mebibytes}M" if mebibytes % 1024 else f"{mebibytes // 1024}G"

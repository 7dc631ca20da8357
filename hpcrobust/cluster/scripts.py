"""Job scripts. Whatever a name or path holds, it stays text; only the prologue is shell code."""

import math
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hpcrobust.study.slurm import JobRequest, SlurmSettings

_PLAIN = re.compile(r"[\w@+=:,./-]+", re.ASCII)


@dataclass(frozen=True)
class JobPlan:
    """What a job is called and does."""

    name: str
    log_stem: Path  # its log is this, a dash, the job's id and .log
    directory: Path  # where its prologue runs
    command: Sequence[str]


def worker_script(request: SlurmSettings, plan: JobPlan) -> str:
    """The script of one worker, which runs one solver at a time."""
    gpus = request.gpus not in (None, "0") and f"gpu:{request.gpus}"
    options = _options(nodes=request.nodes, ntasks=request.tasks, gres=gpus)
    # Slurm 22.05 and 23.02 do not hand --cpus-per-task down to srun.
    setup = [f"export SRUN_CPUS_PER_TASK={request.cores}"] * bool(request.tasks and request.cores)
    # The controller replaces a lost worker. A requeued one would come back to nobody.
    return _script(request, plan, options, ["--no-requeue"], setup)


def controller_script(request: JobRequest, plan: JobPlan) -> str:
    """The script of a controller, which Slurm may requeue and warns before its time is up."""
    warning = f"--signal=B:USR1@{handover_seconds(request.walltime or math.inf)}"
    # An early warning must not kill the shell. The controller also watches the clock.
    return _script(request, plan, [], ["--requeue", warning], ["trap '' USR1"])


def handover_seconds(walltime: float) -> int:
    """How long before its time limit a controller makes way for the next."""
    return round(min(120, walltime / 4))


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
    lines = [
        "#!/usr/bin/env bash",
        *(f"#SBATCH {option}" for option in options),
        *setup,
        f"cd {shlex.quote(str(plan.directory))}",
        *request.prologue,
        f"exec {shlex.join(plan.command)}",
    ]
    return "\n".join(lines) + "\n"


def _options(**values: object) -> list[str]:
    return [f"--{key.replace('_', '-')}={_quote(str(v))}" for key, v in values.items() if v]


def _quote(text: str) -> str:
    """Quote for sbatch's reader of directives, which is not a shell."""
    return text if _PLAIN.fullmatch(text) else '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'


def _memory(mebibytes: int | None) -> str | None:
    if mebibytes is None:
        return None
    return f"{mebibytes}M" if mebibytes % 1024 else f"{mebibytes // 1024}G"

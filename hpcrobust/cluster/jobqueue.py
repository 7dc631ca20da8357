"""The scripts of workers' and controllers' jobs. dask-jobqueue writes their headers.

Its SLURMCluster does not submit them, since it would cancel them when the controller ends, hide
sbatch's refusals, and put the prologue in a temporary file that other users can read.
"""

import math
import re
import shlex
from collections.abc import Collection
from unittest import mock

import dask.config

from hpcrobust.cluster.directives import option_in, spans_clusters
from hpcrobust.cluster.scripts import (
    OWN_SCRIPT,
    JobPlan,
    format_walltime,
    handover_seconds,
    record_of_starts,
    shell_lines,
)
from hpcrobust.study.slurm import JobRequest, SlurmSettings

# On import it would make Ctrl-C exit with status 0, or fail if this is not the main thread.
with mock.patch("signal.signal"):
    from dask_jobqueue.slurm import SLURMJob

# A section of our own, so that the user's jobqueue.yaml has no say.
_SECTION = "hpcrobust"
_SHIPPED = dask.config.merge(*dask.config.defaults)["jobqueue"]["slurm"]
dask.config.update_defaults({"jobqueue": {_SECTION: _SHIPPED | {"name": None, "walltime": None}}})

_PLAIN = re.compile(r"[\w@+=:,./-]+", re.ASCII)
_MOST_FALSE_STARTS = 5  # controller jobs in a row that end before the controller runs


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


def controller_script(request: JobRequest, plan: JobPlan) -> str:
    """The script of a controller, which Slurm may requeue and warns before its time is up.

    It queues itself again as its own successor before all else, since it can be preempted or killed
    long before Python has started.
    """
    warning = f"--signal=B:USR1@{handover_seconds(request.walltime or math.inf)}"
    here = ' --clusters="$SLURM_CLUSTER_NAME"' * spans_clusters(request.directives)
    starts = shlex.quote(str(record_of_starts(plan.log_stem)))
    setup = [
        # An early warning must not kill the shell. The controller also watches the clock.
        "trap '' USR1",
        f'export {OWN_SCRIPT}="$0"',
        f"echo >>{starts} && (($(wc -l <{starts}) < {_MOST_FALSE_STARTS})) &&",
        f'    sbatch --dependency="afterany:$SLURM_JOB_ID"{here} <"$0" >/dev/null',
    ]
    return _script(request, plan, [], ["--requeue", warning], setup)


def _script(
    request: JobRequest, plan: JobPlan, extra: list[str], fixed: list[str], setup: list[str]
) -> str:
    options = _options(
        qos=request.qos,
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
    header = _header(request, [*options, f"--job-name={plan.name}", *fixed])
    return "\n".join(["#!/usr/bin/env bash", header, *setup, *shell_lines(request, plan)]) + "\n"


def _header(request: JobRequest, options: list[str]) -> str:
    # It always writes these three, but what the study leaves out is not asked for.
    given = {"-n 1": False, "--cpus-per-task=": request.cores, "--mem=": request.memory}
    job = SLURMJob(
        config_name=_SECTION,
        queue=request.partition and _quote(request.partition),
        account=request.account and _quote(request.account),
        cores=request.cores or 1,
        memory=f"{request.memory or 1} MiB",
        job_mem=_memory(request.memory),  # or it would round up to whole gigabytes
        job_directives_skip=[f"#SBATCH {option}" for option, value in given.items() if not value],
        job_extra_directives=options,
    )
    return str(job.job_header)


def _options(**values: object) -> list[str]:
    return [f"--{key.replace('_', '-')}={_quote(str(v))}" for key, v in values.items() if v]


def _quote(text: str) -> str:
    """Quote for sbatch's reader of directives, which is not a shell."""
    return text if _PLAIN.fullmatch(text) else '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'


def _memory(mebibytes: int | None) -> str | None:
    if mebibytes is None:
        return None
    return f"{mebibytes}M" if mebibytes % 1024 else f"{mebibytes // 1024}G"

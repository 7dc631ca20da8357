"""Ask Slurm whether it would take a study's jobs, and leave none in the queue."""

import logging
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hpcrobust.cluster import slurm
from hpcrobust.cluster.commands import SlurmError, call, patiently
from hpcrobust.cluster.directives import directives_of, option_in
from hpcrobust.cluster.jobqueue import controller_script, worker_script
from hpcrobust.cluster.request import controller_request, worker_request, worker_requests
from hpcrobust.cluster.scripts import JobPlan, format_walltime
from hpcrobust.study import Study
from hpcrobust.study.slurm import JobRequest

log = logging.getLogger(__name__)
_JOB_NAME = "hpcrobust-check"
_NO_NODE = re.compile(r"node (configuration is )?not available|nodes are busy", re.I)


def check_request(study: Study, *, controller: bool = True) -> None:
    """Raise ``InputError``, in Slurm's own words, unless it would run a worker and a controller.

    ``CampaignError`` means that Slurm did not answer.
    """
    plan = JobPlan(_JOB_NAME, Path("/dev/null"), study.directory, ["true"])
    worker, warnings = worker_request(study), []
    for each in worker_requests(study).values():
        warnings += _check(study, "slurm", each, worker_script(each, plan))
    if controller:
        request = controller_request(worker)
        warnings += _check(study, "slurm.controller", request, controller_script(request, plan))
    if study.run.workers < worker.runs_per_job:
        sizes = f"{worker.runs_per_job} runs, but run.workers is {study.run.workers}"
        warnings.append(f"Each job has room for {sizes}, so part of it will stand idle.")
    for warning in dict.fromkeys(warnings):
        log.warning("%s", warning)


@contextmanager
def refusal_as_mistake(study: Study, key: str) -> Iterator[None]:
    """Blame a table of the study for what Slurm refuses."""
    try:
        yield
    except SlurmError as error:
        if error.is_outage or error.is_job_limit:
            raise
        raise study.mistake(key, f"the job cannot be submitted: {error}") from None


def _check(study: Study, key: str, request: JobRequest, script: str) -> list[str]:
    """Returns the reasons why the job, though valid, may have to wait."""
    warnings = []
    with refusal_as_mistake(study, key):
        try:
            warnings += patiently(lambda: _try_out(script))
        except SlurmError as error:
            if not error.is_job_limit:
                raise
            warnings.append(f"Slurm takes no more of your jobs for now: {error}")
    partitions = slurm.partitions_of(script)
    limit, qos = slurm.time_limit(partitions), option_in(directives_of(script), "qos")
    # sbatch accepts such a job, which then pends for ever. Only a QOS can lift the limit.
    if request.walltime and request.walltime > limit and not qos:
        problem = (
            f"{format_walltime(request.walltime)} is over the partition's MaxTime of "
            f"{format_walltime(limit)}, so the job would pend for ever (PartitionTimeLimit)"
        )
        raise study.mistake(f"{key}.walltime", problem)
    if partitions and all(partition.state == "down" for partition in partitions):
        names = ", ".join(partition.name for partition in partitions)
        warnings.append(f"Partition {names} is down, so its jobs will wait until it is up again.")
    return warnings


def _try_out(script: str) -> list[str]:
    try:
        call("sbatch", "--test-only", script=script)
        return []
    except SlurmError as error:
        if not _NO_NODE.search(str(error)):
            raise
        # --test-only counts only the nodes that are up now, so it takes a real job to tell.
        with tempfile.TemporaryDirectory() as folder:
            jobs = slurm.NamedJobs(_JOB_NAME, Path(folder, "clusters"))
            job = jobs.as_scheduled(jobs.submit(script))
            patiently(lambda: jobs.cancel([job]))
        if job.fits_no_node:
            raise
    return ["The nodes that would fit are drained or down, so jobs will wait until they are back."]

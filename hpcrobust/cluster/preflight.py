"""Ask Slurm whether it would take a study's jobs, without queueing any."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hpcrobust.cluster import slurm
from hpcrobust.cluster.request import controller_request, worker_request
from hpcrobust.cluster.scripts import JobPlan, controller_script, format_walltime, worker_script
from hpcrobust.study import Study
from hpcrobust.study.slurm import JobRequest


def check_request(study: Study, *, controller: bool = True) -> None:
    """Raise ``InputError``, in Slurm's own words, unless it would run a worker and a controller.

    ``CampaignError`` means that Slurm did not answer.
    """
    plan = JobPlan("hpcrobust-check", Path("/dev/null"), study.directory, ["true"])
    worker = worker_request(study)
    _check(study, "slurm", worker, worker_script(worker, plan))
    if controller:
        request = controller_request(worker)
        _check(study, "slurm.controller", request, controller_script(request, plan))


@contextmanager
def refusal_as_mistake(study: Study, key: str) -> Iterator[None]:
    """Blame a table of the study for what Slurm refuses."""
    try:
        yield
    except slurm.SlurmError as error:
        if error.is_passing:
            raise
        raise study.mistake(key, f"the job cannot be submitted: {error}") from None


def _check(study: Study, key: str, request: JobRequest, script: str) -> None:
    with refusal_as_mistake(study, key):
        slurm.call("sbatch", "--test-only", script=script)
        limit = slurm.time_limit(request.partition)
    # sbatch accepts such a job, which then pends for ever. Only a QOS can lift the limit.
    if request.walltime and request.walltime > limit and not request.qos:
        problem = (
            f"{format_walltime(request.walltime)} is over the partition's MaxTime of "
            f"{format_walltime(limit)}, so the job would pend for ever (PartitionTimeLimit)"
        )
        raise study.mistake(f"{key}.walltime", problem)

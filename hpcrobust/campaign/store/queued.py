"""A campaign's jobs in Slurm's queue, found by their names."""

from hpcrobust.campaign.store.layout import Layout
from hpcrobust.cluster.scripts import named_jobs
from hpcrobust.cluster.slurm import Job, NamedJobs


def worker_jobs(layout: Layout) -> NamedJobs:
    return named_jobs(layout.worker_job_name, layout.worker_stem)


def controller_jobs(layout: Layout) -> NamedJobs:
    return named_jobs(layout.controller_job_name, layout.controller_stem)


def queued_controllers(layout: Layout) -> list[Job]:
    """The controller's job, then its successor's. Raises ``SlurmError`` if Slurm does not say."""
    jobs = [job for job in controller_jobs(layout).look() if job.is_in_queue]
    return sorted(jobs, key=lambda job: (job.has_ended, int(job.id)))

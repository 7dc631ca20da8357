"""Starting a campaign's workers, of whichever kind, and leaving none behind."""

import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from hpcrobust.campaign.controller.running import RunningAttempts
from hpcrobust.campaign.store.editing import OpenCampaign
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.manifest import Manifest
from hpcrobust.campaign.store.queued import controller_jobs, worker_jobs
from hpcrobust.campaign.worker import launcher
from hpcrobust.campaign.worker.job import ONE_CONTROLLER
from hpcrobust.cluster.allocation import is_in_allocation, places_in_allocation
from hpcrobust.cluster.commands import SlurmError
from hpcrobust.cluster.contact import host_name
from hpcrobust.cluster.request import worker_requests
from hpcrobust.cluster.scripts import JobPlan
from hpcrobust.errors import InputError
from hpcrobust.study import Study

if TYPE_CHECKING:
    from hpcrobust.cluster.pools.pool import Pool

log = logging.getLogger(__name__)


def worker_plan(layout: Layout, study: Study, *options: str) -> JobPlan:
    command = launcher.python_command("hpcrobust.campaign.worker.job", str(layout.root), *options)
    return JobPlan(layout.worker_job_name, layout.worker_stem, study.directory, command)


@contextmanager
def open_workers(
    campaign: OpenCampaign, attempts: RunningAttempts, client: Any
) -> Iterator["Pool"]:
    """The user's ``client``, or else workers of the campaign's own kind.

    On leaving, those that still hold one of ``attempts`` live on, and so do all Slurm jobs.
    """
    if client is not None:
        workers = _own_workers(campaign, client)
    elif campaign.manifest.mode == "allocation" and is_in_allocation():
        workers = _allocation_workers(campaign, attempts)
    elif has_jobs(campaign.manifest):
        workers = _slurm_workers(campaign)
    else:
        workers = _local_workers(campaign)
    with workers as pool:
        try:
            yield pool
        finally:
            attempts.take_back_offers()


def needs_client(layout: Layout) -> InputError:
    """The error for a campaign whose workers only its user can start."""
    return InputError(
        f"{layout.root} was run on a Dask cluster of your own. Pass `client` from Python again, "
        "or choose other workers with `hpcrobust run`"
    )


def clear_queue(campaign: OpenCampaign, busy: Collection[str] = ()) -> None:
    """Cancel the campaign's worker jobs, but for those that hold a ``busy`` worker."""
    if not has_jobs(campaign.manifest):
        return
    campaign.store.check_lock()
    jobs = worker_jobs(campaign.layout)
    try:
        if busy:
            kept = set(map(host_name, busy))
            jobs.cancel(job for job in jobs.look() if not (job.has_ended or job.label in kept))
        else:
            # A controller on another cluster submits there without naming it.
            jobs.cancel_all([name for name in controller_jobs(campaign.layout).clusters() if name])
            jobs.record.unlink(missing_ok=True)
    except SlurmError as error:
        log.warning(
            "Worker jobs may be left in the queue, until they leave by themselves: %s", error
        )


def has_jobs(manifest: Manifest) -> bool:
    """Outside of an allocation, a campaign that was run in one is verified on jobs of its own."""
    is_outside = manifest.mode == "allocation" and not is_in_allocation()
    return manifest.uses_slurm or is_outside


@contextmanager
def _local_workers(campaign: OpenCampaign) -> Iterator["Pool"]:
    folder = str(campaign.layout.root)
    launcher.launcher_for(folder)  # first, so that the runner imports while Dask does
    try:
        from hpcrobust.cluster.pools.pool import local_pool

        with local_pool(campaign.study.run.workers) as pool:
            try:
                yield pool
            finally:
                launcher.release(folder)  # or Dask would wait for the tasks
    finally:
        launcher.release(folder)


@contextmanager
def _slurm_workers(campaign: OpenCampaign) -> Iterator["Pool"]:
    from hpcrobust.cluster.pools.slurm_pool import slurm_pool

    layout, study = campaign.layout, campaign.study
    with slurm_pool(worker_requests(study), worker_plan(layout, study), layout.keys) as pool:
        yield pool


@contextmanager
def _allocation_workers(campaign: OpenCampaign, attempts: RunningAttempts) -> Iterator["Pool"]:
    from hpcrobust.cluster.pools.allocation_pool import allocation_pool

    layout, study = campaign.layout, campaign.study
    plan, places = worker_plan(layout, study, ONE_CONTROLLER), places_in_allocation(study)
    with allocation_pool(worker_requests(study), plan, layout.keys, places) as pool:
        log.info("The allocation has room for %d runs at once.", pool.capacity)
        try:
            yield pool
        finally:
            pool.dismiss(attempts.busy)


@contextmanager
def _own_workers(campaign: OpenCampaign, cluster: Any) -> Iterator["Pool"]:
    from hpcrobust.cluster.pools.pool import UsersPool, connect

    with connect(cluster) as client:
        try:
            yield UsersPool(client)
        finally:
            with suppress(OSError, RuntimeError):
                if client.status == "running":
                    client.run(launcher.release, str(campaign.layout.root), on_error="ignore")

"""Starting a campaign's workers, of whichever kind, and leaving none behind."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from hpcrobust.campaign.controller.running import RunningAttempts
from hpcrobust.campaign.store.editing import OpenCampaign
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.worker import launcher
from hpcrobust.cluster import slurm
from hpcrobust.cluster.request import worker_request
from hpcrobust.cluster.scripts import JobPlan
from hpcrobust.errors import InputError
from hpcrobust.study import Study

if TYPE_CHECKING:
    from hpcrobust.cluster.pool import Pool

log = logging.getLogger(__name__)


def worker_plan(layout: Layout, study: Study) -> JobPlan:
    command = launcher.python_command("hpcrobust.campaign.worker.job", str(layout.root))
    return JobPlan(layout.worker_job_name, layout.jobs / "worker", study.directory, command)


@contextmanager
def open_workers(campaign: OpenCampaign, flights: RunningAttempts, client: Any) -> Iterator["Pool"]:
    """The user's ``client``, or else workers of the campaign's own kind.

    On leaving, only those that still hold one of ``flights`` live on.
    """
    if client is not None:
        workers = _own_workers(campaign, client)
    elif campaign.manifest.uses_slurm:
        workers = _slurm_workers(campaign, flights)
    else:
        workers = _local_workers(campaign)
    with workers as pool:
        try:
            yield pool
        finally:
            flights.take_back_offers()


def needs_client(layout: Layout) -> InputError:
    """The error for a campaign whose workers only its user can start."""
    return InputError(
        f"{layout.root} was run on a Dask cluster of your own. Pass `client` from Python again, "
        "or choose other workers with `hpcrobust run`"
    )


def clear_queue(campaign: OpenCampaign) -> None:
    """Cancel all of the campaign's worker jobs, and wait until they have gone."""
    if campaign.manifest.uses_slurm:
        campaign.store.check_lock()
        try:
            slurm.cancel_named(campaign.layout.worker_job_name)
        except slurm.SlurmError as error:
            log.warning("Worker jobs may be left in the queue: %s", error)


@contextmanager
def _local_workers(campaign: OpenCampaign) -> Iterator["Pool"]:
    folder = str(campaign.layout.root)
    launcher.launcher_for(folder)  # first, so that the runner imports while Dask does
    try:
        from hpcrobust.cluster.pool import local_pool

        with local_pool(campaign.study.run.workers) as pool:
            try:
                yield pool
            finally:
                launcher.release(folder)  # or Dask would wait for the tasks
    finally:
        launcher.release(folder)


@contextmanager
def _slurm_workers(campaign: OpenCampaign, flights: RunningAttempts) -> Iterator["Pool"]:
    from hpcrobust.cluster.slurm_pool import slurm_pool

    layout, study = campaign.layout, campaign.study
    with slurm_pool(worker_request(study), worker_plan(layout, study), layout.keys) as pool:
        try:
            yield pool
        finally:
            pool.cancel_all_but(flights.busy)


@contextmanager
def _own_workers(campaign: OpenCampaign, cluster: Any) -> Iterator["Pool"]:
    from hpcrobust.cluster.pool import Pool, connect

    with connect(cluster) as client:
        try:
            yield Pool(client)
        finally:
            with suppress(OSError, RuntimeError):
                if client.status == "running":
                    client.run(launcher.release, str(campaign.layout.root), on_error="ignore")

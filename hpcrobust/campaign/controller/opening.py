"""The checks that come before a user's start of a campaign."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from hpcrobust.campaign.controller.health import forgive_failures
from hpcrobust.campaign.controller.limits import set_deadline
from hpcrobust.campaign.controller.status import Status, controller_job
from hpcrobust.campaign.store.editing import OpenCampaign, edit_campaign
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.manifest import Keep, Manifest, Mode
from hpcrobust.cluster.allocation import places_in_allocation
from hpcrobust.cluster.request import with_site_prologue
from hpcrobust.errors import InputError
from hpcrobust.optimize.optimizer import Optimizer
from hpcrobust.simulators import check_runnable
from hpcrobust.study import Study


@contextmanager
def prepare(
    study: Study, folder: str | os.PathLike[str], mode: Mode, keep: Keep | None
) -> Iterator[OpenCampaign]:
    """Open a campaign for a user's new start. Mistakes are found before anything is written."""
    check_study(study, mode)
    Optimizer(study)  # raises if the method does not fit the study
    refuse_if_queued(Layout(folder))
    with edit_campaign(folder, study, mode=mode, keep=keep) as campaign:
        # A campaign that ended in order may have had its solver or its nodes mended since. One
        # whose controller was killed goes on exactly where it was.
        if not Status.stored(campaign.layout).is_active:
            forgive_failures(campaign)
            campaign.layout.nodes.unlink(missing_ok=True)
        set_deadline(campaign)
        yield campaign


def check_study(study: Study, mode: Mode) -> None:
    if mode in ("slurm", "submit"):
        from hpcrobust.cluster.preflight import check_request  # which loads Dask

        check_runnable(with_site_prologue(study))
        check_request(study, controller=mode == "submit")
    elif mode == "allocation":
        check_runnable(with_site_prologue(study))
        places_in_allocation(study)
    else:
        check_runnable(study)


def refuse_if_queued(layout: Layout) -> None:
    if layout.manifest.exists() and Manifest.read(layout).mode == "submit":
        status = Status.stored(layout)
        job = controller_job(layout, status)
        if job and not job.has_ended and status.state in ("queued", "running", "interrupted"):
            raise InputError(
                f"{layout.root} is in use: its controller is already {job.state.lower()} as Slurm "
                f"job {job.id}. Wait for it, or end it with `hpcrobust stop`."
            )

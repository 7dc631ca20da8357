"""Stopping a campaign from another process, or from another host."""

import os
import time
from contextlib import suppress

from hpcrobust.campaign.controller.session import Session
from hpcrobust.campaign.controller.workers import clear_queue
from hpcrobust.campaign.store.editing import edit_campaign
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.lock import lock_holder
from hpcrobust.campaign.store.manifest import Manifest
from hpcrobust.campaign.store.presence import LAPSE_SECONDS
from hpcrobust.campaign.store.queued import controller_jobs
from hpcrobust.errors import CampaignError

_SECONDS_TO_ANSWER = 5 * LAPSE_SECONDS
_SECONDS_BETWEEN_LOOKS = 0.1


def stop_campaign(folder: str | os.PathLike[str]) -> None:
    """End the controller, its jobs and its solvers. Runs that were cut short stay pending."""
    layout = Layout(folder)
    manifest = Manifest.read(layout)
    try:
        _request_stop(layout)
        if manifest.mode == "submit":
            controller_jobs(layout).cancel_all()
        deadline = time.monotonic() + _SECONDS_TO_ANSWER
        while holder := lock_holder(layout):
            if time.monotonic() > deadline:
                raise CampaignError(
                    f"the controller (process {holder.pid} on {holder.host}) does not answer. "
                    "It is safe to kill it, and then to stop again"
                )
            _request_stop(layout)  # a controller that is just starting clears old requests
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        with edit_campaign(folder, patience=LAPSE_SECONDS) as campaign:
            session = Session(campaign)
            session.end_solvers()
            clear_queue(campaign)
            if session.reporter.before.state not in ("finished", "failed"):
                session.reporter.announce("stopped")
    finally:
        layout.stop_request.unlink(missing_ok=True)


def _request_stop(layout: Layout) -> None:
    with suppress(FileExistsError):
        layout.stop_request.touch(exist_ok=False)

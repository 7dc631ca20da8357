"""Running a campaign in this process."""

import os
from collections.abc import Callable
from typing import Any

from hpcrobust.campaign.controller.opening import prepare, refuse_if_queued
from hpcrobust.campaign.controller.reporter import Watcher
from hpcrobust.campaign.controller.session import Session
from hpcrobust.campaign.controller.status import Status
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.editing import edit_campaign
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.manifest import Keep, Mode
from hpcrobust.campaign.store.rows import Row
from hpcrobust.study import Study


def vouch_for_solver(study: Study, folder: str | os.PathLike[str], mode: Mode) -> None:
    """Record the user's word that the solver's changes do not alter its results."""
    if (layout := Layout(folder)).manifest.exists():
        refuse_if_queued(layout)
        with edit_campaign(folder, study, mode=mode, same_solver=True):
            pass


def run_campaign(
    study: Study,
    folder: str | os.PathLike[str],
    mode: Mode,
    *,
    keep: Keep | None = None,
    client: Any = None,
    watcher: Watcher | None = None,
    callback: Callable[[Row], object] | None = None,
) -> Campaign:
    """Start or continue a campaign, and return it when it has finished.

    ``callback`` gets each run as it finishes.
    """
    with prepare(study, folder, mode, keep) as campaign:
        rows = campaign.store.rows
        told = {row.id for row in rows.values() if row.status != "pending"}

        def watch(status: Status) -> None:
            if watcher:
                watcher(status)
            for row in [rows[number] for number in sorted(rows.keys() - told)] if callback else ():
                if callback and row.status != "pending":
                    told.add(row.id)
                    callback(row.for_user(study))

        return Session(campaign, client, watch).search()

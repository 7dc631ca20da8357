"""Running a campaign in this process."""

import os
from typing import Any

from hpcrobust.campaign.controller.opening import prepare
from hpcrobust.campaign.controller.reporter import Watcher
from hpcrobust.campaign.controller.session import Session
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.manifest import Keep, Mode
from hpcrobust.study import Study


def run_campaign(
    study: Study,
    folder: str | os.PathLike[str],
    mode: Mode,
    *,
    keep: Keep | None = None,
    client: Any = None,
    watcher: Watcher | None = None,
) -> Campaign:
    """Start or continue a campaign, and return it when it has finished."""
    with prepare(study, folder, mode, keep) as campaign:
        return Session(campaign, client, watcher).search()

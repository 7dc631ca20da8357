"""Giving up on a submitted controller that keeps restarting with no run finished.

A life is one start of the controller's job, up to its requeue or its end.
"""

import json

from hpcrobust.campaign.controller.workers import clear_queue
from hpcrobust.campaign.store.editing import OpenCampaign
from hpcrobust.cluster.scripts import record_of_starts
from hpcrobust.errors import CampaignError
from hpcrobust.files import read_json, replace_file

# Lives in a row in which no run finishes. A run, or a wait in the queue, may be longer than many.
_IDLE_LIVES, _LIVES_WHILE_WAITING = 10, 500


def count_life(campaign: OpenCampaign) -> None:
    """Counted at the start, so that controllers that keep being killed also come to an end."""
    last = read_json(campaign.layout.lives)
    if last.get("spent") != campaign.store.spent:
        last = {}
    idle, lives = last.get("idle", 0), last.get("lives", 0)
    if idle >= _IDLE_LIVES or lives >= _LIVES_WHILE_WAITING:
        clear_queue(campaign)
        raise CampaignError(
            f"no run finished in {max(idle, lives)} lives of the controller, so it gives up. Give "
            "slurm.controller.walltime and memory room for a worker to start and finish a run, "
            "then `hpcrobust resume`"
        )
    _note(campaign, idle + 1, lives + 1)


def excuse_life(campaign: OpenCampaign) -> None:
    """This life was spent waiting for a solver or for the queue, so it was not idle."""
    last = read_json(campaign.layout.lives)
    if last.get("spent") == campaign.store.spent:
        _note(campaign, 0, last.get("lives", 0))


def reset_lives(campaign: OpenCampaign) -> None:
    _note(campaign, idle=0, lives=0)


def _note(campaign: OpenCampaign, idle: int, lives: int) -> None:
    record_of_starts(campaign.layout.controller_stem).unlink(missing_ok=True)
    counts = {"spent": campaign.store.spent, "idle": idle, "lives": lives}
    replace_file(campaign.layout.lives, json.dumps(counts).encode())

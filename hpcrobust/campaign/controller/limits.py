"""Ending a campaign before its budget is spent: ``stop_after`` and ``stop_at``."""

import json
import math
import time
from typing import TYPE_CHECKING

from hpcrobust.campaign.store.editing import OpenCampaign
from hpcrobust.files import read_json, replace_file
from hpcrobust.study import Study

if TYPE_CHECKING:
    from hpcrobust.optimize.answer.recommendation import Recommendation

_ERRORS_TO_SPARE = 2
_DEADLINE = "deadline.json"


def set_deadline(campaign: OpenCampaign) -> None:
    """Called at a user's start. A controller that is requeued finds the deadline in the folder."""
    if seconds := campaign.study.run.stop_after:
        text = json.dumps({"deadline": time.time() + seconds})
        replace_file(campaign.layout.root / _DEADLINE, text.encode())


def read_deadline(campaign: OpenCampaign) -> float:
    stored = read_json(campaign.layout.root / _DEADLINE) if campaign.study.run.stop_after else {}
    return float(stored.get("deadline", math.inf))


def may_reach_target(campaign: OpenCampaign) -> bool:
    """A standard error means little before the runs could have shown a curve along each input."""
    study, counts = campaign.study, campaign.store.counts
    fewest = sum(2 * len(part.inputs) + 3 for part in study.components.values())
    return study.run.stop_at is not None and counts["done"] + counts["imported"] >= fewest


def is_good_enough(study: Study, best: "Recommendation") -> bool:
    if study.run.stop_at is None or not best.feasible:
        return False
    return study.objective.sign * (study.run.stop_at - best.value) >= _ERRORS_TO_SPARE * best.error

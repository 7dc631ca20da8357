"""Put the recommended design to the solver, and keep what came of it."""

import json
from typing import Any

from hpcrobust.analysis.basis import Basis
from hpcrobust.analysis.comparison import RunResult, compare
from hpcrobust.analysis.plan import Plan
from hpcrobust.analysis.verification import Verification
from hpcrobust.campaign.controller.reporter import Watcher
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.files import read_json, replace_file
from hpcrobust.errors import InputError

_RECORD = "verification.json"


def verify_design(
    campaign: Campaign,
    basis: Basis,
    scenarios: int | None,
    *,
    client: Any = None,
    watcher: Watcher | None = None,
) -> Verification:
    """Run the plan on the campaign's workers, and record the comparison for later reports."""
    from hpcrobust.campaign.controller.verification import run_verification

    if scenarios is not None and not (isinstance(scenarios, int) and scenarios >= 1):
        raise InputError(f"scenarios should be a whole number of at least 1, not {scenarios!r}")
    plan = Plan(basis, scenarios)
    rows = run_verification(campaign.folder, plan.runs, client=client, watcher=watcher)
    results = [RunResult(row.id, row.outputs, row.reason or "it did not finish") for row in rows]
    verification = compare(basis, plan, results)
    replace_file(campaign.folder / _RECORD, json.dumps(verification.to_dict()).encode())
    return verification


def last_verification(campaign: Campaign) -> Verification | None:
    """The latest verification, unless its record is damaged or the campaign has restarted since."""
    try:
        verification = Verification.from_dict(read_json(campaign.folder / _RECORD))
    except (KeyError, TypeError):
        return None
    stored = {row.id for row in campaign.rows if row.origin == "verification"}
    return verification if verification.runs <= stored else None

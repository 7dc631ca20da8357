"""Put the recommended design to the solver, and keep what came of it."""

import json
from typing import Any

from hpcrobust.analysis.basis import Basis
from hpcrobust.analysis.comparison import RunResult, compare
from hpcrobust.analysis.plan import Plan
from hpcrobust.analysis.verification import Verification
from hpcrobust.campaign.campaign import Campaign
from hpcrobust.campaign.files import read_json, replace_file
from hpcrobust.campaign.reporter import Watcher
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
    from hpcrobust.campaign.starting import run_verification

    if scenarios is not None and not (isinstance(scenarios, int) and scenarios >= 1):
        raise InputError(f"scenarios should be a whole number of at least 1, not {scenarios!r}")
    plan = Plan(basis, scenarios)
    rows = run_verification(campaign.folder, plan.runs, client=client, watcher=watcher)
    results = [RunResult(row.id, row.outputs, row.reason or "it did not finish") for row in rows]
    verification = compare(basis, plan, results)
    record = {"question": _question(campaign), "answer": verification.to_dict()}
    replace_file(campaign.folder / _RECORD, json.dumps(record).encode())
    return verification


def last_verification(campaign: Campaign) -> Verification | None:
    """The latest verification, unless the study has since been changed to ask something else."""
    record = read_json(campaign.folder / _RECORD)
    if record.get("question") != _question(campaign):
        return None
    try:
        return Verification.from_dict(record["answer"])
    except (KeyError, TypeError, AttributeError):
        return None  # damaged; its runs are still in the store


def _question(campaign: Campaign) -> dict[str, Any]:
    tables = campaign.study.to_dict()
    return {
        key: tables.get(key) for key in ("design", "uncertain", "constants", "objective", "system")
    }

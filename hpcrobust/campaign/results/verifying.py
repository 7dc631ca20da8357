"""Put the recommended design to the solver, and keep what came of it."""

import json
import logging
from collections.abc import Callable, Mapping
from typing import Any

from hpcrobust.analysis.basis import Basis
from hpcrobust.analysis.verification import Verification
from hpcrobust.analysis.verify.cases import PlannedRun, RunResult
from hpcrobust.analysis.verify.claims import ClaimsVerifier
from hpcrobust.analysis.verify.verifier import Verifier
from hpcrobust.campaign.controller.reporter import Watcher
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.rows import Row
from hpcrobust.errors import InputError
from hpcrobust.files import read_json, replace_file
from hpcrobust.summary.verdict import announce

log = logging.getLogger(__name__)


def verify_design(
    campaign: Campaign,
    claims: Basis | Mapping[str, Basis],
    scenarios: int | None,
    *,
    is_users: bool = False,
    client: Any = None,
    watcher: Watcher | None = None,
    say: Callable[[str], None] = log.info,
) -> Verification:
    """Verify on the campaign's workers, and record the verdict for later reports.

    ``say`` is told how many runs it will take, before the first one starts. The verdict on a design
    that ``is_users`` is kept apart from that on the recommended one.
    """
    from hpcrobust.campaign.controller.verification import run_verification

    if scenarios is not None and not (isinstance(scenarios, int) and scenarios >= 1):
        raise InputError(f"scenarios should be a whole number of at least 1, not {scenarios!r}")
    basis = claims if isinstance(claims, Basis) else next(iter(claims.values()))
    if basis.space.rules and (broken := basis.space.rules.first_broken(basis.design)):
        raise InputError(
            f"some builds of this design break the rule {broken.rule.text!r}, and no run may. "
            "Move the design further inside the rule"
        )
    verifier = (
        Verifier(claims, scenarios)
        if isinstance(claims, Basis)
        else ClaimsVerifier(claims, scenarios)
    )
    say(announce(verifier))

    def next_round(rows: list[Row]) -> list[PlannedRun]:
        return verifier.tell(
            [RunResult(row.id, row.outputs, row.reason or "it did not finish") for row in rows]
        )

    run_verification(
        campaign.folder, verifier.runs, next_round=next_round, client=client, watcher=watcher
    )
    verification = verifier.conclude()
    path = Layout(campaign.folder).verification(is_users=is_users)
    replace_file(path, json.dumps(verification.to_dict()).encode())
    return verification


def last_verification(campaign: Campaign, is_users: bool = False) -> Verification | None:
    """The latest verification, unless its record is damaged or the campaign has restarted since."""
    path = Layout(campaign.folder).verification(is_users=is_users)
    try:
        verification = Verification.from_dict(read_json(path))
    except (KeyError, TypeError):
        return None
    stored = {row.id for row in campaign.rows if row.origin == "verification"}
    return verification if verification.runs <= stored else None

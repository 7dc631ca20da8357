"""Put the recommended design to the solver, and keep what came of it."""

import json
import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from hpcrobust.analysis.basis import Basis
from hpcrobust.analysis.verification import Verification
from hpcrobust.analysis.verify.cases import PlannedRun, RunResult
from hpcrobust.analysis.verify.claims import ClaimsVerifier
from hpcrobust.analysis.verify.verifier import Verifier
from hpcrobust.campaign.controller.opening import refuse_if_queued
from hpcrobust.campaign.controller.verification import unfinished_verification
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.changes import Changes
from hpcrobust.campaign.store.editing import edit_campaign
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.manifest import Manifest
from hpcrobust.campaign.store.rows import Row
from hpcrobust.campaign.store.solver.record import question_digests
from hpcrobust.campaign.store.trust import require_trust
from hpcrobust.errors import InputError
from hpcrobust.files import read_json, replace_file
from hpcrobust.summary.verdict import announce

log = logging.getLogger(__name__)


def open_to_verify(folder: Path, *, same_solver: bool = False, trust: bool = False) -> Campaign:
    """The campaign, brought up to its study file as `resume` would, so that whatever is refused is
    refused before the slow fit."""
    layout = Layout(folder)
    study = Manifest.read(layout).current_study(layout)
    require_trust(layout, study, trust=trust, runs_solver=True)
    refuse_if_queued(layout)
    with edit_campaign(folder, study, same_solver=same_solver) as opened:
        campaign = opened.snapshot()
    # Without the runs of a verification that was cut short, the same plan comes out again.
    begun = {row.id for row in unfinished_verification(list(campaign.rows))}
    return replace(campaign, rows=tuple(row for row in campaign.rows if row.id not in begun))


def verify_design(
    campaign: Campaign,
    claims: Basis | Mapping[str, Basis],
    scenarios: int | None,
    *,
    is_users: bool = False,
    run: Callable[..., object],
    say: Callable[[str], None] = log.info,
) -> Verification:
    """Verify, and record the verdict for later reports. ``run`` makes the rounds of runs.

    ``say`` is told how many runs it will take, before the first one starts. The verdict on a design
    that ``is_users`` is kept apart from that on the recommended one.
    """
    if scenarios is not None and not (isinstance(scenarios, int) and scenarios >= 1):
        raise InputError(f"scenarios should be a whole number of at least 1, not {scenarios!r}")
    basis = claims if isinstance(claims, Basis) else next(iter(claims.values()))
    if basis.space.rules and (broken := basis.space.rules.first_broken(basis.design)):
        raise InputError(
            f"some builds of this design break the rule {broken.rule.text!r}, and no run may. "
            "Move the design further inside the rule"
        )
    layout = Layout(campaign.folder)
    require_trust(layout, stored := Manifest.read(layout).runnable_study(layout), runs_solver=True)
    if Changes(stored, campaign.study).search:
        raise InputError(
            "this result is for another study than the campaign now holds. Run the study that you "
            "want verified, which may take no runs, and verify the result of that"
        )
    about = question_digests(campaign.study)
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

    run(verifier.runs, next_round=next_round)
    verification = verifier.conclude()
    record = json.dumps(verification.to_dict() | {"about": about})
    replace_file(layout.verification(is_users=is_users), record.encode())
    return verification


def last_verification(campaign: Campaign, is_users: bool = False) -> Verification | None:
    """The latest verification, unless it is damaged or the question has changed since."""
    record = read_json(Layout(campaign.folder).verification(is_users=is_users))
    about = record.pop("about", None)
    if campaign.is_edited or (about is not None and about != question_digests(campaign.study)):
        return None
    try:
        verification = Verification.from_dict(record)
    except (KeyError, TypeError):
        return None
    stored = {row.id for row in campaign.rows if row.origin == "verification"}
    return verification if verification.runs <= stored else None

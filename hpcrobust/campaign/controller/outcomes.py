"""Turning outcomes into stored rows."""

import logging
import shutil
from collections.abc import Iterable
from dataclasses import replace

from hpcrobust.campaign.controller.running import EndedAttempt
from hpcrobust.campaign.controller.wording import format_duration, format_values
from hpcrobust.campaign.store import causes
from hpcrobust.campaign.store.attempt import Attempt, AttemptOutcome, old_folder
from hpcrobust.campaign.store.editing import OpenCampaign
from hpcrobust.campaign.store.rows import LostAttempt, Row

log = logging.getLogger(__name__)


def awaiting(campaign: OpenCampaign, attempt: Attempt) -> Row | None:
    """An attempt's row, unless its outcome would be a late or a repeated one."""
    row = campaign.store.rows.get(attempt.evaluation_id)
    if not row or row.status != "pending" or any(lost.name == attempt.name for lost in row.lost):
        return None
    return row


def record(
    campaign: OpenCampaign, ended: Iterable[EndedAttempt]
) -> list[tuple[Row, AttemptOutcome]]:
    """Store the outcomes that are awaited in one commit, and return each with its new row."""
    results = [
        (_row_after(row, attempt, outcome), outcome)
        for attempt, outcome, _ in ended
        if (row := awaiting(campaign, attempt))
    ]
    if changed := [row for row, outcome in results if outcome.status != "retry"]:
        campaign.store.commit(changed)
    for row in changed:
        _announce(campaign, row)
        prune(campaign, row)
    return results


def _row_after(row: Row, attempt: Attempt, outcome: AttemptOutcome) -> Row:
    if outcome.status == "retry":
        return row
    status, reason = outcome.status, outcome.reason
    if status == "lost":
        lost = LostAttempt(attempt.name, outcome.started, outcome.ended, outcome.worker, reason)
        row = replace(row, lost=(*row.lost, lost))
        reason = causes.blame(row.lost)
    if status == "done":
        row = replace(row.with_results(outcome.outputs), worker=outcome.worker)
        row = replace(row, started=outcome.started, ended=outcome.ended)
    elif status == "failed":
        row = replace(row, status="failed", reason=reason, worker=outcome.worker)
        row = replace(row, started=outcome.started, ended=outcome.ended)
    elif reason:  # the times stay with the lost attempts, or they would be counted twice
        row = replace(row, status="failed", reason=reason, ended=outcome.ended)
    return row


def prune(campaign: OpenCampaign, row: Row) -> None:
    """Delete a finished row's folder, if the campaign is not to keep it."""
    unwanted = {"all": (), "failed": ("done",), "none": ("done", "failed")}[campaign.manifest.keep]
    if row.status in unwanted:
        folder = campaign.layout.evaluation(row.id)
        for path in (folder, old_folder(folder)):
            shutil.rmtree(path, ignore_errors=True)


def _announce(campaign: OpenCampaign, row: Row) -> None:
    progress = f"{campaign.store.spent:g}/{campaign.study.run.budget}"
    name = f"[{progress if row.origin == 'proposed' else row.origin}] run {row.id}"
    name += f" ({row.component})" * campaign.study.is_system
    name += f" at level {row.level}" * (row.level is not None)
    if row.status == "done":
        log.info("%s took %s: %s", name, format_duration(row.seconds), format_values(row.outputs))
    elif row.status == "failed":
        log.warning("%s failed: %s", name, row.reason)
    elif (lost := row.lost[-1]).cause != causes.STOPPED:
        log.warning("%s was lost on %s (%s), and will be run again.", name, lost.worker, lost.cause)

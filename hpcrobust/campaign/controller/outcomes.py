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
from hpcrobust.campaign.store.rows import PastAttempt, Row
from hpcrobust.campaign.store.sequence import next_start, start_of
from hpcrobust.simulators.traces import fingerprint

log = logging.getLogger(__name__)


def awaiting(campaign: OpenCampaign, attempt: Attempt) -> Row | None:
    """An attempt's row, unless its outcome would be a late or a repeated one."""
    row = campaign.store.rows.get(attempt.evaluation_id)
    if not row or row.status != "pending" or any(past.name == attempt.name for past in row.earlier):
        return None
    return row


def record(
    campaign: OpenCampaign, ended: Iterable[EndedAttempt]
) -> list[tuple[Row, AttemptOutcome]]:
    """Store the outcomes that are awaited in one commit, and return each with its new row."""
    results = [
        (_row_after(campaign, row, attempt, outcome), outcome)
        for attempt, outcome, _ in ended
        if (row := awaiting(campaign, attempt))
    ]
    if changed := [row for row, outcome in results if outcome.status != "retry"]:
        campaign.store.commit(changed)
    for row in changed:
        _announce(campaign, row)
        prune(campaign, row)
    return results


def _row_after(campaign: OpenCampaign, row: Row, attempt: Attempt, outcome: AttemptOutcome) -> Row:
    if outcome.status == "retry":
        return row
    step, start = start_of(campaign.study, row)
    row = replace(row, fallback=row.fallback or start.is_fallback)
    over = replace(row, started=outcome.started, ended=outcome.ended, worker=outcome.worker)
    over = replace(over, step=step.name)
    if outcome.status == "done":
        return over.with_results(outcome.outputs)
    past = PastAttempt(
        attempt.name, outcome.started, outcome.ended, outcome.worker, causes.PASSED, step.name
    )
    if outcome.status == "failed":
        cause = causes.TIMED_OUT if outcome.timed_out else causes.FAILED
        past = replace(past, cause=cause, reason=outcome.reason)
    elif outcome.status == "lost":
        progress = fingerprint(campaign.layout.evaluation(row.id)) if step.restarts else ""
        past = replace(past, cause=outcome.reason, progress=progress)
    row = replace(row, earlier=(*row.earlier, past))
    steps = campaign.study.components[row.component].simulator.sequence
    if not isinstance(reason := next_start(steps, row.earlier), str):
        return row
    if outcome.status == "failed":
        return replace(over, status="failed", reason=reason)
    # The times stay with the lost attempts, or they would be counted twice.
    return replace(row, status="failed", reason=reason, ended=outcome.ended, step=step.name)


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
        outputs = format_values(row.for_user(campaign.study).outputs)
        log.info("%s took %s: %s", name, format_duration(row.seconds), outputs)
    elif row.status == "failed":
        log.warning("%s failed: %s", name, row.reason)
    else:
        past = row.earlier[-1]
        name += f", step '{past.step}'," * bool(past.step)
        if past.reason:
            log.warning("%s failed, and starts again in a clean folder: %s", name, past.reason)
        elif past.cause == causes.CHECKPOINT:
            log.info("%s has saved its place, and will go on in another job.", name)
        elif past.cause not in (causes.STOPPED, causes.PASSED):
            log.warning(
                "%s was lost on %s (%s), and will be run again.", name, past.worker, past.cause
            )

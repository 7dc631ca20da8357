"""Carrying a campaign's runs over to an edited study."""

import logging

from hpcrobust.campaign.store.attempt import Attempt
from hpcrobust.campaign.store.edits import Edit
from hpcrobust.campaign.store.journal import rewrite_journal
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.rows import Checkpoint, Row, failures_to_repeat
from hpcrobust.study import Study

log = logging.getLogger(__name__)
_MOST_CHANGES_NAMED = 12


def revise(layout: Layout, edit: Edit, old: Checkpoint) -> Checkpoint:
    """Say what has changed, and withdraw the planned runs that the study no longer allows.

    Every result stays, since it is a fact about the solver. A verdict does not: it was about the
    study as it was.
    """
    from hpcrobust.campaign.store.samples import remove_samples  # Zarr is slow to import

    study, changes = edit.study, edit.changes.search
    rows = list((old.rows | edit.rejudged.rows).values())
    edit.rejudged.announce()
    for row in rows:
        is_new_start = row.id in edit.rejudged.rows or row.component in edit.mended
        if row.status == "pending" and is_new_start:
            layout.set_aside(row.id)
    if not (changes or edit.rejudged.rows):
        return old
    rows = [row for row in rows if not edit.changes.columns[row.component]]
    if changes:
        rows = _without_forbidden(layout, study, rows, changes)
    layout.history.unlink(missing_ok=True)
    for is_users in (False, True):
        layout.verification(is_users=is_users).unlink(missing_ok=True)
    kept = {row.id: row for row in rows}
    # Their ids may be used again, so nothing of theirs may be left when the journal forgets them.
    for attempt in Attempt.find(layout.attempts):
        if attempt.evaluation_id not in kept:
            attempt.kill_solver()
            attempt.remove()
    for number in old.rows.keys() - kept.keys():
        layout.set_aside(number)
    state = old.state if kept == old.rows else None
    rewrite_journal(layout.journal, checkpoint := Checkpoint(kept, state, old.commits + 1))
    remove_samples(layout.samples)
    return checkpoint


def _without_forbidden(
    layout: Layout, study: Study, rows: list[Row], changes: dict[str, str]
) -> list[Row]:
    from hpcrobust.optimize.problem.inputs import Inputs
    from hpcrobust.optimize.problem.space import Space

    space = Space(study)
    inputs = {name: Inputs(part, space, study) for name, part in study.components.items()}
    withdrawn = {
        row.id
        for row in _yet_to_run(layout, study, rows)
        if not inputs[row.component].admits(row.inputs) or not _has_level(study, row)
    }
    if results := [row for row in rows if row.status == "done"]:
        far = sum(not inputs[row.component].informs(row.inputs) for row in results)
        log.warning("%s", _describe(changes, len(results), far, len(withdrawn)))
    return [row for row in rows if row.id not in withdrawn]


def _has_level(study: Study, row: Row) -> bool:
    fidelity = study.components[row.component].simulator.fidelity
    return row.level in (fidelity.levels if fidelity else [None])


def _yet_to_run(layout: Layout, study: Study, rows: list[Row]) -> list[Row]:
    """The rows that would be started again: pending, or failed on a solver that never worked."""
    under_way = {
        attempt.evaluation_id
        for attempt in Attempt.find(layout.attempts)
        if (
            outcome.status in ("done", "failed")
            if (outcome := attempt.outcome())
            else attempt.is_running()
        )
    }
    waiting = [row for row in rows if row.status == "pending" and row.id not in under_way]
    return waiting + failures_to_repeat(study, rows)


def _describe(changes: dict[str, str], results: int, far: int, withdrawn: int) -> str:
    named = [f"  {key}: {how}" for key, how in changes.items()][:_MOST_CHANGES_NAMED]
    lines = ["The study has changed since its last start:", *named]
    if len(changes) > len(named):
        lines.append(f"  and {len(changes) - len(named)} more")
    lines.append(f"All stored results ({results:,}) still count.")
    if far:
        lines.append(
            f"The surrogates leave out {far:,} of them for now, as they lie far outside the new "
            "ranges or have a choice that is gone."
        )
    if withdrawn:
        lines.append(f"Planned runs that it no longer allows ({withdrawn:,}) are withdrawn.")
    return "\n".join(lines)

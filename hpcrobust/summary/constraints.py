"""Which constraints a result shows, and what it says of their margins."""

from hpcrobust.analysis.findings import Findings
from hpcrobust.optimize.answer.recommendation import ConstraintOutcome
from hpcrobust.summary.numbers import estimate
from hpcrobust.summary.reliability import how_often

WHAT_A_MARGIN_IS = "A margin is the room that a constraint has left."
# Of more constraints than this, a table shows those with the least room.
_MOST_CONSTRAINTS = 12


def shown_constraints(findings: Findings, most: int = _MOST_CONSTRAINTS) -> list[int]:
    """The indices of the constraints with the least room, in the study's order."""
    rows = [quantity.row for quantity in findings.quantities.constraints]
    return sorted(map(rows.index, findings.by_urgency(rows)[:most]))


def note_on_constraints(findings: Findings) -> str:
    count = len(findings.quantities.constraints)
    note = f"Of the {count:,} constraints, the {_MOST_CONSTRAINTS} with the least room are shown."
    return note * (count > _MOST_CONSTRAINTS)


def margin_text(outcome: ConstraintOutcome, required: float | None = None) -> str:
    notes = [estimate(outcome.margin, outcome.error), *["broken"] * (outcome.margin < 0)]
    if required and outcome.probability_range:
        notes.append(how_often(outcome, required))
    return ", ".join(notes)

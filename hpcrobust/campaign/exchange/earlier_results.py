"""Results that were made before this campaign, on their way into it."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hpcrobust.keys import GRADIENTS
from hpcrobust.simulators.gradients import Derivatives
from hpcrobust.simulators.outputs import Output

_MOST_LISTED = 30


class EarlierRun(NamedTuple):
    """One run of a component. It failed if it has no outputs."""

    place: str  # for messages: "row 7", "evaluation 3"
    component: str
    inputs: dict[str, Any]  # numbers, or text; with the level of fidelity, if there are levels
    outputs: dict[str, Output] | None
    gradients: Derivatives | None = None

    @property
    def results(self) -> dict[str, Any] | None:
        """The outputs and gradients, as the store takes them."""
        if self.outputs and self.gradients:
            return {**self.outputs, GRADIENTS: self.gradients}
        return self.outputs


@dataclass
class EarlierResults:
    """What a source holds, and what the user should know about the reading of it."""

    results: list[EarlierRun] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # From a campaign: the components whose solver ran there, and how that differs from this one.
    solved: list[str] = field(default_factory=list)
    other_solver: dict[str, str] = field(default_factory=dict)

    def note_left_out(self, what: str, names: Collection[str]) -> None:
        if names:
            self.notes.append(f"Left out {what}: {_listed(sorted(set(names)))}.")

    def note_rows(self, what: str, rows: Collection[object]) -> None:
        """Say which rows of a table were left out."""
        if rows:
            where = f"row{'s' * (len(rows) > 1)} {_listed([str(row) for row in rows])}"
            self.notes.append(f"Left out {len(rows)} {what}: {where}.")


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")


def same_constant(one: Any, other: Any) -> bool:
    """Equal, but for the rounding of a spreadsheet."""
    if type(one) in (int, float) and type(other) in (int, float):
        return math.isclose(one, other, rel_tol=1e-9)
    return bool(one == other)


def unknown_level(name: str) -> str:
    """Why results that do not say at which level of fidelity they were made are refused."""
    return (
        f"nothing says at which level of '{name}' it was run. If at the last, add --ignore {name}"
    )


def other_constant(name: str, there: str, here: str) -> str:
    """Why results made with another value of a constant are refused."""
    return (
        f"'{name}' was {there} and is {here} in this study, so the results would not mix. "
        f"If the solver does not depend on it, add --ignore {name}"
    )

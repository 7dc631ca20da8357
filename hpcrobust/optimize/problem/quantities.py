"""The cost and the constraints' violations, each with its role and its risk measure."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.risk import RiskMeasure, WorstCase, measure_for
from hpcrobust.study import Study
from hpcrobust.study.formula import Formula


@dataclass(frozen=True)
class Quantity:
    """``measure`` of ``sign * formula``: to be minimised, or to be kept at or below zero."""

    row: int  # its place in every array over quantities
    role: Literal["objective", "constraint"]
    measure: RiskMeasure
    formula: Formula
    sign: float = 1.0


class Quantities:
    """A study's quantities. Other code asks here which rows play which role."""

    def __init__(self, study: Study, varies: bool) -> None:
        goal = study.objective
        # Where nothing varies there is one scenario, and all measures agree.
        name = goal.measure if varies else "nominal"
        self.objective = Quantity(0, "objective", measure_for(name), goal.formula, goal.sign)
        self.constraints = [
            Quantity(
                row,
                "constraint",
                measure_for(name, each.probability) if each.probability else WorstCase(),
                each.violation,
            )
            for row, each in enumerate(goal.constraints, 1)
        ]
        self._all = [self.objective, *self.constraints]
        self.constraint_rows = slice(1, len(self._all))
        self.searched = [q.row for q in self._all if q.measure.scenarios == "search"]

    def __len__(self) -> int:
        return len(self._all)

    def __iter__(self) -> Iterator[Quantity]:
        return iter(self._all)

    def __getitem__(self, row: int) -> Quantity:
        return self._all[row]

    def robust_spreads(self, spreads: Array) -> Array:
        """The spreads of the robust values, from those of the formulas."""
        return spreads

    def cost(self, values: Array) -> Array:
        """The objective's part of an array over quantities."""
        cost: Array = values[self.objective.row]
        return cost

    def violations(self, values: Array) -> Array:
        """The constraints' part of an array over quantities, as a view."""
        return values[self.constraint_rows]

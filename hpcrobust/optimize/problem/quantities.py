"""The cost and the constraints' violations, each with its role and its risk measure."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.special import ndtr, ndtri

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.risk import Mean, MeanPlusSigmas, RiskMeasure, WorstCase
from hpcrobust.optimize.problem.tails import (
    HIGHEST_INDEX,
    LOWEST_INDEX,
    ConditionalValueAtRisk,
    Quantile,
    YieldIndex,
)
from hpcrobust.study import Study
from hpcrobust.study.formula import Formula
from hpcrobust.study.objective import Constraint, Objective

# Under a yield, a constraint alone need hold only in this share of parts. That asks next to
# nothing, but leads the search in the constraint's own units while no part passes.
SOME_PARTS = Quantile(0.01)
# The spread that is taken for a robust value that counts standard deviations.
_INDEX_SPREAD = 3.0


@dataclass(frozen=True)
class Quantity:
    """``measure`` of ``sign * formula``: to be minimised, or to be kept at or below zero.

    ``comparisons`` are those of which a tail measure takes the largest violation. Their units may
    differ, so each then counts in its own standard deviations.
    """

    row: int  # its place in every array over quantities
    role: Literal["objective", "constraint"]
    measure: RiskMeasure
    formula: Formula
    sign: float = 1.0
    comparisons: tuple[str, ...] = ()

    @property
    def is_yield(self) -> bool:
        return isinstance(self.measure, YieldIndex)

    def stated(self, cost: Any) -> Any:
        """A robust value as the user knows it. The cost of a yield is minus its index."""
        return ndtr(-cost) if self.is_yield else self.sign * cost

    def cost_and_error(self, value: float, error: float) -> tuple[float, float]:
        """The inverse of ``stated``, for a value and its standard error."""
        if not self.is_yield:
            return self.sign * value, error
        index, lower = ndtri([value, max(value - 2 * error, 0)]).clip(LOWEST_INDEX, HIGHEST_INDEX)
        return -float(index), float(index - lower) / 2

    def stated_change(self, cost: float, change: float) -> float:
        """The size, in the user's units, of a change in a robust value."""
        if not self.is_yield:
            return abs(change)
        return float(abs(self.stated(cost + change) - self.stated(cost)))


def measure_for(goal: Objective, constraint: Constraint | None = None) -> RiskMeasure:
    """The measure of a constraint, or else of the objective, where errors have distributions."""
    if constraint:
        if constraint.probability:
            return Quantile(constraint.probability)
        return SOME_PARTS if goal.measure == "yield" else WorstCase()
    if goal.probability:
        return (ConditionalValueAtRisk if goal.measure == "cvar" else Quantile)(goal.probability)
    if goal.measure == "yield":
        return YieldIndex()
    return MeanPlusSigmas(goal.sigmas) if goal.sigmas else Mean()


class Quantities:
    """A study's quantities. Other code asks here which rows play which role.

    The cost of several objectives is the largest of their robust values: a Chebyshev
    scalarisation, for which ``front/aims.py`` first shifts and scales them. ``objective`` is the
    first.
    """

    def __init__(self, study: Study, varies: bool) -> None:
        goal = study.objective
        # Where nothing varies there is one scenario, and all measures agree.
        is_statistical = varies and goal.is_statistical
        measure = measure_for(goal) if is_statistical else WorstCase()
        every = tuple(dict.fromkeys(text for each in goal.constraints for text in each.comparisons))
        joined = every if isinstance(measure, YieldIndex) else ()
        self.objectives = [
            Quantity(row, "objective", measure, each.formula, each.sign, joined)
            for row, each in enumerate(goal.goals)
        ]
        self.objective, count = self.objectives[0], len(self.objectives)
        self.constraints = []
        for row, each in enumerate(goal.constraints, count):
            measure = measure_for(goal, each) if is_statistical else WorstCase()
            is_joint = measure.scenarios == "tail" and len(each.comparisons) > 1
            joined = each.comparisons if is_joint else ()
            self.constraints.append(
                Quantity(row, "constraint", measure, each.violation, comparisons=joined)
            )
        self._all = [*self.objectives, *self.constraints]
        self.objective_rows, self.constraint_rows = slice(count), slice(count, len(self._all))
        self.searched = [q.row for q in self._all if q.measure.scenarios == "search"]
        self.tails = [q.row for q in self._all if q.measure.scenarios == "tail"]

    def __len__(self) -> int:
        return len(self._all)

    def __iter__(self) -> Iterator[Quantity]:
        return iter(self._all)

    def __getitem__(self, row: int) -> Quantity:
        return self._all[row]

    def robust_spreads(self, spreads: Array) -> Array:
        """The spreads of the robust values, from those of the formulas."""
        spreads = np.where([bool(q.comparisons) for q in self._all], _INDEX_SPREAD, spreads)
        # The largest objective must stay the largest when each is divided by its spread.
        spreads[self.objective_rows] = self.cost(spreads)
        return spreads

    def is_cost(self, rows: Array) -> Array:
        """Whether each of these rows is an objective's."""
        return rows < len(self.objectives)

    def cost(self, values: Array) -> Array:
        """The objective's part of an array over quantities."""
        own = values[self.objective_rows]
        cost: Array = own[0] if len(own) == 1 else own.max(0)
        return cost

    def violations(self, values: Array) -> Array:
        """The constraints' part of an array over quantities, as a view."""
        return values[self.constraint_rows]

"""One place on the front as a problem with one cost, which the usual searches then serve.

With a point a and a direction d > 0, this is the scalarisation of Pascoletti and Serafini (1984):

    minimise over x   t = max_i (R[f_i] - a_i) / d_i

It reaches every point of a front, convex or not. A quantile is of all objectives at once, so there
the maximum goes inside the measure (Daulton et al. 2022): t = Q_p[ max_i (f_i - a_i) / d_i ], and
a share p of the parts then meets all the values a + t d.
"""

from dataclasses import dataclass

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.search import Search, SearchState, Settings
from hpcrobust.optimize.problem.quantities import Quantities
from hpcrobust.optimize.problem.tails import Quantile


def is_joint(quantities: Quantities) -> bool:
    """Whether the objectives' values are to be met at once, and not each by itself."""
    return type(quantities.objective.measure) is Quantile


@dataclass
class Aim:
    point: list[float]
    direction: list[float]

    def shortfalls(self, costs: Array) -> Array:
        """t for each of these points."""
        largest: Array = ((costs - self.point) / self.direction).max(1)
        return largest

    def costs_at(self, shortfall: float) -> Array:
        costs: Array = self.point + shortfall * np.array(self.direction)
        return costs

    def distance_to(self, other: "Aim") -> float:
        """How far the other's point lies from this line, in units of the direction."""
        return float(np.ptp(np.subtract(other.point, self.point) / self.direction))

    def pose(self, search: Search, state: SearchState, settings: Settings | None = None) -> Search:
        """A search for the least t, on the surrogates of ``search``."""
        study = search.problem.study
        terms = [
            f"({goal.sign} * ({goal.formula.text}) - ({a!r})) / {d!r}"
            for goal, a, d in zip(study.objective.goals, self.point, self.direction, strict=True)
        ]
        formulas = f"max({', '.join(terms)})" if is_joint(search.quantities) else terms
        problem = search.problem.restated(study.with_goal(minimize=formulas))
        response = search.response.for_problem(problem)
        return Search(response, state, search.rng, settings or search.settings)

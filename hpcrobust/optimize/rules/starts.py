"""Where the next trust region starts: at the best of a fresh sample.

Surrogates of runs that crowd around a few optima cannot say where another good one lies. But the
best of a dozen runs elsewhere leads to one far more often than a random start does, as in
multi-level single linkage (Rinnooy Kan and Timmer 1987).
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.estimators import STEP_POINTS
from hpcrobust.optimize.minimax.search import Search, Settings
from hpcrobust.optimize.minimax.valleys import OTHER_VALLEY, best_of
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.optimize.problem.sampling import cover
from hpcrobust.optimize.rules.region import LEAST_PENALTY

SURVEY = Settings(penalty=LEAST_PENALTY, quadrature_points=STEP_POINTS)


@dataclass
class StartSample:
    """Designs that are run only to find starts. Those not chosen stay for later regions."""

    designs: list[list[float]] = field(default_factory=list)
    planned: list[list[float]] = field(default_factory=list)
    complete_at: int | None = None  # the number of results, while the next region waits for it

    def open(self, problem: RobustProblem) -> None:
        size = int(problem.options.start_designs * problem.initial_runs)
        self.complete_at, self.planned = problem.asked + size, []

    def plan(self, search: Search, best: Array, known: Array) -> None:
        """Choose the next few designs, away from the ``known`` starts and optima. Good optima often
        share some variables, so half of those that it chooses among keep some of ``best``."""
        space, rng = search.space, search.rng
        designs = cover(128, space.size, rng)
        kept = rng.random(designs.shape) < 0.5 * (np.arange(len(designs)) % 2)[:, None]
        designs, apart = space.snap(np.where(kept, best, designs)), 4 / 3 * OTHER_VALLEY
        # However crowded the space, a design that could not be a start is not worth a run.
        designs = _away(designs, known, OTHER_VALLEY)
        designs = _away(designs, np.array([*known, *self.designs]), apart)
        self.planned = best_of(search, designs, 7, apart).tolist()

    def take(self) -> Array:
        """The next design to run."""
        self.designs.append(self.planned.pop(0))
        return np.array(self.designs[-1])

    def close(self, search: Search, known: Array) -> Array:
        """The best design away from the ``known`` ones."""
        self.complete_at, self.planned = None, []
        start: Array = best_of(search, _away(np.array(self.designs), known, OTHER_VALLEY))[0]
        return start


def _away(designs: Array, known: Array, distance: float) -> Array:
    """The designs that lie this far from all that are known, or else the farthest few."""
    distances = cdist(designs, known, "chebyshev").min(1)
    far: Array = designs[distances >= min(distance, 0.7 * distances.max())]
    return far

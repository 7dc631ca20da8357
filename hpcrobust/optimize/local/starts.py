"""Where a trust region starts: at the best run so far, or at the best of a fresh sample.

Surrogates of runs that crowd around a few optima cannot say where another good one lies. But the
best of a dozen runs elsewhere leads to one far more often than a random start does, as in
multi-level single linkage (Rinnooy Kan and Timmer 1987).
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.minimax.worst_case import separate
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.optimize.problem.sampling import cover

# Designs are ranked on so many scenarios. More rank them better, and take longer.
_SCENARIOS, _MOST_RUNS = 8, 2000
# A sample has so many times the runs of the initial design. More give better starts, and fewer.
_SAMPLE_SIZE = 1.5
# Its designs are planned a few at a time, as the most promising of many that lie so far apart.
_PLANNED, _RANDOM_DESIGNS, _APART = 7, 128, 0.4
# A start is new if some variable differs by this much from each start and optimum so far.
_NEW = 0.3


def best_run_design(search: Search) -> Array:
    """The best of the designs that the runs were builds of, on surrogates of the whole space."""
    designs = _designs_of_runs(search)
    best: Array = designs[_merits(search, designs).argmin()]
    return best


def _designs_of_runs(search: Search) -> Array:
    space, designs = search.space, []
    for name, inputs in search.problem.inputs.items():
        history = search.problem.histories[name]
        runs = np.concatenate([history.results(each)[0] for each in history.levels])[-_MOST_RUNS:]
        built = np.tile(space.build(np.full(space.size, 0.5), search.pool[0]), (len(runs), 1))
        built[:, inputs.feeds[0]] = runs
        designs.append(space.to_designs(built[:, : space.size].clip(space.low, space.high)))
    return space.snap(np.concatenate(designs))


def sample_size(problem: RobustProblem) -> int:
    return int(_SAMPLE_SIZE * sum(each.initial_runs for each in problem.inputs.values()))


@dataclass
class StartSample:
    """Designs that are run only to find starts. Those not chosen stay for later regions."""

    designs: list[list[float]] = field(default_factory=list)
    planned: list[list[float]] = field(default_factory=list)
    complete_at: int | None = None  # the number of results, while the next region waits for it

    @property
    def is_open(self) -> bool:
        return self.complete_at is not None

    def open(self, problem: RobustProblem) -> None:
        self.complete_at = sum(map(len, problem.histories.values())) + sample_size(problem)

    def is_complete(self, problem: RobustProblem) -> bool:
        is_due = self.complete_at is not None and problem.finished >= self.complete_at
        return is_due and bool(self.designs)

    def plan(self, search: Search, best: Array, known: Array) -> None:
        """Good optima often share some variables, so half of the designs keep some of ``best``."""
        space, rng = search.space, search.rng
        designs = cover(_RANDOM_DESIGNS, space.size, rng)
        kept = rng.random(designs.shape) < 0.5 * (np.arange(len(designs)) % 2)[:, None]
        designs = space.snap(np.where(kept, best, designs))
        # However crowded the space, a design that could not be a start is not worth a run.
        designs = _away(designs, known, _NEW)
        designs = _away(designs, np.array([*known, *self.designs]), _APART)
        chosen = separate(designs, -_merits(search, designs), _PLANNED, _APART)
        self.planned = designs[chosen].tolist()

    def take(self) -> Array:
        """The next design to run."""
        self.designs.append(self.planned.pop(0))
        return np.array(self.designs[-1])

    def close(self, search: Search, known: Array) -> Array:
        """The best design away from the ``known`` ones, on surrogates of the whole space."""
        self.complete_at, self.planned = None, []
        designs = _away(np.array(self.designs), known, _NEW)
        start: Array = designs[_merits(search, designs).argmin()]
        return start


def _away(designs: Array, known: Array, distance: float) -> Array:
    """The designs that lie so far from all that are known, or else the farthest few."""
    distances = cdist(designs, known, "chebyshev").min(1)
    far: Array = designs[distances >= min(distance, 0.7 * distances.max())]
    return far


def _merits(search: Search, designs: Array) -> Array:
    merits = search.merit(search.estimate(designs, search.pool[:_SCENARIOS], _SCENARIOS))
    return np.where(search.is_usable(designs), merits, np.finfo(float).max)

"""Where a trust region starts: at the best run so far, or at the best of a fresh sample.

Surrogates of runs that crowd around a few optima cannot say where another good one lies. But the
best of a dozen runs elsewhere leads to one far more often than a random start does, as in
multi-level single linkage (Rinnooy Kan and Timmer 1987).

One region makes poor use of many runs in flight, since each of its steps waits for the last. So
with those, the sample goes on to descend in several valleys at once, and shows the best of them.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.relaxation import LOCAL_QUICK, polish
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
# So many designs descend side by side, no two closer than this, by steps within these lengths.
_DESCENTS, _OTHER_VALLEY, _STEP_LENGTHS = 4, 0.35, (0.1, 0.3)
_ONE_STEP = LOCAL_QUICK._replace(rounds=1)
# The first region waits one round for every two runs in flight, within these limits and this share
# of the budget. It makes good use of a few, and only its own runs show what the errors do.
_FIRST_ROUNDS, _FIRST_SHARE = (2, 6), 0.25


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
    return int(_SAMPLE_SIZE * problem.initial_runs)


def first_sample_size(problem: RobustProblem) -> float:
    """How many results the first region waits for. It is none without runs in flight."""
    rounds = float(np.clip(problem.pending / 2, *_FIRST_ROUNDS))
    results = rounds * min(problem.pending, sample_size(problem))
    return min(results, _FIRST_SHARE * problem.study.run.budget)


@dataclass
class StartSample:
    """Designs that are run only to find starts. Those not chosen stay for later regions."""

    designs: list[list[float]] = field(default_factory=list)
    planned: list[list[float]] = field(default_factory=list)
    complete_at: int | None = None  # the number of results, while the next region waits for it
    descends_at: int = 0  # the number of runs asked for, after which the designs are steps

    @property
    def is_open(self) -> bool:
        return self.complete_at is not None

    def open(self, problem: RobustProblem) -> None:
        self.descends_at, self.planned = problem.asked + sample_size(problem), []
        self.complete_at = self.descends_at + problem.pending

    def is_complete(self, problem: RobustProblem) -> bool:
        is_due = self.complete_at is not None and problem.finished >= self.complete_at
        return is_due and bool(self.designs)

    def plan(self, search: Search, best: Array, known: Array) -> None:
        """Choose the next few designs. ``known`` holds the starts and optima so far."""
        problem = search.problem
        if problem.asked >= self.descends_at and problem.finished >= sample_size(problem):
            self.planned = _descents(search, known).tolist()
        else:
            self.planned = self._spread(search, best, np.vstack([best, known])).tolist()

    def _spread(self, search: Search, best: Array, known: Array) -> Array:
        """Good optima often share some variables, so half of the designs keep some of ``best``."""
        space, rng = search.space, search.rng
        designs = cover(_RANDOM_DESIGNS, space.size, rng)
        kept = rng.random(designs.shape) < 0.5 * (np.arange(len(designs)) % 2)[:, None]
        designs = space.snap(np.where(kept, best, designs))
        # However crowded the space, a design that could not be a start is not worth a run.
        designs = _away(designs, known, _NEW)
        designs = _away(designs, np.array([*known, *self.designs]), _APART)
        return designs[separate(designs, -_merits(search, designs), _PLANNED, _APART)]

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


def _descents(search: Search, known: Array) -> Array:
    """A step from the best run of each of the best few valleys that no region has been in."""
    designs = _designs_of_runs(search)
    designs = _away(designs, known, _NEW) if len(known) else designs
    steps = []
    for start in designs[separate(designs, -_merits(search, designs), _DESCENTS, _OTHER_VALLEY)]:
        search.confine(start, search.rng.uniform(*_STEP_LENGTHS))
        steps.append(polish(search, start, search.pool[: _SCENARIOS // 2], _ONE_STEP).design)
    return np.array(steps)


def _away(designs: Array, known: Array, distance: float) -> Array:
    """The designs that lie so far from all that are known, or else the farthest few."""
    distances = cdist(designs, known, "chebyshev").min(1)
    far: Array = designs[distances >= min(distance, 0.7 * distances.max())]
    return far


def _merits(search: Search, designs: Array) -> Array:
    merits = search.merit(search.estimate(designs, search.pool[:_SCENARIOS], _SCENARIOS))
    return np.where(search.is_usable(designs), merits, np.finfo(float).max)

"""Where a trust region starts: at the best run so far, or in a valley not yet searched."""

import numpy as np
from scipy.spatial.distance import cdist

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.relaxation import LOCAL_QUICK, polish
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.minimax.worst_case import separate
from hpcrobust.optimize.problem.sampling import cover, farthest

# Designs are ranked on so many scenarios. More rank them better, and take longer.
_SCENARIOS, _RANDOM_DESIGNS, _MOST_RUNS = 8, 256, 2000
# So many of the best, which lie apart, are polished on the surrogates.
_STARTS, _STARTS_APART = 6, 0.3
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


def new_start(search: Search, best: Array, known: Array) -> Array:
    """The most promising design away from the ``known`` ones, on surrogates of the whole space.

    Good optima often share some of their variables, so half of the designs keep some of ``best``.
    """
    space, rng = search.space, search.rng
    designs = cover(_RANDOM_DESIGNS, space.size, rng)
    kept = rng.random(designs.shape) < 0.5 * (np.arange(len(designs)) % 2)[:, None]
    designs = space.snap(np.where(kept, best, designs))
    distances = cdist(designs, known, "chebyshev").min(1)
    designs = designs[distances >= min(_NEW, 0.7 * distances.max())]
    starts = designs[separate(designs, -_merits(search, designs), _STARTS, _STARTS_APART)]
    polished = np.array([polish(search, x, search.pool[:1], LOCAL_QUICK).design for x in starts])
    # A start that leads back to a known optimum lies in its valley.
    is_new = cdist(polished, known, "chebyshev").min(1) >= _NEW
    if not is_new.any():
        # The surrogates know of no other valley, so look where there has been no run.
        return farthest(designs, _designs_of_runs(search))
    start: Array = polished[is_new][_merits(search, polished[is_new]).argmin()]
    return start


def _merits(search: Search, designs: Array) -> Array:
    merits = search.merit(search.estimate(designs, search.pool[:_SCENARIOS], _SCENARIOS))
    return np.where(search.is_usable(designs), merits, np.finfo(float).max)

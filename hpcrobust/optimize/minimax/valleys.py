"""The best of many designs that lie apart, from which local searches start."""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.ascent import separate
from hpcrobust.optimize.minimax.search import Search

# Two designs lie in different valleys if some variable differs by this share of its range.
OTHER_VALLEY = 0.3
# Designs are ranked on this number of scenarios. More rank them better, and take longer.
_SCENARIOS = 8


def designs_of_runs(search: Search) -> Array:
    """The designs of which the runs in the surrogates are middle builds."""
    space, designs = search.space, []
    for fitted in search.response.surrogates.values():
        runs = fitted.inputs.to_values(fitted.runs.points)
        built = np.tile(space.build(np.full(space.size, 0.5), search.pool[0]), (len(runs), 1))
        built[:, fitted.inputs.feeds[0]] = runs
        designs.append(space.to_designs(built[:, : space.size].clip(space.low, space.high)))
    return space.snap(np.concatenate(designs))


def best_of(search: Search, designs: Array, count: int = 1, apart: float = OTHER_VALLEY) -> Array:
    """Up to ``count`` of these designs that lie apart, the best first."""
    merits = search.merit(search.estimate(designs, search.pool[:_SCENARIOS], _SCENARIOS))
    merits = np.where(search.is_usable(designs), merits, np.finfo(float).max)
    return designs[separate(designs, -merits, count, apart)]


def usable_incumbent(search: Search) -> Array:
    """The incumbent, or if the solver turns out to fail there, the best design of its runs."""
    if not search.meets_failures or search.is_usable(search.incumbent[None])[0]:
        return search.incumbent
    best: Array = best_of(search, np.vstack([search.incumbent, designs_of_runs(search)]))[0]
    return best

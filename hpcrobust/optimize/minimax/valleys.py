"""The best of many designs that lie apart, from which local searches start."""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.ascent import separate
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.problem.sampling import cover

# Two designs lie in different valleys if some variable differs by this share of its range.
OTHER_VALLEY = 0.3
# Designs are ranked on this number of scenarios. More rank them better, and take longer.
_SCENARIOS = 8
# The starts of a search that costs no runs. More find a rarer valley, and take longer.
_DESCENTS = 4096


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


def costless_optima(search: Search, count: int) -> Array:
    """Starts in the best valleys of a formula, if some variables reach no solver. Such a formula
    may have thousands, as a circuit's phases give it, and no run is needed to look into them."""
    fed = np.concatenate([inputs.feeds.ravel() for inputs in search.problem.inputs.values()])
    if np.isin(np.flatnonzero(search.space.movable), fed).all():
        return np.empty((0, search.space.size))
    designs, quadrature = (
        _many_descents(search, _DESCENTS, _DESCENTS // 16),
        search.problem.quadrature,
    )
    grid = search.response.grid(designs, quadrature[:64] if len(quadrature) else search.pool)
    merits = search.merit(np.array([q.measure(grid[q.row]) for q in search.quantities]))
    return designs[separate(designs, -merits, count, OTHER_VALLEY / 10)]


def _many_descents(search: Search, starts: int, kept: int) -> Array:
    """The ends of the best few of many descents on the middle build, side by side.

    Each is a (1+1) evolution strategy with the one-fifth rule (Rechenberg 1973), which needs no
    gradient and so takes one prediction for all. The worse half are dropped again and again.
    """
    rng, middle = search.rng, search.pool[:1]

    def merits_of(designs: Array) -> Array:
        return search.merit(search.response.grid(designs, middle)[..., 0])

    designs = search.allowed(cover(starts, search.space.size, rng))
    merits, lengths = merits_of(designs), np.full((starts, 1), 0.05)
    while len(designs) > kept:
        # Fewer descents get more steps, so that each stage takes about as long.
        for _ in range(int(30 * np.sqrt(starts / len(designs)))):
            is_moved = rng.random(designs.shape) < rng.random((len(designs), 1))
            moved = search.allowed(
                designs + lengths * is_moved * rng.standard_normal(designs.shape)
            )
            gains = (found := merits_of(moved)) < merits
            designs[gains], merits[gains] = moved[gains], found[gains]
            lengths = (lengths * np.where(gains, 1.5, 1.5**-0.25)[:, None]).clip(1e-3, 0.3)
        best = np.argsort(merits, kind="stable")[: len(designs) // 2]
        designs, merits, lengths = designs[best], merits[best], lengths[best]
    return designs


def usable_incumbent(search: Search) -> Array:
    """The incumbent, or if the solver turns out to fail there, the best design of its runs."""
    if not search.meets_failures or search.is_usable(search.incumbent[None])[0]:
        return search.incumbent
    best: Array = best_of(search, np.vstack([search.incumbent, designs_of_runs(search)]))[0]
    return best

"""Sift many designs cheaply for the few that could beat the incumbent.

This is ours: a small evolutionary search, since Monte Carlo acquisition affords only about ten
designs at a time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.improvement import log_discount
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.problem.sampling import cover_to_bounds, scatter

# Scores designs from robust values and errors, each (quantities, m). Column 0 is the incumbent.
Criterion = Callable[[Array, Array], Array]

# A larger population finds narrower optima, and takes longer.
_POPULATION, _POPULATION_PER_VARIABLE, _LARGEST_POPULATION = 32, 16, 128
# Without scenarios a design is cheap to score, so population and generations grow by this.
_NOMINAL_FACTOR = 3
_NEAREST, _FARTHEST = 1e-4, 0.7
# A child lies within these shares of its parent's distance from the incumbent, up to a limit.
_MUTATION, _LONGEST_MUTATION = (0.03, 1.0), 0.5
_MOST_ADDED_SCENARIOS = 8
# Two chosen designs differ by this share of their distance from the incumbent, or by _APART.
_APART_SHARE, _APART = 0.4, 0.1


class Screened(NamedTuple):
    values: Array  # (quantities, m)
    errors: Array  # (quantities, m)
    deciding: Array  # (worst-case quantities, m): indices of the worst scenarios


def screen(search: Search, designs: Array, scenarios: Array) -> Screened:
    """Robust values over the given scenarios, with the error in the scenario that decides each."""
    values, errors = np.empty((2, len(search.quantities), len(designs)))
    deciding = []
    for estimator in search.estimators:
        values[estimator.rows], errors[estimator.rows], found = estimator.screen(designs, scenarios)
        deciding.append(found)
    return Screened(values, errors, np.concatenate(deciding))


def find_candidates(
    search: Search, incumbent: Array, active: Array, criterion: Criterion, count: int
) -> Array:
    """Up to ``count`` designs that score well and lie apart.

    Most designs are scored only in the incumbent's active scenarios. The best of them are then
    scored in the whole pool, and their own worst scenarios are added for the next generation.
    """
    space, rng, active = search.space, search.rng, active[: 2 * _MOST_ADDED_SCENARIOS]
    effort = 1 if space.sources else _NOMINAL_FACTOR
    size = effort * min(_POPULATION + _POPULATION_PER_VARIABLE * space.size, _LARGEST_POPULATION)
    far = cover_to_bounds(size, space.size, rng)
    near = scatter(np.tile(incumbent, (size, 1)), _NEAREST, _FARTHEST, rng)
    far = search.low + (search.high - search.low) * far
    designs = search.allowed(np.concatenate([search.candidates, far, near]))

    def best_of(designs: Array, scenarios: Array, count: int) -> tuple[Array, Screened]:
        designs = np.concatenate([incumbent[None], designs])
        screened = screen(search, designs, scenarios)
        scores = criterion(screened.values, screened.errors)
        if search.meets_failures:
            scores = scores + log_discount(search.success(designs))
        chosen = _varied(designs, scores, count)
        return designs[chosen], Screened(*(part[:, chosen] for part in screened))

    designs, screened = best_of(designs, active, 2 * count)
    if not len(designs):
        return designs
    if len(screened.deciding) and space.sources:
        pool = np.concatenate([active, search.pool])
        designs, screened = best_of(designs, pool, 2 * count)
        missed = [i for i in dict.fromkeys(screened.deciding.T.ravel()) if i >= len(active)]
        active = np.concatenate([active, pool[missed[:_MOST_ADDED_SCENARIOS]]])
    for _ in range(effort):
        # Squaring favours the best designs, which come first.
        parents = designs[(len(designs) * rng.random(size) ** 2).astype(int)]
        distances = np.linalg.norm(parents - incumbent, axis=1, keepdims=True)
        moves = scatter(np.zeros_like(parents), *_MUTATION, rng)
        children = search.allowed(parents + distances.clip(max=_LONGEST_MUTATION) * moves)
        designs, _ = best_of(np.concatenate([designs, children]), active, count)
    return designs


def _varied(designs: Array, scores: Array, count: int) -> list[int]:
    """The best scorers, kept apart from each other and from design 0."""
    distances = np.abs(designs - designs[0]).max(1)
    scores = np.where(distances > 1e-9, np.nan_to_num(scores, nan=-1e300), -np.inf)
    chosen: list[int] = []
    while len(chosen) < count and scores[best := int(scores.argmax())] > -np.inf:
        chosen.append(best)
        radius = min(_APART_SHARE * distances[best], _APART)
        scores[np.abs(designs - designs[best]).max(1) <= radius] = -np.inf
    return chosen

"""Sift many designs cheaply for the few that could beat the leader."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.improvement import log_discount
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.problem.sampling import cover, scatter

# Scores designs from robust values and errors, each (quantities, m). Column 0 is the leader.
Criterion = Callable[[Array, Array], Array]

_NODES = 16
_MOST_ADDED_SCENARIOS = 8


class Screened(NamedTuple):
    values: Array  # (quantities, m)
    errors: Array  # (quantities, m)
    deciding: Array  # (worst-case quantities, m): indices of the worst scenarios


def screen(search: Search, designs: Array, scenarios: Array) -> Screened:
    """Robust values over the given scenarios, with the error in the scenario that decides each."""
    problem, response = search.problem, search.response
    values, errors = np.empty((2, len(problem.risks), len(designs)))
    deciding = np.zeros((len(problem.worst), len(designs)), dtype=int)
    if problem.worst and len(scenarios) > 1:
        deciding = response.grid(designs, scenarios)[problem.worst].argmax(2)
    for q, chosen in zip(problem.worst, deciding, strict=True):
        if q == problem.worst[0] or len(scenarios) > 1:
            mean, sd = response.mean_and_sd(designs, scenarios[chosen])
        values[q], errors[q] = mean[q], sd[q]
    if problem.averaged:
        mean, sd = response.mean_and_sd(*pair(designs, problem.nodes[:_NODES]))
        for q in problem.averaged:
            weights = problem.risks[q].weights(mean[q].reshape(len(designs), -1))
            values[q] = np.vecdot(weights, mean[q].reshape(weights.shape))
            errors[q] = np.vecdot(weights, sd[q].reshape(weights.shape))
    return Screened(values, errors, deciding)


def find_challengers(
    search: Search, leader: Array, active: Array, criterion: Criterion, count: int
) -> Array:
    """Up to ``count`` designs that score well, at a range of distances from the leader.

    Most designs meet only the scenarios that decide the leader. The best of them then meet the
    whole pool, and the scenarios that hurt those join in for a second generation.
    """
    space, rng = search.space, search.rng
    size = min(32 + 16 * space.size, 128) * (1 if space.sources else 3)
    far = 1.1 * cover(size, space.size, rng) - 0.05
    near = scatter(np.tile(leader, (size, 1)), 1e-4, 0.7, rng)
    designs = space.snap(np.concatenate([search.recall("rivals", space.size), far, near]))

    def best_of(designs: Array, scenarios: Array, count: int) -> tuple[Array, Screened]:
        designs = np.concatenate([leader[None], designs])
        screened = screen(search, designs, scenarios)
        scores = criterion(screened.values, screened.errors)
        if search.meets_failures:
            scores = scores + log_discount(search.success(designs))
        chosen = _varied(designs, scores, count)
        return designs[chosen], Screened(*(part[:, chosen] for part in screened))

    designs, _ = best_of(designs, active, 2 * count)
    if not len(designs):
        return designs
    if search.problem.worst and space.sources:
        pool = np.concatenate([active, search.pool])
        designs, screened = best_of(designs, pool, 2 * count)
        hurting = [i for i in dict.fromkeys(screened.deciding.T.ravel()) if i >= len(active)]
        active = np.concatenate([active, pool[hurting[:_MOST_ADDED_SCENARIOS]]])
    for _ in range(1 if space.sources else 3):
        parents = designs[(len(designs) * rng.random(size) ** 2).astype(int)]
        reach = np.linalg.norm(parents - leader, axis=1, keepdims=True).clip(max=0.5)
        children = space.snap(parents + reach * scatter(np.zeros_like(parents), 0.03, 1.0, rng))
        designs, _ = best_of(np.concatenate([designs, children]), active, count)
    return designs


def _varied(designs: Array, scores: Array, count: int) -> list[int]:
    """The best scorers, kept apart from each other and spread over distances from design 0."""
    distances = np.abs(designs - designs[0]).max(1)
    bands = np.log(np.clip(distances, 1e-4, 0.2)) // np.log(4)
    room = dict.fromkeys(bands.tolist(), max(count // 5, 1)) | {np.log(0.2) // np.log(4): count}
    scores = np.where(distances > 1e-9, np.nan_to_num(scores, nan=-1e300), -np.inf)
    chosen: list[int] = []
    while len(chosen) < count and scores[best := int(scores.argmax())] > -np.inf:
        chosen.append(best)
        radius = min(0.4 * distances[best], 0.1)
        scores[np.abs(designs - designs[best]).max(1) <= radius] = -np.inf
        room[bands[best]] -= 1
        if not room[bands[best]]:
            scores[bands == bands[best]] = -np.inf
    return chosen

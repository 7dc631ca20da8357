"""Climb to the worst scenarios on the surrogates, for many pieces and designs at once."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.response import NO_PESSIMISM, Pessimism, Response
from hpcrobust.optimize.problem.space import Space

# Scenarios closer than this are taken to lead to the same local maximum.
SAME_HILL = 0.35
_FIRST_STEP, _PRECISION = 0.5, 3e-4
# Limits on the step size after a step that rose, and after one that fell.
_MOST_GROWTH, _LEAST_SHRINKING = 10.0, 0.4
_TINY = 1e-150
# A climb changes choices once, and once more for so many of its steps.
_STEPS_FOR_EACH_SWITCH = 8
# So many pairings of choices with corners join a pool. More miss fewer worst cases, and are slower.
_PAIRINGS = 40


def climb(
    response: Response,
    designs: Array,
    scenarios: Array,
    pieces: Array,
    steps: int,
    pessimism: Pessimism = NO_PESSIMISM,
) -> tuple[Array, Array]:
    """The scenario to which piece i of design i rises from scenario i, and its value there.

    Uncertain choices have no gradient, so each other choice is tried as well.
    """

    def evaluate(at: Array) -> tuple[Array, Array]:
        own = np.arange(len(at)) % len(pieces)
        values, _, gradients = response.piece_gradients(designs[own], at, pieces[own], pessimism)
        return values, gradients

    space = response.space
    found, values = _ascend(space, evaluate, scenarios, steps)
    for _ in range(min(len(space.choice_places), 1 + steps // _STEPS_FOR_EACH_SWITCH)):
        switched = _switch_choices(space, evaluate, found, values)
        if np.array_equal(switched, found):
            break
        found, values = _ascend(space, evaluate, switched, steps)
    return found, values


def _switch_choices(
    space: Space, evaluate: Callable[[Array], tuple[Array, Array]], scenarios: Array, values: Array
) -> Array:
    """Each scenario with the best single change of a choice, or with all that help at once."""
    changes = [
        (source, place) for source, places in space.choice_places.items() for place in places
    ]
    tried = np.tile(scenarios, (len(changes), 1, 1))
    for block, (source, place) in zip(tried, changes, strict=True):
        block[:, source] = place
    gains = evaluate(np.concatenate(tried))[0].reshape(len(changes), -1) - values
    # The present choice is among those tried, and must not win or lose by rounding.
    gains[(tried == scenarios).all(2)] = 0
    each, sources = np.arange(len(scenarios)), np.array([source for source, _ in changes])
    single, together = tried[gains.argmax(0), each], scenarios.copy()
    for source in space.choice_places:
        own = np.where(sources[:, None] == source, gains, -np.inf)
        together[:, source] = np.where(
            own.max(0) > 0, tried[own.argmax(0), each, source], scenarios[:, source]
        )
    single = np.where(gains.max(0)[:, None] > 0, single, scenarios)
    if np.array_equal(single, together):
        return single
    return np.where((evaluate(together)[0] - values > gains.max(0))[:, None], together, single)


def _ascend(
    space: Space, evaluate: Callable[[Array], tuple[Array, Array]], scenarios: Array, steps: int
) -> tuple[Array, Array]:
    """Projected gradient ascent, u <- P(u + a grad), with the step size of Barzilai and Borwein
    (1988): a = du·du / -(du·dgrad). A step that does not rise is taken back.
    """
    values, gradients = evaluate(scenarios)
    rates = _FIRST_STEP / (np.abs(gradients).max(1, initial=0) + _TINY)
    for _ in range(steps):
        moved = space.project(scenarios + rates[:, None] * gradients)
        moves = moved - scenarios
        if np.abs(moves).max(initial=0) < _PRECISION:
            break
        new_values, new_gradients = evaluate(moved)
        curvature = np.vecdot(moves, gradients - new_gradients)
        secant = np.vecdot(moves, moves) / np.maximum(curvature, _TINY)
        better = new_values > values
        rates = np.minimum(secant, rates * np.where(better, _MOST_GROWTH, _LEAST_SHRINKING))
        values = np.where(better, new_values, values)
        scenarios = np.where(better[:, None], moved, scenarios)
        gradients = np.where(better[:, None], new_gradients, gradients)
    return scenarios, values


def separate(points: Array, scores: Array, count: int, radius: float = SAME_HILL) -> list[int]:
    """Indices of up to ``count`` of the highest-scoring points, no two within ``radius``."""
    scores, chosen = scores.copy(), list[int]()
    while len(chosen) < count and (not chosen or scores.max() > -np.inf):
        chosen.append(int(scores.argmax()))
        scores[np.abs(points - points[chosen[-1]]).max(1, initial=0) <= radius] = -np.inf
    return chosen


def mirrored(scenarios: Array) -> Array:
    """Each scenario with one source of error reversed, which no ascent from a corner would try."""
    size = scenarios.shape[1]
    flipped: Array = scenarios[:, None] * (1 - 2 * np.eye(size))
    return flipped.reshape(len(scenarios) * size, size)


def with_every_choice(space: Space, pool: Array, rng: np.random.Generator) -> Array:
    """A pool in which each uncertain choice meets the corners of the other sources."""
    if not space.choice_places:
        return pool
    ends = [space.choice_places.get(source, (-1.0, 1.0)) for source in range(space.sources)]
    if math.prod(map(len, ends)) <= _PAIRINGS:
        pairings = np.array(list(product(*ends)))
    else:
        count = max(_PAIRINGS // 2, *map(len, ends))
        pairings = np.transpose([rng.permutation(np.resize(each, count)) for each in ends])
    joined = np.concatenate([pool[:1], space.project(pairings), pool[1:]])
    return joined[np.sort(np.unique(joined, axis=0, return_index=True)[1])]

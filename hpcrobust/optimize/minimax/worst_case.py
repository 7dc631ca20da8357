"""Find the worst scenarios of a design on the surrogates: max over u of f(x, u)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.response import NO_PESSIMISM, Pessimism, Response, pair
from hpcrobust.optimize.problem.space import Space

# Scenarios closer than this are taken to lead to the same local maximum.
SAME_HILL = 0.25
_FIRST_STEP = 0.1
# Limits on the step size after a step that rose, and after one that fell.
_MOST_GROWTH, _LEAST_SHRINKING = 10.0, 0.4
_TINY = 1e-150


class Peaks(NamedTuple):
    """Local worst cases, shape (worst-case quantities, starts, ...)."""

    scenarios: Array
    values: Array


def climb(
    space: Space,
    evaluate: Callable[[Array], tuple[Array, Array]],
    scenarios: Array,
    steps: int,
    first_step: float = _FIRST_STEP,
    precision: float = 1e-4,
) -> tuple[Array, Array]:
    """Raise a function of each scenario, whose values and gradients ``evaluate`` gives.

    Projected gradient ascent, u <- P(u + a grad), with the step size of Barzilai and Borwein
    (1988): a = du·du / -(du·dgrad). A step that does not rise is taken back.
    """
    values, gradients = evaluate(scenarios)
    rates = first_step / (np.abs(gradients).max(1, initial=0) + _TINY)
    for _ in range(steps):
        moved = space.project(scenarios + rates[:, None] * gradients)
        moves = moved - scenarios
        if np.abs(moves).max(initial=0) < precision:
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


def row_by_row(
    response: Response, designs: Array, places: Array, pessimism: Pessimism = NO_PESSIMISM
) -> Callable[[Array], tuple[Array, Array]]:
    """What ``climb`` needs to raise worst-case quantity number ``places[i]`` of design i."""
    each, rows = np.arange(len(designs)), response.quantities.searched

    def evaluate(at: Array) -> tuple[Array, Array]:
        values, _, gradients = response.gradients(designs, at, rows, pessimism)
        return values[places, each], gradients[places, each]

    return evaluate


def find_peaks(
    response: Response,
    design: Array,
    pool: Array,
    starts: int,
    steps: int,
    pessimism: Pessimism = NO_PESSIMISM,
) -> Peaks:
    """Climb from the worst few separate scenarios of ``pool``, for each worst-case quantity."""
    quantities = response.quantities
    rows = quantities.searched
    if pessimism.constraints:
        values, sd = response.mean_and_sd(*pair(design[None], pool))
        values[quantities.constraint_rows] += pessimism.constraints * quantities.violations(sd)
    else:
        values = response.mean(*pair(design[None], pool))
    chosen = np.concatenate([np.resize(separate(pool, values[q], starts), starts) for q in rows])
    places = np.arange(len(rows)).repeat(starts)
    evaluate = row_by_row(response, np.tile(design, (len(chosen), 1)), places, pessimism)
    found, peaks = climb(response.space, evaluate, pool[chosen], steps)
    shape = (len(rows), starts)
    return Peaks(found.reshape(*shape, response.space.sources), peaks.reshape(shape))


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

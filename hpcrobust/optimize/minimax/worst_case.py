"""Find the worst scenarios of a design on the surrogates: max over u of f(x, u)."""

from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.response import Response, pair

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
    response: Response,
    designs: Array,
    scenarios: Array,
    rows: Array,
    steps: int,
    standard_errors: float = 0.0,
    precision: float = 1e-4,
) -> tuple[Array, Array]:
    """Raise quantity ``rows[i]`` from ``scenarios[i]``, for all i at once.

    Projected gradient ascent, u <- P(u + a grad), with the step size of Barzilai and Borwein
    (1988): a = du·du / -(du·dgrad). A step that does not rise is taken back.
    """
    each = np.arange(len(designs))

    def evaluate(at: Array) -> tuple[Array, Array]:
        values, _, gradients = response.gradients(designs, at, standard_errors)
        return values[rows, each], gradients[rows, each]

    values, gradients = evaluate(scenarios)
    rates = _FIRST_STEP / (np.abs(gradients).max(1, initial=0) + _TINY)
    for _ in range(steps):
        moved = response.space.project(scenarios + rates[:, None] * gradients)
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


def find_peaks(
    response: Response,
    design: Array,
    pool: Array,
    starts: int,
    steps: int,
    standard_errors: float = 0.0,
) -> Peaks:
    """Climb from the worst few separate scenarios of ``pool``, for each worst-case quantity."""
    quantities = response.problem.quantities
    rows = quantities.searched
    if standard_errors:
        values, sd = response.mean_and_sd(*pair(design[None], pool))
        values[quantities.constraint_rows] += standard_errors * quantities.violations(sd)
    else:
        values = response.mean(*pair(design[None], pool))
    chosen = np.concatenate([np.resize(separate(pool, values[q], starts), starts) for q in rows])
    designs = np.tile(design, (len(chosen), 1))
    found, peaks = climb(
        response, designs, pool[chosen], np.repeat(rows, starts), steps, standard_errors
    )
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

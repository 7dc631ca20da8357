"""Find the worst scenarios of a design on the surrogates."""

from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.response import Response, pair

# Scenarios closer than this are taken to climb the same hill.
SAME_HILL = 0.25


class Peaks(NamedTuple):
    """Local worst cases, shape (worst-case quantities, starts, ...)."""

    scenarios: Array
    values: Array


def climb(
    response: Response,
    designs: Array,
    scenarios: Array,
    quantities: Array,
    steps: int,
    caution: float = 0.0,
    precision: float = 1e-4,
) -> tuple[Array, Array]:
    """Raise each row's quantity by projected gradient ascent with Barzilai-Borwein steps."""
    rows = np.arange(len(designs))

    def evaluate(at: Array) -> tuple[Array, Array]:
        values, _, gradients = response.gradients(designs, at, caution)
        return values[quantities, rows], gradients[quantities, rows]

    values, gradients = evaluate(scenarios)
    rates = 0.1 / (np.abs(gradients).max(1, initial=0) + 1e-150)
    for _ in range(steps):
        moved = response.space.project(scenarios + rates[:, None] * gradients)
        moves = moved - scenarios
        if np.abs(moves).max(initial=0) < precision:
            break
        new_values, new_gradients = evaluate(moved)
        curvature = np.vecdot(moves, gradients - new_gradients)
        secant = np.vecdot(moves, moves) / np.maximum(curvature, 1e-150)
        better = new_values > values
        rates = np.minimum(secant, rates * np.where(better, 10.0, 0.4))
        values = np.where(better, new_values, values)
        scenarios = np.where(better[:, None], moved, scenarios)
        gradients = np.where(better[:, None], new_gradients, gradients)
    return scenarios, values


def find_peaks(
    response: Response, design: Array, pool: Array, starts: int, steps: int, caution: float = 0.0
) -> Peaks:
    """Climb from the worst few separate scenarios of ``pool``, for each worst-case quantity."""
    worst = response.problem.worst
    if caution:
        values, sd = response.mean_and_sd(*pair(design[None], pool))
        values[1:] += caution * sd[1:]
    else:
        values = response.mean(*pair(design[None], pool))
    chosen = np.concatenate([np.resize(separate(pool, values[q], starts), starts) for q in worst])
    designs = np.tile(design, (len(chosen), 1))
    found, peaks = climb(response, designs, pool[chosen], np.repeat(worst, starts), steps, caution)
    shape = (len(worst), starts)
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

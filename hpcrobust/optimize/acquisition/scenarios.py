"""Candidate worst-case scenarios: where a design is predicted to be worst, or may be worse still.

Beside the predicted worst case u*, they are those with the largest expected deterioration
E[max(f(x, u) - f(x, u*), 0)] (ur Rehman and Langelaar 2015).
"""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.improvement import log_improvement
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.minimax.worst_case import climb, row_by_row
from hpcrobust.optimize.prediction.response import pair

_CLIMBS, _PRECISION = 5, 1e-3


def candidate_worst_cases(search: Search, designs: Array, active: Array, depth: int) -> Array:
    """Scenarios for each design, shape (designs, s, sources). ``depth`` multiplies s."""
    response, rows, sources = search.response, search.quantities.searched, search.space.sources
    count = len(designs)
    if not rows or not sources:
        return np.empty((count, 1 if rows else 0, sources))
    pool = np.concatenate([active, search.pool])
    means, errors = _grids(search, designs, pool)
    starts = pool[means[rows].argmax(2).T]
    repeated, scenarios = pair(designs, starts)
    evaluate = row_by_row(response, repeated, np.tile(np.arange(len(rows)), count))
    peaks, levels = climb(search.space, evaluate, scenarios, _CLIMBS * depth, precision=_PRECISION)
    peaks, levels = peaks.reshape(starts.shape), levels.reshape(count, len(rows))

    # More with many sources of error, and fewer for each of many quantities.
    each = depth * max((4 + sources // 2) * 3 // (2 + len(rows)), 2)
    chosen = [peaks]
    for column, row in enumerate(rows):
        excess = log_improvement(means[row] - levels[:, column, None], errors[row])
        chosen.append(pool[np.argsort(-excess, axis=1)[:, :each]])
    return np.concatenate(chosen, axis=1)


def _grids(search: Search, designs: Array, scenarios: Array) -> tuple[Array, Array]:
    mean, error = search.response.mean_and_sd(*pair(designs, scenarios))
    shape = (len(mean), len(designs), -1)
    return mean.reshape(shape), error.reshape(shape)

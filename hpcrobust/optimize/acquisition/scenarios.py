"""Candidate worst-case scenarios: where a design is predicted to be worst, or may be worse still.

Beside the predicted worst case u*, they are those with the largest expected deterioration
E[max(f(x, u) - f(x, u*), 0)] (ur Rehman and Langelaar 2015).
"""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.improvement import log_improvement
from hpcrobust.optimize.minimax.ascent import climb
from hpcrobust.optimize.minimax.relaxation import QUICK
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.prediction.response import pair

# Joint samples cost the cube of their points, so only the most urgent quantities get scenarios.
_MOST_QUANTITIES = 10


def candidate_worst_cases(search: Search, designs: Array, active: Array, depth: int) -> Array:
    """Scenarios for each design, shape (designs, s, sources). ``depth`` multiplies s."""
    response, rows = search.response, np.array(search.quantities.searched)
    count, sources = len(designs), search.space.sources
    if not rows.size or not sources:
        return np.empty((count, 1 if rows.size else 0, sources))
    pool = np.concatenate([active, search.pool])
    both = response.mean_and_sd(*pair(designs, pool))
    means, errors = (part[rows].reshape(len(rows), count, -1) for part in both)
    urgency = (means + 2 * errors).max((1, 2)) / search.scales[rows]
    urgency[search.quantities.is_cost(rows)] = np.inf
    kept = np.argsort(-urgency, kind="stable")[:_MOST_QUANTITIES]
    rows, means, errors = rows[kept], means[kept], errors[kept]
    starts = pool[means.argmax(2).T]
    builds = pair(designs, starts)
    pieces = response.deciding_pieces(*builds, np.tile(rows, count))
    peaks, levels = climb(response, *builds, pieces, QUICK.climbs * depth)
    excess = log_improvement(means - levels.reshape(count, -1).T[..., None], errors)
    # More with many sources of error, and fewer for each of many quantities.
    each = depth * max((4 + sources // 2) * 3 // (2 + len(rows)), 1)
    others = pool[np.argsort(-excess, axis=2)[..., :each]]
    return np.concatenate([peaks.reshape(starts.shape), *others], axis=1)

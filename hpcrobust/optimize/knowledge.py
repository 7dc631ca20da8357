"""The knowledge gradient: how much one more run is expected to lower the least mean."""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.improvement import log_normal_excess, standardised


def log_knowledge_gradient(means: Array, slopes: Array) -> Array:
    """log(min(means) - E[min(means + slopes * N)]) for each row of ``slopes``.

    Exact (Frazier, Powell and Dayanik 2009): walks the envelope of the lines from its steepest
    one, all rows at once, and adds the share of each kink.
    """
    rows = np.arange(len(slopes))
    total = np.full(len(slopes), -np.inf)
    current = np.where(slopes == slopes.max(1, keepdims=True), means, np.inf).argmin(1)
    while rows.size:
        drops = slopes[rows, current][:, None] - slopes[rows]
        rises = means - means[current][:, None]
        crossings = np.where(drops > 0, standardised(rises, np.abs(drops)), np.inf)
        following = crossings.argmin(1)
        at = np.arange(len(rows))
        crossing, drop = crossings[at, following], drops[at, following]
        going = np.isfinite(crossing)
        rows, current = rows[going], following[going]
        share = np.log(drop[going]) + log_normal_excess(-np.abs(crossing[going]))
        total[rows] = np.logaddexp(total[rows], share)
    return total

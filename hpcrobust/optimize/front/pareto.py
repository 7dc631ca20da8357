"""Which points lie on a front, and which few of them show it."""

import numpy as np

from hpcrobust.arrays import Array

# A point is also beaten by one that gives up only this share of what it gains, in units of the
# spreads. Otherwise a front has long tails, on which one objective gains only rounding error.
_STEEPEST_TRADE = 1e-3


def non_dominated(costs: Array, spreads: Array) -> Array:
    """The indices of the points that no other beats in every objective. Of equals, the first."""
    scaled = costs / spreads
    scaled = scaled + _STEEPEST_TRADE * scaled.sum(1, keepdims=True)
    left, kept = np.argsort(scaled.sum(1), kind="stable"), []
    while left.size:
        kept.append(left[0])
        left = left[1:][(scaled[left[1:]] < scaled[left[0]]).any(1)]
    return np.sort(kept)


def normalised(costs: Array) -> Array:
    """From 0 for each objective's best point to 1 for its worst."""
    extent = np.ptp(costs, axis=0)
    shares: Array = (costs - costs.min(0)) / np.where(extent > 0, extent, 1)
    return shares


def knee(costs: Array) -> int:
    """The point nearest to the ideal one, which is best in every objective."""
    return int(np.linalg.norm(normalised(costs), axis=1).argmin())


def well_spread(costs: Array, count: int) -> list[int]:
    """Up to ``count`` indices: the knee, each objective's best, and then always the point that is
    farthest from those before."""
    shares = normalised(costs)
    chosen = list(dict.fromkeys([knee(costs), *costs.argmin(0).tolist()]))[:count]
    gaps = np.linalg.norm(shares[:, None] - shares[chosen], axis=2).min(1)
    while len(chosen) < count and gaps.max() > 0:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(shares - shares[chosen[-1]], axis=1))
    return chosen

"""What a Gaussian process is told: rows of a point, a level of fidelity and the outputs there.

A derivative is a row too: the value a short step along its input, to first order. So every part of
the kernel and every warp serves gradients without knowing of them.
"""

from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array

# A longer step misplaces the derivative by half its length, and a shorter one drowns in rounding.
SLOPE_STEP = 2e-3


class Observations(NamedTuple):
    """By level and then in the order of the runs. A run's derivatives follow its value."""

    points: Array  # (N, d)
    values: Array  # (N, k), with NaN for an output that the run did not give
    levels: Array  # (N,), from 0 for the cheapest
    runs: Array  # (N,): the row that holds the run's own value

    @classmethod
    def of(
        cls,
        points: Array,
        values: Array,
        levels: Array | None = None,
        slopes: dict[int, Array] | None = None,
    ) -> "Observations":
        """``slopes`` has the derivatives (d, k) of some of these runs, NaN where unknown."""
        count, size = points.shape
        levels = np.zeros(count, int) if levels is None else levels
        is_row = np.eye(1, 1 + size, dtype=bool).repeat(count, 0)
        for run, own in (slopes or {}).items():
            is_row[run, 1:] = np.isfinite(own).all(1)
        runs, inputs = np.nonzero(is_row)
        # Steps to either side in turn, so that their errors tend to cancel.
        steps = SLOPE_STEP * (-1.0) ** runs[:, None]
        points, values = points[runs] + steps * np.eye(1 + size, size, -1)[inputs], values[runs]
        for run, own in (slopes or {}).items():
            rows = (runs == run) & (inputs > 0)
            values[rows] += steps[rows] * own[is_row[run, 1:]]
        return cls(points, values, levels[runs], np.flatnonzero(inputs == 0)[runs])

    @property
    def is_value(self) -> Array:
        is_value: Array = self.runs == np.arange(len(self.runs))
        return is_value

    def take(self, is_kept: Array) -> "Observations":
        """The rows of a mask. Derivatives go with their run's value."""
        is_kept = is_kept & is_kept[self.runs]
        points, values, levels, runs = (part[is_kept] for part in self)
        return Observations(points, values, levels, (np.cumsum(is_kept) - 1)[runs])

    def thinned(self, most: int) -> "Observations":
        """About ``most`` rows, evenly over the runs. Values get half, if derivatives want more."""
        is_value = self.is_value
        if len(is_value) <= most:
            return self
        count = min(int(is_value.sum()), max(most - int((~is_value).sum()), most // 2))
        with_slopes = np.unique(self.runs[~is_value])
        share = (most - count) / max((~is_value).sum(), 1)
        is_kept = np.isin(self.runs, _evenly(with_slopes, round(share * len(with_slopes))))
        is_kept[_evenly(np.flatnonzero(is_value), count)] = True
        return self.take(is_kept)

    def with_unknown(self, points: Array, levels: Array) -> "Observations":
        """The same, followed by runs that have no outputs yet."""
        values = np.full((len(points), self.values.shape[1]), np.nan)
        more = points, values, levels, len(self.runs) + np.arange(len(points))
        return Observations(*map(np.concatenate, zip(self, more, strict=True)))


def _evenly(indices: Array, count: int) -> Array:
    """Up to ``count`` of them, with the last."""
    chosen: Array = indices[np.linspace(len(indices) - 1, 0, min(count, len(indices))).astype(int)]
    return chosen

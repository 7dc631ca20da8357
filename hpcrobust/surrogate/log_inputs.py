"""Inputs in logarithms, for outputs that follow a power law, as a stress does with an area."""

from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array

# A logarithm is nearly a straight line over a range with less than this ratio.
_LEAST_RATIO = 3.0
# An imported run may lie at or below zero. It is held at this share of the range's lower end.
_FLOOR = 1e-3


class LogInputs(NamedTuple):
    """w = a log(z - zero) + b for some columns of the points z, which keeps -1 and 1 in place."""

    columns: Array
    zeros: Array  # the z at which each of those inputs has the value 0
    lows: Array  # -1 - zeros
    factors: Array  # a

    @classmethod
    def of(cls, zeros: Array) -> "LogInputs | None":
        """For the inputs that are positive and span a wide ratio, if any do."""
        columns = np.flatnonzero((zeros < -1) & (1 - zeros >= _LEAST_RATIO * (-1 - zeros)))
        lows = -1 - zeros[columns]
        return cls(columns, zeros[columns], lows, 2 / np.log1p(2 / lows)) if columns.size else None

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The warped points and their derivatives, both (m, d)."""
        values = np.maximum(points[:, self.columns] - self.zeros, _FLOOR * self.lows)
        warped, rates = points.copy(), np.ones(points.shape)
        warped[:, self.columns] = self.factors * np.log(values / self.lows) - 1
        rates[:, self.columns] = self.factors / values
        return warped, rates

"""Values and derivatives as rows of one Gaussian process, and their covariance.

Row r observes (v_r + t_r·∇) f at the point p_r. With k a function of |p - p'|², and
a_rs = (p_r - p_s)·t_s, two rows have the covariance (Rasmussen and Williams 2006, section 9.4)

    v_r v_s k - 2 k' (v_r a_rs + v_s a_sr + t_r·t_s) + 4 k'' a_rs a_sr.

Each t has length 1, so all rows have about the same variance, and one small nugget keeps the
matrix well conditioned.
"""

from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.surrogate.kernels import KERNELS, curvature
from hpcrobust.surrogate.shared.posterior import SharedHyperparameters, standardise


class AidedRuns(NamedTuple):
    """Runs of one group of outputs, by level and then in their order."""

    samples: Array
    values: Array
    levels: Array
    known: Array
    slopes: Array

    def subset(self, kept: Array) -> "AidedRuns":
        """The runs of a mask."""
        rows = kept[np.nonzero(self.known)[0]]
        samples, values, levels, known = (part[kept] for part in self[:-1])
        return AidedRuns(samples, values, levels, known, self.slopes[rows])

    def columns(self, chosen: Array) -> "AidedRuns":
        return self._replace(values=self.values[:, chosen], slopes=self.slopes[:, chosen])


class Observations:
    """Where the rows are, in the kernel's coordinates. A run's derivatives follow its value."""

    def __init__(
        self, samples: Array, known: Array, hyper: SharedHyperparameters, centre: Array
    ) -> None:
        self.hyper = hyper
        warped, rates = hyper.warp(samples)
        self.points = (warped - centre) @ hyper.transform
        self.runs, columns = np.nonzero(np.column_stack([np.ones(len(samples), bool), known]))
        self.is_value, self.has_slopes = columns == 0, bool(known.any())
        lengths = np.linalg.norm(hyper.transform, axis=1)
        self.directions = np.pad(hyper.transform / lengths[:, None], [(1, 0), (0, 0)])[columns]
        self.places = self.points[self.runs]
        self._along = np.vecdot(self.places, self.directions)
        self._norms = np.vecdot(self.points, self.points)
        self._slope_units = (np.ones(samples.shape) / (rates * lengths))[known]
        # The linear trend's terms.
        self.features = self.is_value[:, None] * self.places + self.directions

    def targets(self, runs: AidedRuns) -> tuple[Array, Array, Array, float]:
        """y, the offsets and spreads that standardise the outputs, and the mean over the outputs
        of log |d observed / d y|, which makes likelihoods comparable."""
        is_log = self.hyper.is_log
        latent, offset, spread = standardise(np.log(runs.values) if is_log else runs.values)
        factors = np.ones((len(self.runs), 1)) / spread
        factors[~self.is_value] *= self._slope_units[:, None]
        if is_log:
            factors /= runs.values[self.runs]
        targets = np.empty(factors.shape)
        targets[self.is_value] = latent
        targets[~self.is_value] = runs.slopes * factors[~self.is_value]
        return targets, offset, spread, float(-np.log(factors).mean(1).sum())

    def correlations(self) -> Array:
        """The kernel's part of the covariance between the rows."""
        squared = self._squared(self.points)
        if not self.has_slopes:
            return KERNELS[self.hyper.kernel](squared, False)[0]
        second = 4 * curvature(self.hyper.kernel, squared)
        value, first = KERNELS[self.hyper.kernel](squared, True)
        ahead = self.places @ self.directions.T - self._along
        matrix: Array = self.directions @ self.directions.T
        matrix[self.is_value] += ahead[self.is_value]
        matrix[:, self.is_value] += ahead[self.is_value].T
        matrix *= (-2 * first).take(self.runs, 1).take(self.runs, 0)
        bend = second.take(self.runs, 1).take(self.runs, 0)
        bend *= ahead
        bend *= ahead.T
        matrix += bend
        matrix[np.ix_(self.is_value, self.is_value)] = value
        return matrix

    def correlations_with(self, scaled: Array, with_slope: bool) -> tuple[Array, Array]:
        """The same between values at other points and the rows, (m, N). The gradient by such a
        point p is b (p - p_r) + c t_r, and ``with_slope`` also gives b and c, stacked."""
        squared = self._squared(scaled)
        if not self.has_slopes:
            value, first = KERNELS[self.hyper.kernel](squared, with_slope)
            return value, 2 * first[None] if with_slope else first
        second = curvature(self.hyper.kernel, squared) if with_slope else squared
        value, first = KERNELS[self.hyper.kernel](squared, True)
        ahead = scaled @ self.directions.T
        ahead -= self._along
        tangential = (-2 * first).take(self.runs, 1)
        matrix = tangential * ahead
        matrix[:, self.is_value] = value
        if not with_slope:
            return matrix, first
        ahead *= (-4 * second).take(self.runs, 1)
        ahead[:, self.is_value] = 2 * first
        return matrix, np.array([ahead, tangential])

    def _squared(self, scaled: Array) -> Array:
        squared: Array = scaled @ (-2 * self.points.T)
        squared += self._norms
        squared += np.vecdot(scaled, scaled)[:, None]
        return squared

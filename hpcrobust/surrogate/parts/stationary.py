"""Correlation that fades with distance, under an amplitude that may grow across the inputs:

    k(z, z') = a(z) a(z') correlation(|(z - z') T|²),    a(z) = sqrt(share) exp(tilt · z)

T is the root of the metric (../metric.py), divided by a length scale for each input.
"""

import math

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.surrogate.hyperparameters import Hyperparameters, Parameter
from hpcrobust.surrogate.options import ModelOptions
from hpcrobust.surrogate.parts.base import Features, Part
from hpcrobust.surrogate.parts.correlations import KERNELS

# The weights of quadratic penalties: on the tilt, and on log lengths below the runs' spacing, which
# fit by spikes and predict nothing.
_TILT_PRIOR, _SPIKE_PRIOR = 3.0, 6.0


class Stationary(Part):
    first_shares, share_prior = (0.0,), 1.0

    def __init__(self, points: Array, hyper: Hyperparameters, options: ModelOptions) -> None:
        super().__init__(points, hyper, options)
        size = points.shape[1]
        self._kernel, self._centre = KERNELS[hyper.kernel], points.mean(0)
        self._root = _metric_root(hyper.directions, size)
        self._typical = typical_log_length(size, options)
        self.parameters["lengths"] = Parameter(np.full(size, self._typical), -5.5, 5.0)
        if options.tilt:
            self.parameters["tilt"] = Parameter(np.zeros(size), -3.0, 3.0)

    def adopt(self, shares: Array, values: dict[str, Array]) -> None:
        self._share, self._log_lengths = shares[0], values["lengths"]
        self._tilt = values.get("tilt", np.zeros(len(self._centre)))
        self._transform = self._root * np.exp(-self._log_lengths)
        self._scaled = scaled = (self.points - self._centre) @ self._transform
        self._amplitudes = self._amplitude(self.points)
        # With these, squared distances to the rows take one matrix product.
        self._others = np.empty((scaled.shape[1] + 2, len(scaled)))
        self._others[:-2], self._others[-2] = -2 * scaled.T, 1
        self._others[-1] = np.vecdot(scaled, scaled)

    def features(self, points: Array, with_gradient: bool) -> Features:
        scaled, amplitudes = (points - self._centre) @ self._transform, self._amplitude(points)
        values, slopes = self._correlate(scaled, with_gradient)
        values *= amplitudes[:, None]

        def pull_back(by_values: Array, by_variance: float) -> Array:
            radial, by_amplitude = slopes * by_values, np.vecdot(values, by_values)
            by_scaled = radial.sum(1)[:, None] * scaled - radial @ self._scaled
            if by_variance:
                by_amplitude += 2 * by_variance * amplitudes**2
            gradient: Array = by_scaled @ self._transform.T * (2 * amplitudes[:, None])
            gradient += by_amplitude[:, None] * self._tilt
            return gradient

        return Features(values, pull_back, lambda: amplitudes**2)

    def to_rows(self, features: Array) -> Array:
        covariance: Array = features * self._amplitudes
        return covariance

    def to_features(self, weights: Array) -> Array:
        coefficients: Array = self._amplitudes[:, None] * weights
        return coefficients

    def matrix(self) -> Array:
        self._correlation, self._slopes = self._correlate(self._scaled, True)
        self._envelope = np.outer(self._amplitudes, self._amplitudes)
        matrix: Array = self._correlation * self._envelope
        return matrix

    def derivatives(self, by_matrix: Array) -> tuple[Array, dict[str, Array]]:
        radial, scaled = by_matrix * self._envelope, self._scaled
        by_row = np.vecdot(radial, self._correlation)
        radial *= self._slopes
        by_length = 4 * (scaled * (radial @ scaled - radial.sum(1)[:, None] * scaled)).sum(0)
        by_share = by_row.sum(keepdims=True) / self._share
        return by_share, {"lengths": by_length, "tilt": 2 * by_row @ self.points}

    def penalty(self) -> tuple[float, dict[str, Array]]:
        """The log lengths' mean is normal about a typical one. Each is normal near that mean, with
        straight tails, so that an input may matter far less than the others."""
        count, size = self.points.shape
        level = self._log_lengths.sum() / size
        apart, off = self._log_lengths - level, level - self._typical
        softened = np.sqrt(1 + apart * apart / 2)
        pull = 2 * apart / softened
        short = np.minimum(self._log_lengths + math.log(count) / min(size, 2) - 0.3, 0)
        value = 4 * (softened.sum() - size) + off * off / 2
        value += _SPIKE_PRIOR * short @ short + _TILT_PRIOR * self._tilt @ self._tilt
        by_length = pull + (off - pull.sum()) / size + 2 * _SPIKE_PRIOR * short
        return float(value), {"lengths": by_length, "tilt": 2 * _TILT_PRIOR * self._tilt}

    def _amplitude(self, points: Array) -> Array:
        # Held, so that a prediction far beyond the rows does not overflow.
        amplitude: Array = np.exp(np.minimum(points @ self._tilt, 20.0))
        return math.sqrt(self._share) * amplitude

    def _correlate(self, scaled: Array, with_slope: bool) -> tuple[Array, Array]:
        own = np.empty((len(scaled), len(self._others)))
        own[:, :-2], own[:, -2], own[:, -1] = scaled, np.vecdot(scaled, scaled), 1
        return self._kernel(own @ self._others, with_slope)


def typical_log_length(size: int, options: ModelOptions) -> float:
    return math.log(options.typical_length * math.sqrt(size))


def _metric_root(directions: list[list[float]] | None, size: int) -> Array:
    """The symmetric root of I + DᵀD, scaled to keep volumes."""
    if not directions:
        return np.eye(size)
    rows = np.array(directions)
    stretch, vectors = np.linalg.eigh(np.eye(size) + rows.T @ rows)
    root: Array = (vectors * np.sqrt(stretch / np.exp(np.log(stretch).mean()))) @ vectors.T
    return root

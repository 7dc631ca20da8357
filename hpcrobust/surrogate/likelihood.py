"""Hyperparameters, and their fit by penalised maximum likelihood.

With K the covariance of n samples in units of the variance s² (Rasmussen and Williams 2006,
chapter 5), the fit minimises

    ( latentᵀ K⁻¹ latent / s² + n log s² + log det K ) / 2 - log prior

where s² takes its most likely value, latentᵀ K⁻¹ latent / n, unless the noise is stated. The
lengths' prior is centred in proportion to sqrt(d), as in Hvarfner, Hellsten and Nardi (2024). The
other priors are ours.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from hpcrobust.arrays import Array
from hpcrobust.surrogate.descent import descend
from hpcrobust.surrogate.kernels import KERNELS
from hpcrobust.surrogate.trend import GROUPS, trend_for

Noise = float | Literal["fit"]

SMALLEST_NUGGET = 1e-13
_LENGTH_BOUNDS = (math.log(4e-3), math.log(100.0))
_TILT_BOUNDS = (-3.0, 3.0)
_SHARE_BOUNDS = (-30.0, 3.0)
_TREND_GUESS = (-1.0, -1.0, -3.0, -3.0, -1.0, -3.0)
# The weights of quadratic penalties: on log lengths below the samples' spacing, and on the tilt.
_SPIKE_PRIOR = 6.0
_TILT_PRIOR = 3.0
# A Dirichlet prior holds each share at the edge of what the data rule out, instead of at zero.
_SHARE_PRIOR = np.array([1.0] + [0.05] * GROUPS)
# Noise must earn its place, so that a sharp peak is not explained away.
_NUGGET_PRIOR = 0.2
_LARGEST_EXACT_NUGGET, _LARGEST_NOISY_NUGGET = 1e-3, 10.0
_TYPICAL_LENGTH = 0.45  # for one input


@dataclass(frozen=True)
class Hyperparameters:
    """The covariance, up to its overall variance. ``shares`` are the kernel's and the trend's."""

    kernel: str
    lengths: Array
    shares: Array
    nugget: float
    terms: list[int] | None = None  # the trend's terms, if not all
    tilt: Array | None = None  # the kernel's amplitude is exp(tilt · point)

    @classmethod
    def from_vector(cls, kernel: str, vector: Array, terms: list[int] | None) -> "Hyperparameters":
        """Read log lengths, the tilt, log shares and the log nugget. With no trend terms at
        all, the model is a plain stationary one and has no tilt either."""
        size = (len(vector) - GROUPS - 2) // 2
        values = np.exp(vector)
        shares = values[-GROUPS - 2 : -1]
        if terms == []:
            shares[1:] = 0
        tilt = None if terms == [] else vector[size : 2 * size]
        return cls(kernel, values[:size], shares / shares.sum(), float(values[-1]), terms, tilt)


def typical_log_length(dimension: int) -> float:
    return math.log(_TYPICAL_LENGTH * math.sqrt(dimension))


def first_guess(dimension: int, nugget: float, kernel_share: float = 1.0) -> Array:
    """A vector of hyperparameters from which to start a fit."""
    lengths, tilt = [typical_log_length(dimension)] * dimension, [0.0] * dimension
    return np.array([*lengths, *tilt, math.log(kernel_share), *_TREND_GUESS, math.log(nugget)])


def cholesky(covariance: Array, nugget: float) -> tuple[Array, float]:
    """The lower factor of ``covariance + nugget * I``, raising the nugget until it exists."""
    diagonal = covariance.diagonal().copy()
    while math.isfinite(nugget):
        np.fill_diagonal(covariance, diagonal + nugget)
        factor, failed = lapack.dpotrf(covariance.T, lower=1)
        if not failed:
            return factor, nugget
        nugget = max(10 * nugget, SMALLEST_NUGGET)
    raise FloatingPointError("the covariance is not finite")


def overall_variance(misfit: float, count: int, nugget: float, noise: Noise) -> float:
    """The variance that gives a stated noise, or else the most likely one."""
    if noise != "fit" and noise > 0:
        return noise**2 / nugget
    return max(misfit, 1e-20) / count


class Likelihood:
    """The negative log posterior of a hyperparameter vector, with its gradient."""

    def __init__(
        self, samples: Array, latent: Array, kernel: str, noise: Noise, terms: list[int] | None
    ):
        self._samples, self._latent = samples, latent
        self._kernel, self._noise, self._chosen = kernel, noise, terms
        trend = trend_for(samples.shape[1])
        used = np.flatnonzero(trend.variances(terms))
        self._terms = trend.terms(samples)[:, used] * np.sqrt(trend.norm[used])
        self._groups = trend.group[used]

    def __call__(self, vector: Array) -> tuple[float, Array]:
        count, dimension = self._samples.shape
        hyper = Hyperparameters.from_vector(self._kernel, vector, self._chosen)
        shares, scaled = hyper.shares, self._samples / hyper.lengths
        correlation, slope = KERNELS[self._kernel](cdist(scaled, scaled, "sqeuclidean"), True)
        if hyper.tilt is not None:
            amplitude = np.exp(self._samples @ hyper.tilt)
            envelope = amplitude[:, None] * amplitude
            correlation *= envelope
            slope *= envelope
        covariance = shares[0] * correlation + 1
        if self._groups.size:
            covariance += (self._terms * shares[1:][self._groups]) @ self._terms.T
        factor, nugget = cholesky(covariance, hyper.nugget)
        weights = lapack.dpotrs(factor, self._latent, lower=1)[0]
        misfit = float(weights @ self._latent)
        variance = overall_variance(misfit, count, nugget, self._noise)
        value = 0.5 * (count * math.log(variance) + misfit / variance)
        value += float(np.log(factor.diagonal()).sum())

        # The derivative by any parameter is half the sum of sensitivity * d(covariance).
        inverse_factor = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
        sensitivity = inverse_factor.T @ inverse_factor
        by_nugget = 0.5 * nugget * (sensitivity.trace() - weights @ weights / variance)
        by_nugget -= 0.5 * (count - misfit / variance)
        sensitivity -= weights[:, None] * (weights / variance)
        by_share = np.zeros(GROUPS + 1)
        by_sample = np.vecdot(sensitivity, correlation)
        by_share[0] = 0.5 * by_sample.sum()
        by_tilt = np.zeros(dimension)
        if hyper.tilt is not None:
            value += _TILT_PRIOR * float(hyper.tilt @ hyper.tilt)
            by_tilt = shares[0] * (by_sample @ self._samples) + 2 * _TILT_PRIOR * hyper.tilt
        if self._groups.size:
            whitened = inverse_factor @ self._terms
            by_term = (whitened * whitened).sum(0) - (weights @ self._terms) ** 2 / variance
            by_share[1:] = 0.5 * np.bincount(self._groups, by_term, GROUPS)
        by_share = shares * (by_share - shares @ by_share)
        slope *= sensitivity
        by_length = 2 * shares[0] * (scaled * (slope @ scaled - slope.sum(1)[:, None] * scaled))

        # The priors. That of a log length is normal near its centre, with straight tails.
        offset = vector[:dimension] - typical_log_length(dimension)
        softened = np.sqrt(1 + offset * offset / 4)
        value += 4 * float(softened.sum()) + _NUGGET_PRIOR * vector[-1]
        if self._groups.size:
            value -= float(_SHARE_PRIOR @ np.log(shares))
            by_share += _SHARE_PRIOR.sum() * shares - _SHARE_PRIOR
        by_length = by_length.sum(0) + offset / softened
        # Lengths far below the samples' spacing fit by spikes, and predict nothing.
        shortfall = np.minimum(vector[:dimension] + math.log(count) / min(dimension, 2) - 0.3, 0)
        value += _SPIKE_PRIOR * float(shortfall @ shortfall)
        by_length += 2 * _SPIKE_PRIOR * shortfall
        return value, np.concatenate([by_length, by_tilt, by_share, [by_nugget + _NUGGET_PRIOR]])

    def minimize(self, start: Array, evaluations: int) -> tuple[float, Array]:
        """The best value and vector found from ``start`` in about so many evaluations."""
        largest_nugget = _LARGEST_EXACT_NUGGET if self._noise == 0 else _LARGEST_NOISY_NUGGET
        dimension = self._samples.shape[1]
        bounds = [_LENGTH_BOUNDS] * dimension + [_TILT_BOUNDS] * dimension
        bounds += [_SHARE_BOUNDS] * (GROUPS + 1)
        bounds.append((math.log(SMALLEST_NUGGET), math.log(largest_nugget)))
        size = 1 + len(self._latent) / 8
        return descend(self, [start], bounds, evaluations, size, flat=0.05 / size, line_searches=6)

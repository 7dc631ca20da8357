"""Kriging of many outputs that share one kernel, and so one Cholesky factor.

The outputs Y (n, k) are standardised, and written as scores on an orthonormal basis V (r, k) that
spans them. The scores follow a separable Gaussian process (Conti and O'Hagan 2010):

    cov(scores(z), scores(z')) = (1 + linear · p·p' + kernel(|p - p'|²)) EᵀE,    p = (z - centre) T

One more output costs one more column of V. The rows of E are the errors with which the latest
runs were predicted from those before them, each divided by the error that the kernel expected. So
the stated errors are measured where the search is, and not averaged over where it has been.
"""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from hpcrobust.arrays import Array
from hpcrobust.surrogate.kernels import KERNELS
from hpcrobust.surrogate.likelihood import SMALLEST_NUGGET, cholesky
from hpcrobust.surrogate.log_inputs import LogInputs

# Directions of the outputs with less than this share of the largest variance are rounding error.
_LEAST_VARIANCE = 1e-13
# E has a row for each of so many runs. Fewer follow the search more closely, and are noisier.
_LATEST_RUNS = 40
_LARGEST_EXPONENT = 200.0


@dataclass(frozen=True)
class SharedHyperparameters:
    kernel: str
    transform: Array  # T, (d, d): the metric and the length scales together
    linear: float
    nugget: float
    is_log: bool  # whether the logarithms of the outputs are modelled
    log_inputs: LogInputs | None = None

    def warp(self, points: Array) -> tuple[Array, Array | float]:
        """The points as the kernel takes them, and their derivatives."""
        return self.log_inputs(points) if self.log_inputs else (points, 1.0)


class Prediction(NamedTuple):
    """Outputs at some points, with what their gradients need."""

    outputs: Array  # (k, m)
    slopes: Array  # (k, m) or (k, 1): of each output by its standardised value
    scaled: Array  # p, (m, d)
    prior: Array  # (m, n)
    kernel_slope: Array  # (m, n)
    rates: Array | float  # of the warped points by the points


class SharedPosterior:
    """``samples`` are in the order of their runs."""

    def __init__(self, samples: Array, values: Array, hyper: SharedHyperparameters) -> None:
        self.hyper, self.values = hyper, values
        self._kernel, self._centre = KERNELS[hyper.kernel], hyper.warp(samples)[0].mean(0)
        latent, self._offset, self._spread = standardise(np.log(values) if hyper.is_log else values)
        self.basis = principal_components(latent)
        self._place(samples)
        self._factor, self.nugget = cholesky(self._prior(self._scaled)[0], hyper.nugget)
        self.scores = latent @ self.basis.T
        whitened = self.whiten(self.scores.T).T
        self.weights: Array = blas.dtrsm(1.0, self._factor, whitened, lower=1, trans_a=1)
        latest = whitened[-_LATEST_RUNS:]
        # A triangular factor gives the same EᵀE with no more rows than there are scores.
        self.errors = np.asarray(np.linalg.qr(latest / np.sqrt(len(latest)), mode="r"))

    def with_pending(self, points: Array) -> "SharedPosterior":
        """The Kriging believer: runs at ``points`` are taken to return the mean."""
        if not len(points):
            return self
        believer = copy.copy(self)
        believer._place(np.concatenate([self.samples, points]))
        believer._factor = cholesky(believer._prior(believer._scaled)[0], self.nugget)[0]
        believer.weights = np.pad(self.weights, [(0, len(points)), (0, 0)])
        return believer

    def predict(self, points: Array, with_gradient: bool = False) -> Prediction:
        warped, rates = self.hyper.warp(points)
        scaled = (warped - self._centre) @ self.hyper.transform
        prior, slope = self._prior(scaled, with_gradient)
        outputs = self.to_outputs(prior @ self.weights)
        return Prediction(outputs, self._slopes(outputs), scaled, prior, slope, rates)

    def whiten(self, rows: Array) -> Array:
        """Rows over the samples, in the basis where those are independent."""
        whitened: Array = blas.dtrsm(1.0, self._factor, rows.T, lower=1).T
        return whitened

    def covariance(self) -> Array:
        """Of the samples before any run, without the nugget."""
        return self._prior(self._scaled)[0]

    def to_outputs(self, scores: Array) -> Array:
        """Outputs (k, m) from scores (m, r)."""
        bent: Array = (self.basis * self._spread).T @ scores.T + self._offset[:, None]
        return np.exp(np.minimum(bent, _LARGEST_EXPONENT)) if self.hyper.is_log else bent

    def gradient(self, at: Prediction, by_score: Array) -> Array:
        """The gradient (m, d) of a sum of the scores, with a row of factors for each point."""
        return self._prior_gradient(at, by_score @ self.weights.T)

    def variance(self, at: Prediction) -> Array:
        """The factor on EᵀE at each point."""
        return self._variance(at)[0]

    def variance_and_gradient(self, at: Prediction) -> tuple[Array, Array]:
        variance, whitened = self._variance(at)
        influence = blas.dtrsm(1.0, self._factor, whitened.T, lower=1, trans_a=1).T
        own = self.hyper.linear * at.scaled @ self.hyper.transform.T * at.rates
        return variance, 2 * (own - self._prior_gradient(at, influence))

    @property
    def element_errors(self) -> Array:
        """Each standardised output's error where the variance is 1, shape (k,)."""
        errors: Array = np.linalg.norm(self.errors @ self.basis, axis=0)
        return errors

    @property
    def noise(self) -> Array:
        """Each output's standard deviation from run to run, at its typical value."""
        slopes = self._slopes(np.median(self.values, axis=0)[:, None])[:, 0]
        noise: Array = np.sqrt(self.nugget) * self.element_errors * slopes
        return noise

    @property
    def cost(self) -> float:
        """The mean over the outputs of the negative log likelihood, in their own units."""
        misfits = ((self.weights @ self.basis) * (self.scores @ self.basis)).mean(0)
        spreads = np.log(np.maximum(misfits, 1e-300)) / 2 + np.log(self._spread)
        jacobian = np.log(self.values).mean() if self.hyper.is_log else 0.0
        volume = np.log(self._factor.diagonal()).sum() * np.mean(misfits > 0)
        return float(len(self.values) * (spreads.mean() + jacobian) + volume)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each sample's prediction from the others, and its error, both (n, k)."""
        count = len(self.values)
        inverse_factor = lapack.dtrtri(self._factor[:count, :count], lower=1)[0]
        precision = (inverse_factor * inverse_factor).sum(0)[:, None]
        misses = (self.weights[:count] / precision) @ self.basis * self._spread
        predicted = self.values * np.exp(-misses) if self.hyper.is_log else self.values - misses
        return predicted, self._slopes(predicted.T).T * self.element_errors / np.sqrt(precision)

    def _slopes(self, outputs: Array) -> Array:
        slopes: Array = self._spread[:, None]
        return slopes * outputs if self.hyper.is_log else slopes

    def _place(self, samples: Array) -> None:
        self.samples = samples
        self._scaled = (self.hyper.warp(samples)[0] - self._centre) @ self.hyper.transform
        self._norms = np.vecdot(self._scaled, self._scaled)

    def _prior(self, scaled: Array, with_slope: bool = False) -> tuple[Array, Array]:
        products = scaled @ self._scaled.T
        squared = -2 * products
        squared += self._norms
        squared += np.vecdot(scaled, scaled)[:, None]
        correlation, slope = self._kernel(squared, with_slope)
        products *= self.hyper.linear
        products += 1
        products += correlation
        return products, slope

    def _prior_gradient(self, at: Prediction, factors: Array) -> Array:
        """The gradient of sum_i factors[m, i] prior(z_m, sample i)."""
        slopes = 2 * at.kernel_slope * factors
        by_scaled = slopes.sum(1)[:, None] * at.scaled
        by_scaled += (self.hyper.linear * factors - slopes) @ self._scaled
        gradient: Array = by_scaled @ self.hyper.transform.T * at.rates
        return gradient

    def _variance(self, at: Prediction) -> tuple[Array, Array]:
        whitened = self.whiten(at.prior)
        own = 2 + self.hyper.linear * np.vecdot(at.scaled, at.scaled)
        return np.maximum(own - np.vecdot(whitened, whitened), SMALLEST_NUGGET / 10), whitened


def standardise(values: Array) -> tuple[Array, Array, Array]:
    """Columns with mean 0 and variance 1, and the means and spreads that undo that."""
    offset = values.mean(0)
    centred = np.where(np.ptp(values, axis=0) > 0, values - offset, 0.0)
    # Squares of extreme values overflow, and a constant column has no spread.
    reach = np.abs(centred).max(0)
    spread = reach * (centred / np.where(reach > 0, reach, 1)).std(0)
    spread = np.where(spread > 0, spread, np.where(offset != 0, np.abs(offset), 1.0))
    return centred / spread, offset, spread


def principal_components(latent: Array) -> Array:
    """Orthonormal rows that span those of ``latent``: its principal components."""
    count, size = latent.shape
    if size <= count:
        variances, vectors = np.linalg.eigh(latent.T @ latent)
    else:
        variances, rows = np.linalg.eigh(latent @ latent.T)
        vectors = np.linalg.qr(latent.T @ rows[:, ::-1])[0][:, ::-1]
    basis: Array = vectors[:, variances >= _LEAST_VARIANCE * variances[-1]].T
    return np.ascontiguousarray(basis)

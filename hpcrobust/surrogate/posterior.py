"""Predictions of the latent value, with their errors and gradients.

With K the prior covariance of the samples, nugget included, and k(z) theirs with a point z
(Rasmussen and Williams 2006, chapter 2):

    mean(z) = k(z)ᵀ K⁻¹ latent        var(z) = variance (k(z, z) - k(z)ᵀ K⁻¹ k(z))
"""

import copy
import math

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial.distance import cdist

from hpcrobust.arrays import Array
from hpcrobust.surrogate.kernels import KERNELS
from hpcrobust.surrogate.likelihood import (
    SMALLEST_NUGGET,
    Hyperparameters,
    Noise,
    cholesky,
    overall_variance,
    typical_log_length,
)
from hpcrobust.surrogate.trend import GROUPS, trend_for

# Blocks of this many kernel values stay in the processor's cache.
_BLOCK = 2**15
_NUGGETS = 48
_LARGEST_LOG_AMPLITUDE = 20.0


class Posterior:
    """A Gaussian process given samples. ``noise`` is in latent units."""

    def __init__(self, samples: Array, latent: Array, hyper: Hyperparameters, noise: Noise = 0.0):
        self.hyper, self.latent, self._noise = hyper, latent, noise
        self._kernel = KERNELS[hyper.kernel]
        self._tilt = np.zeros(samples.shape[1]) if hyper.tilt is None else hyper.tilt
        self._trend = trend_for(samples.shape[1])
        self._term_variances = hyper.shares[1:][self._trend.group] * self._trend.variances(
            hyper.terms
        )
        self._place(samples)
        self._factor, self.nugget = cholesky(self.prior(samples, samples), hyper.nugget)
        self.weights: Array = lapack.dpotrs(self._factor, latent, lower=1)[0]
        misfit = float(self.weights @ latent)
        self.variance = overall_variance(misfit, len(latent), self.nugget, noise)
        self._offset = self.weights.sum()
        self._polynomial = self._trend.collect(self.weights @ self._weighted_terms)

    @property
    def noise_variance(self) -> float:
        """The variance of a new run about the true value, rounding error included."""
        return self.variance * self.nugget

    @property
    def cost(self) -> float:
        """The negative log likelihood of the latent values, less a constant."""
        misfit = float(self.weights @ self.latent) / self.variance
        spread = len(self.latent) * math.log(self.variance)
        return (misfit + spread) / 2 + float(np.log(self._factor.diagonal()).sum())

    def with_rough_kernel(self) -> "Posterior":
        """The same data under a rough kernel and no trend, which is unsure between the samples."""
        longest = math.exp(typical_log_length(self.samples.shape[1]))
        lengths, shares = np.minimum(self.hyper.lengths, longest), np.eye(1 + GROUPS)[0]
        nugget = self.nugget if self._noise == 0 else min(self.noise_variance, 1.0)
        rough = Hyperparameters("matern32", lengths, shares, nugget, [])
        return Posterior(self.samples, self.latent, rough, self._noise)

    def with_pending(self, points: Array) -> "Posterior":
        """The Kriging believer (Ginsbourger, Le Riche and Carraro 2010): runs at ``points`` are
        taken to return the mean, so only the variance changes."""
        if not len(points):
            return self
        known = len(self.samples)
        whitened = self.whiten(self.prior(points, self.samples))
        remainder = self.prior(points, points) - whitened @ whitened.T
        believer = copy.copy(self)
        believer._place(np.concatenate([self.samples, points]))
        believer.weights = np.concatenate([self.weights, np.zeros(len(points))])
        believer._factor = np.zeros((known + len(points),) * 2, order="F")
        believer._factor[:known, :known] = self._factor
        believer._factor[known:, :known] = whitened
        believer._factor[known:, known:] = cholesky(remainder, self.nugget)[0]
        return believer

    def mean(self, points: Array) -> Array:
        weights = self.weights * self._sample_amplitudes
        rows = max(_BLOCK // len(self.samples), 16)
        local = [
            self._correlate(points[start : start + rows], False)[0] @ weights
            for start in range(0, len(points), rows)
        ]
        return self._add_trend(points, np.concatenate(local) * self._amplitude(points))

    def mean_and_gradient(self, points: Array) -> tuple[Array, Array]:
        correlation, slope = self._correlate(points, True)
        weights, amplitude = self.weights * self._sample_amplitudes, self._amplitude(points)
        local = correlation @ weights
        gradient = self._kernel_gradient(points, slope * weights) + local[:, None] * self._tilt
        gradient *= amplitude[:, None]
        gradient += self._polynomial.gradient(points)
        return self._add_trend(points, local * amplitude), gradient

    def sd(self, points: Array) -> Array:
        rows = max(16 * _BLOCK // len(self.samples), 16)
        blocks = (points[start : start + rows] for start in range(0, len(points), rows))
        return np.concatenate([self._sd_parts(block, False)[0] for block in blocks])

    def result_sd(self, points: Array) -> Array:
        """The standard deviation of what a run would return, noise included."""
        sd: Array = np.sqrt(self.sd(points) ** 2 + self.noise_variance)
        return sd

    def sd_and_gradient(self, points: Array) -> tuple[Array, Array]:
        sd, whitened, correlation, slope, terms = self._sd_parts(points, True)
        influence = blas.dtrsm(1.0, self._factor, whitened.T, lower=1, trans_a=1).T
        unexplained = terms * self._term_variances - influence @ self._weighted_terms
        gradient = self._trend.collect(unexplained).gradient(points)
        amplitude, influence = self._amplitude(points), influence * self._sample_amplitudes
        local = amplitude * (amplitude - np.vecdot(correlation, influence))
        gradient += local[:, None] * self._tilt
        gradient -= amplitude[:, None] * self._kernel_gradient(points, slope * influence)
        return sd, gradient * (self.variance / sd)[:, None]

    def covariance(self, points: Array, others: Array | None = None) -> Array:
        """The covariance of the true values at ``points`` with those at ``others``."""
        left = right = self.whiten(self.prior(points, self.samples))
        if others is not None:
            right = self.whiten(self.prior(others, self.samples))
        prior = self.prior(points, points if others is None else others)
        covariance: Array = self.variance * (prior - left @ right.T)
        return covariance

    def sample_errors(self, points: Array, count: int, rng: np.random.Generator) -> Array:
        """Joint samples of the true values less the mean, shape (m, count)."""
        covariance = self.covariance(points)
        # Pivoting copes with the near-singular covariance of close points, and stops early.
        rounding = max(SMALLEST_NUGGET * self.variance / 10, 1e-9 * covariance.diagonal().max())
        factor, order, rank, _ = lapack.dpstrf(covariance.T, tol=rounding, lower=1, overwrite_a=1)
        errors = np.empty((len(points), count))
        errors[order - 1] = np.tril(factor[:, :rank]) @ rng.standard_normal((rank, count))
        return errors

    def leave_one_out(self) -> tuple[Array, Array]:
        """How far each sample lies above its prediction from the others, and that error's sd:
        (K⁻¹ latent)_i / K⁻¹_ii and sqrt(variance / K⁻¹_ii) (Dubrule 1983)."""
        count = len(self.latent)  # pending runs come after these, and have no result to miss
        inverse_factor = lapack.dtrtri(self._factor[:count, :count], lower=1)[0]
        precision = (inverse_factor * inverse_factor).sum(0)
        return self.weights[:count] / precision, np.sqrt(self.variance / precision)

    def latest_surprises(self, count: int) -> Array:
        """The last samples' misses from their prediction by those before, in standard errors."""
        misses = self.whiten(self.latent[None])[0]
        misfit = float(np.square(misses[:-count]).sum())
        variance = overall_variance(misfit, len(misses) - count, self.nugget, self._noise)
        surprises: Array = np.abs(misses[-count:]) / math.sqrt(variance)
        return surprises

    def possible_noise(self) -> float:
        """The noise that the samples cannot rule out, as its posterior root mean square.

        A few samples of a solver with jitter are fitted as well with no nugget as with one. The
        prior is even in the nugget's logarithm, and all else stays as fitted.
        """
        count = len(self.latent)
        spectrum, vectors = np.linalg.eigh(self.prior(self.samples[:count], self.samples[:count]))
        nuggets = np.geomspace(self.nugget, max(self.nugget, 1.0), _NUGGETS)[:, None]
        spectra = np.maximum(spectrum, 0) + nuggets
        variances = (np.square(self.latent @ vectors) / spectra).mean(1) + 1e-300
        log_likelihoods = -0.5 * (count * np.log(variances) + np.log(spectra).sum(1))
        weights = np.exp(log_likelihoods - log_likelihoods.max())
        return math.sqrt(weights @ (variances * nuggets[:, 0]) / weights.sum())

    def prior(self, points: Array, others: Array) -> Array:
        """The covariance before any run, in units of ``variance``."""
        lengths = self.hyper.lengths
        prior = self._kernel(cdist(points / lengths, others / lengths, "sqeuclidean"), False)[0]
        prior *= self._amplitude(points)[:, None] * self._amplitude(others)
        prior += (self._trend.terms(points) * self._term_variances) @ self._trend.terms(others).T
        prior += 1
        return prior

    def whiten(self, prior: Array) -> Array:
        """Rows of prior covariances with the samples, in the basis where those are independent."""
        whitened: Array = blas.dtrsm(1.0, self._factor, prior.T, lower=1).T
        return whitened

    def _place(self, samples: Array) -> None:
        self.samples, self._sample_amplitudes = samples, self._amplitude(samples)
        self._weighted_terms = self._trend.terms(samples) * self._term_variances
        # With these, squared distances to the samples take one matrix product.
        self._inverse_squares = self.hyper.lengths**-2.0
        weighted = samples * self._inverse_squares
        columns = [-2 * weighted, np.broadcast_to(self._inverse_squares, samples.shape)]
        self._distance_matrix = np.ascontiguousarray(np.concatenate(columns, axis=1).T)
        self._sample_norms = np.vecdot(weighted, samples)

    def _amplitude(self, points: Array) -> Array:
        # Held, so that a prediction far beyond the samples does not overflow.
        amplitude: Array = np.exp(np.minimum(points @ self._tilt, _LARGEST_LOG_AMPLITUDE))
        return math.sqrt(self.hyper.shares[0]) * amplitude

    def _correlate(self, points: Array, slope: bool) -> tuple[Array, Array]:
        squared = np.concatenate([points, points * points], axis=1) @ self._distance_matrix
        squared += self._sample_norms
        return self._kernel(squared, slope)

    def _add_trend(self, points: Array, local: Array) -> Array:
        total: Array = local + self._polynomial.value(points)
        return total + float(self._offset)

    def _kernel_gradient(self, points: Array, slopes: Array) -> Array:
        gradient: Array = slopes.sum(1)[:, None] * points - slopes @ self.samples
        gradient *= 2 * self._inverse_squares
        return gradient

    def _sd_parts(self, points: Array, with_slope: bool) -> tuple[Array, ...]:
        correlation, slope = self._correlate(points, with_slope)
        terms, amplitude = self._trend.terms(points), self._amplitude(points)
        prior = correlation * self._sample_amplitudes
        prior *= amplitude[:, None]
        prior += terms @ self._weighted_terms.T
        prior += 1
        whitened = self.whiten(prior)
        own = 1 + amplitude * amplitude + (terms * terms) @ self._term_variances
        left = np.maximum(own - np.vecdot(whitened, whitened), SMALLEST_NUGGET / 10)
        return np.sqrt(self.variance * left), whitened, correlation, slope, terms

"""A model of what the solver gave at one design, as a function of the scenario u.

Each row y, such as one wavelength's reflectance, is a Gaussian process around its prediction g:

    y(u) = b g(u) + r(u),   cov(r(u), r(v)) = s² (1 + u·v / d + w matern(|u - v| / (l √d)))

Tolerances are small, so most of a miss r is linear in the d sources. With b = 0 the surrogates are
ignored, which wins where they mislead. There are few runs, so b, w and l are not fitted: a short
list of models is averaged by their evidence (Hoeting et al. 1999), each with the posterior mean
of s² under a flat prior on log s.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from hpcrobust.analysis.verify.cases import Measurements
from hpcrobust.arrays import Array
from hpcrobust.surrogate.parts.correlations import matern52


class _Shape(NamedTuple):
    weight: float  # w: of the curved part, beside the linear one
    length: float  # l: in units of a source's half range

    def covariance(self, first: Array, second: Array) -> Array:
        size = first.shape[1]
        squared = cdist(first, second, "sqeuclidean") / (size * self.length**2)
        total: Array = 1 + first @ second.T / size + self.weight * matern52(squared, False)[0]
        return total


# From nearly linear to rough. The last is the model of jitter from a mesh.
_SHAPES = [_Shape(*s) for s in ((1e-3, 1), (0.03, 1), (1, 2), (1, 0.8), (3, 0.3), (1, 0.05))]
# Scenarios that are planned before any result assume a shape between those.
_PLANNING_SHAPE = _Shape(0.3, 0.8)
# The values of s² that are tried, as multiples of the best one for an exact solver.
_SCALES = 10.0 ** np.arange(-4, 1.1, 0.25)
_JITTER = 1e-9
# A scenario with less variance left than this repeats earlier ones.
_LEAST_VARIANCE = 1e3 * _JITTER
_TINY = 1e-150
# A model with less of the evidence than this in every row is not worth its time.
_LEAST_WEIGHT = 1e-3


class _Fit(NamedTuple):
    shape: _Shape
    trust: float  # b
    vectors: Array  # the covariance's eigenvectors, (cases, cases)
    gains: Array  # s² / (s² eigenvalue + noise²), (rows, cases)
    weights: Array  # of the mean, in the eigenvectors' basis, (rows, cases)
    scale: Array  # s², (rows,)
    log_evidence: Array  # (rows,)


class Correction:
    """Fitted to measurements (rows, cases) that are all finite."""

    def __init__(self, scenarios: Array, found: Measurements) -> None:
        self._scenarios = scenarios
        noise = np.square(found.noise).mean(1)
        fits = []
        for shape in _SHAPES:
            values, vectors = np.linalg.eigh(shape.covariance(scenarios, scenarios))
            for trust in (1.0, 0.0):
                misses = (found.measured - trust * found.predicted) @ vectors
                fitted = _fit(values.clip(0) + _JITTER, misses, noise)
                fits.append(_Fit(shape, trust, vectors, *fitted))
        shares = softmax([fit.log_evidence for fit in fits], axis=0)
        kept = shares.max(1) > _LEAST_WEIGHT
        self._fits = [fit for fit, keep in zip(fits, kept, strict=True) if keep]
        self._shares = (shares[kept] / shares[kept].sum(0))[..., None]

    def predict(self, scenarios: Array, predicted: Array) -> tuple[Array, Array]:
        """The mean and standard deviation (rows, m), given the surrogates' ``predicted`` values."""
        means, variances = np.empty((2, len(self._fits), *predicted.shape))
        known: dict[_Shape, Array] = {}
        for i, fit in enumerate(self._fits):
            if fit.shape not in known:
                known[fit.shape] = fit.vectors.T @ fit.shape.covariance(self._scenarios, scenarios)
            cross = known[fit.shape]
            prior = 1 + np.square(scenarios).mean(1) + fit.shape.weight
            means[i] = fit.trust * predicted + fit.weights @ cross
            variances[i] = fit.scale[:, None] * (prior - fit.gains @ np.square(cross)).clip(0)
        mean = (self._shares * means).sum(0)
        return mean, np.sqrt((self._shares * (variances + np.square(means - mean))).sum(0))


def _fit(eigenvalues: Array, misses: Array, noise: Array) -> tuple[Array, Array, Array, Array]:
    """The last four parts of a ``_Fit``, from misses (rows, cases) in the eigenvectors' basis."""
    squared = np.square(misses)
    likeliest = (squared / (eigenvalues + (noise[:, None] > 0) * eigenvalues.mean())).mean(1)
    scales = (likeliest + noise + _TINY) * _SCALES[:, None]
    variances = scales[..., None] * eigenvalues + noise[:, None]
    likelihoods = -0.5 * (squared / variances + np.log(variances)).sum(2)
    scale = (softmax(likelihoods, axis=0) * scales).sum(0)
    gains = 1 / (eigenvalues + (noise / scale)[:, None])
    return gains, gains * misses, scale, logsumexp(likelihoods, axis=0)


def spread_out(pool: Array, taken: Array, count: int) -> list[int]:
    """Indices of up to ``count`` scenarios that teach such a model most, whatever the results.

    Each in turn has the largest variance given those before, which is a pivoted Cholesky
    factorisation. Among corners this gives a nearly orthogonal two-level design.
    """
    points = np.concatenate([taken, pool])
    covariance = _PLANNING_SHAPE.covariance(points, points)
    chosen: list[int] = []
    for step in range(len(taken) + count):
        pivot = step if step < len(taken) else int(covariance.diagonal().argmax())
        if covariance[pivot, pivot] > _LEAST_VARIANCE:
            covariance -= np.outer(covariance[pivot], covariance[pivot] / covariance[pivot, pivot])
            chosen += [pivot - len(taken)] * (pivot >= len(taken))
    return chosen

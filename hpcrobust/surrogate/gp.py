"""Predictions with their errors and gradients (Rasmussen and Williams 2006, chapter 2):

    scores(z) = k(z)ᵀ K⁻¹ scores        variance(z) = k(z, z) - k(z)ᵀ K⁻¹ k(z)

The rows of E are the misses with which the latest runs follow from those before them, each over
the miss that the kernel expected. So errors are measured where the search is, and not averaged over
where it has been. One more output costs one more column of V.
"""

import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import blas, lapack

from hpcrobust.arrays import Array
from hpcrobust.surrogate.covariance import SMALLEST_NUGGET, Covariance, Expansion, Setting, cholesky
from hpcrobust.surrogate.hyperparameters import Hyperparameters
from hpcrobust.surrogate.rows import Observations
from hpcrobust.surrogate.warps import WARPS

# Blocks of this many kernel values stay in the processor's cache.
_BLOCK = 2**15


class Prediction(NamedTuple):
    """Outputs at some points, with what their errors and gradients need."""

    outputs: Array  # (k, m)
    slopes: Array  # (k, m) or (k, 1): of each output by its latent value
    at: Expansion


class GaussianProcess:
    """It predicts the last level. In ``rows``, gaps are filled with their predictions."""

    def __init__(self, rows: Observations, hyper: Hyperparameters, setting: Setting) -> None:
        self.hyper, self.setting, self.level = hyper, setting, setting.levels - 1
        self._covariance = Covariance(rows, hyper, setting)
        self._factor = cholesky(self._covariance.matrix())
        self.is_missing = np.isnan(rows.values)
        values = without_gaps(rows.values).T
        self.warp = WARPS[hyper.warp](values)
        latent = self.warp.to_latent(values).T
        if self.is_missing.any():
            latent = self._with_gaps_predicted(latent)
            values = np.where(self.is_missing.T, self.warp.to_outputs(latent.T), values)
        self.rows = rows._replace(values=values.T)
        self.basis = principal_components(latent)
        self.scores = latent @ self.basis.T
        self._whitened = self.whiten(self.scores.T).T
        self._solve()
        self.errors = self._measure_errors(self._whitened[rows.is_value])

    @property
    def values(self) -> dict[str, Array]:
        """The fitted numbers, with their starts for those that ``hyper`` lacks."""
        return self._covariance.values

    @property
    def nugget(self) -> float:
        return float(self._covariance.nuggets[-1])

    @property
    def element_errors(self) -> Array:
        """Each latent value's error where the variance is 1, shape (k,)."""
        errors: Array = np.linalg.norm(self.errors @ self.basis, axis=0)
        return errors

    @property
    def noise(self) -> Array:
        """Each output's standard deviation from run to run, at its typical value."""
        slopes = self.warp.slopes(np.median(self.rows.values, axis=0)[:, None])[:, 0]
        noise: Array = np.sqrt(self.nugget) * self.element_errors * slopes
        return noise

    @property
    def cost(self) -> float:
        """The mean over the outputs of the negative log likelihood, in their own units."""
        misfits = np.square(self._whitened @ self.basis).mean(0)
        if not (varies := misfits > 1e-200).any():
            return 0.0
        sizes = np.log(misfits[varies]) / 2
        sizes += np.log(self.warp.slopes(self.rows.values.T)[varies]).mean(1)
        return float(len(self.scores) * sizes.mean() + np.log(self._factor.diagonal()).sum())

    def mean(self, points: Array) -> Array:
        """The outputs (k, m). With a warp they are medians."""
        return self.warp.to_outputs(self.latent(points))

    def latent(self, points: Array) -> Array:
        size = max(_BLOCK // sum(map(len, self._coefficients)), 128)
        blocks = (points[start : start + size] for start in range(0, max(len(points), 1), size))
        scores = [self._scores(self._covariance.expand(block)) for block in blocks]
        latent: Array = self.basis.T @ np.concatenate(scores).T
        return latent

    def predict(self, points: Array, with_gradient: bool = False) -> Prediction:
        at = self._covariance.expand(points, with_gradient)
        outputs = self.warp.to_outputs(self.basis.T @ self._scores(at).T)
        return Prediction(outputs, self.warp.slopes(outputs), at)

    def mean_and_sd(self, points: Array) -> tuple[Array, Array]:
        """The outputs and their standard errors to first order, both (k, m)."""
        found = self.predict(points)
        sd = found.slopes * self.element_errors[:, None] * np.sqrt(self.variance(found))
        return found.outputs, sd

    def gradient(self, found: Prediction, by_score: Array) -> Array:
        """The gradient (m, d) of a sum of the scores, with a row of factors for each point."""
        by_features = [by_score @ own.T for own in self._coefficients]
        return self._covariance.pull_back(found.at, by_features, self.level)

    def variance(self, found: Prediction) -> Array:
        """The factor on EᵀE at each point."""
        return self._variance(found.at)[0]

    def variance_and_gradient(self, found: Prediction) -> tuple[Array, Array]:
        variance, whitened = self._variance(found.at)
        influence = blas.dtrsm(-2.0, self._factor, whitened.T, lower=1, trans_a=1)
        by_features = [own.T for own in self._covariance.coefficients(influence, self.level)[0]]
        return variance, self._covariance.pull_back(found.at, by_features, self.level, True)

    def covariance(self, points: Array, levels: Array | None = None) -> Array:
        """The factor on EᵀE (m, m) between the true values at these points and levels."""
        return self._given_rows(points, levels)[1]

    def covariance_between(self, points: Array, others: Array) -> Array:
        """The same between two sets of points, without that within either."""
        own = self._bound_to(others, np.full(len(others), self.level))
        left, right = (self._whitened_at(self._covariance.expand(z)) for z in (points, others))
        covariance: Array = own.with_rows(own.expand(points), self.level) - left @ right.T
        return covariance

    def sample(self, points: Array, count: int, rng: np.random.Generator) -> Array:
        """Joint samples (e, m, count), which are the factors on the rows of E."""
        covariance = self.covariance(points)
        # Pivoting copes with the near-singular covariance of close points, and stops early.
        rounding = max(SMALLEST_NUGGET / 10, 1e-9 * covariance.diagonal().max())
        factor, order, rank, _ = lapack.dpstrf(covariance.T, tol=rounding, lower=1, overwrite_a=1)
        root = np.empty((len(points), rank))
        root[order - 1] = np.tril(factor[:, :rank])
        samples: Array = root @ rng.standard_normal((len(self.errors), rank, count))
        return samples

    def with_pending(
        self, points: Array, levels: Array | None = None, rng: np.random.Generator | None = None
    ) -> Self:
        """As if runs at these points had returned the mean, so that only the variance changes: the
        Kriging believer (Ginsbourger, Le Riche and Carraro 2010). With ``rng`` they return a joint
        sample instead, and the mean among them is then a smooth sample of the posterior."""
        if not len(points):
            return self
        levels = np.full(len(points), self.level) if levels is None else levels
        whitened, remainder = self._given_rows(points, levels)
        remainder[np.diag_indices(len(points))] += self._covariance.nuggets[levels]
        other, known = copy.copy(self), len(self._factor)
        rows = self._covariance.rows.with_unknown(points, levels)
        other._covariance = Covariance(rows, self.hyper, self.setting)
        other._factor = np.zeros((len(rows.runs),) * 2, order="F")
        other._factor[:known, :known], other._factor[known:, :known] = self._factor, whitened
        other._factor[known:, known:] = cholesky(remainder)
        shape = len(points), len(self.errors)
        draws = rng.standard_normal(shape) if rng else np.zeros(shape)
        other._whitened = np.concatenate([self._whitened, draws @ self.errors])
        other._solve()
        return other

    def at_level(self, level: int) -> Self:
        """The same model, predicting another level."""
        other = copy.copy(self)
        other.level = level
        other._solve()
        return other

    def whiten(self, rows: Array) -> Array:
        """Vectors over the rows, in the basis where those are independent."""
        whitened: Array = blas.dtrsm(1.0, self._factor, rows.T, lower=1).T
        return whitened

    def leave_one_out(self) -> tuple[Array, Array, Array]:
        """The values of the last level's runs, their predictions from the other runs, and the
        errors of those, each (n, k) (Dubrule 1983). A run is left out with its derivatives."""
        count, first = len(self.scores), int(np.searchsorted(self.rows.levels, self.level))
        # The last level's rows come last, so their precision needs only that corner of the factor.
        inverse = lapack.dtrtri(self._factor[first:count, first:count], lower=1)[0]
        weights = inverse.T @ self._whitened[first:count]
        runs, starts, sizes = np.unique(self.rows.runs[first:], True, return_counts=True)
        variances = 1 / np.square(inverse[:, starts]).sum(0)
        misses = weights[starts] * variances[:, None]
        for i in np.flatnonzero(sizes > 1):
            own = slice(starts[i], starts[i] + sizes[i])
            row = np.linalg.pinv(inverse[:, own].T @ inverse[:, own], hermitian=True)[0]
            misses[i], variances[i] = row @ weights[own], row[0]
        predicted = self.warp.to_outputs(self.basis.T @ (self.scores[runs] - misses).T)
        sd = self.warp.slopes(predicted).T * self.element_errors * np.sqrt(variances)[:, None]
        return self.rows.values[runs], predicted.T, sd

    def residuals(self, count: int) -> Array:
        """The standardised residuals of the last runs: their misses from what the runs before
        predicted, over the errors that those stated."""
        whitened = self._whitened[: len(self.scores)][self.rows.is_value]
        expected = np.linalg.norm(self._measure_errors(whitened[:-count])) + 1e-10
        residuals: Array = np.linalg.norm(whitened[-count:], axis=1) / expected
        return residuals

    @cached_property
    def possible_nugget(self) -> float:
        """The jitter that the runs cannot rule out, as a nugget.

        A few runs of a solver with jitter are fitted as well without a nugget as with one. This is
        the posterior mean under a prior that is even in its logarithm. Many runs leave no doubt.
        """
        count, leading = len(self.scores), self.scores[:, -1]
        if count > self.setting.options.cheap_rows or not leading.any() or self.setting.levels > 1:
            return self.nugget
        vectors, roots, _ = np.linalg.svd(self._factor[:count, :count])
        more = np.geomspace(self.nugget, max(self.nugget, 1.0), 48)[:, None] - self.nugget
        variances = (np.square(leading @ vectors) / (roots**2 + more)).mean(1)
        log_likelihoods = -0.5 * (count * np.log(variances) + np.log(roots**2 + more).sum(1))
        shares = np.exp(log_likelihoods - log_likelihoods.max())
        noises = variances * (more[:, 0] + self.nugget)
        return float(shares @ noises / shares.sum() / variances[0])

    def _solve(self) -> None:
        weights = blas.dtrsm(1.0, self._factor, self._whitened, lower=1, trans_a=1)
        self._coefficients, self._constant = self._covariance.coefficients(weights, self.level)

    def _scores(self, at: Expansion) -> Array:
        scores = self._constant
        for part, coefficients in zip(at.parts, self._coefficients, strict=True):
            scores = scores + part.values @ coefficients
        return scores

    def _whitened_at(self, at: Expansion) -> Array:
        return self.whiten(self._covariance.with_rows(at, self.level))

    def _variance(self, at: Expansion) -> tuple[Array, Array]:
        whitened = self._whitened_at(at)
        left = self._covariance.variance(at, self.level) - np.vecdot(whitened, whitened)
        return np.maximum(left, SMALLEST_NUGGET / 10), whitened

    def _bound_to(self, points: Array, levels: Array) -> Covariance:
        return Covariance(Observations.of(points, points[:, :0], levels), self.hyper, self.setting)

    def _given_rows(self, points: Array, levels: Array | None) -> tuple[Array, Array]:
        """The points' whitened covariance with the rows, and what is left of their own."""
        levels = np.full(len(points), self.level) if levels is None else levels
        whitened = self.whiten(self._covariance.with_rows(self._covariance.expand(points), levels))
        return whitened, self._bound_to(points, levels).prior() - whitened @ whitened.T

    def _measure_errors(self, whitened: Array) -> Array:
        """E, with its largest direction first."""
        latest = whitened[-self.setting.options.latest_runs :]
        _, sizes, directions = np.linalg.svd(latest / np.sqrt(len(latest)), full_matrices=False)
        if stated := stated_variances(self.setting, self.warp.spread[:, 0], self.nugget).sum():
            sizes = sizes + 1e-100
            sizes *= np.sqrt(stated) / np.linalg.norm(sizes)
        errors: Array = sizes[:, None] * directions
        return errors

    def _with_gaps_predicted(self, latent: Array) -> Array:
        """A gap that holds its own prediction leaves every other prediction as it was."""
        precision = lapack.dpotrs(self._factor, np.eye(len(latent)), lower=1)[0]
        patterns, owners = np.unique(self.is_missing.T, axis=0, return_inverse=True)
        for i, gaps in enumerate(patterns):
            pull = precision[gaps] @ latent[:, owners == i]
            latent[np.ix_(gaps, owners == i)] -= np.linalg.lstsq(precision[gaps][:, gaps], pull)[0]
        return latent


def stated_variances(setting: Setting, spreads: Array, nugget: float) -> Array:
    """The latent variances at which the nugget is the stated noise. They are 0 if none is stated,
    or if it is so faint that it is lost in the smallest nugget."""
    if setting.noise == "fit" or setting.noise < 1e-5 * spreads.min():
        return np.zeros(len(spreads))
    variances: Array = (setting.noise / spreads) ** 2 / nugget
    return variances


def without_gaps(values: Array) -> Array:
    """Each NaN replaced by a middle value of its column, or by 0 if there is none."""
    if not (is_missing := np.isnan(values)).any():
        return values
    middles = np.sort(values, axis=0)[(~is_missing).sum(0) // 2, np.arange(values.shape[1])]
    return np.where(is_missing, np.nan_to_num(middles), values)


def principal_components(latent: Array) -> Array:
    """Orthonormal rows that span those of ``latent`` but for rounding error, the largest last."""
    count, size = latent.shape
    if size <= count:
        variances, vectors = np.linalg.eigh(latent.T @ latent)
    else:
        variances, rows = np.linalg.eigh(latent @ latent.T)
        vectors = np.linalg.qr(latent.T @ rows[:, ::-1])[0][:, ::-1]
    basis: Array = vectors[:, variances >= 1e-13 * variances[-1]].T
    return np.ascontiguousarray(basis if variances[-1] > 0 else basis[:1])

"""Predictions of the last level, from values and derivatives at every level."""

import copy

import numpy as np
from scipy.linalg import blas, lapack

from hpcrobust.arrays import Array
from hpcrobust.surrogate.aided.covariance import (
    Link,
    SlopeErrors,
    couplings,
    covariance_parts,
    join_parts,
)
from hpcrobust.surrogate.aided.observations import AidedRuns, Observations
from hpcrobust.surrogate.likelihood import SMALLEST_NUGGET, cholesky
from hpcrobust.surrogate.shared.posterior import (
    Prediction,
    SharedHyperparameters,
    SharedPosterior,
    principal_components,
)

# The errors are measured on the latest values of the last level: so many at most, and filled up
# to so many from the level below.
_MOST_LATEST, _FEWEST_LATEST = 24, 10


class AidedPosterior(SharedPosterior):
    """``samples`` and ``values`` are those of the last level."""

    def __init__(
        self, runs: AidedRuns, hyper: SharedHyperparameters, links: list[Link], errors: SlopeErrors
    ) -> None:
        self.hyper, self.links, self.nugget = hyper, links, links[-1].nugget
        self._runs, self._slope_errors = runs, errors
        is_last = runs.levels == len(links) - 1
        self.samples, self.values = runs.samples[is_last], runs.values[is_last]
        self._centre = hyper.warp(runs.samples)[0].mean(0)
        self._observe(runs.samples, runs.known, runs.levels)
        targets, self._offset, self._spread, _ = self._rows.targets(runs)
        self.basis = principal_components(targets)
        self.scores = targets @ self.basis.T
        whitened = self.whiten(self.scores.T).T
        self.weights = blas.dtrsm(1.0, self._factor, whitened, lower=1, trans_a=1)
        count = int(np.clip(len(self.values), _FEWEST_LATEST, _MOST_LATEST))
        latest = whitened[self._rows.is_value][-count:]
        self.errors = np.asarray(np.linalg.qr(latest / np.sqrt(len(latest)), mode="r"))

    def with_pending(self, points: Array, levels: Array | None = None) -> "AidedPosterior":
        """Only the values of pending runs are believed. By default they are of the last level."""
        if not len(points):
            return self
        runs, believer = self._runs, copy.copy(self)
        levels = np.full(len(points), len(self.links) - 1) if levels is None else levels
        padding = [(0, len(points)), (0, 0)]
        samples = np.concatenate([runs.samples, points])
        believer._observe(samples, np.pad(runs.known, padding), np.append(runs.levels, levels))
        believer.weights = np.pad(self.weights, padding)
        return believer

    def at_level(self, level: int) -> "AidedPosterior":
        """The same model, predicting another level."""
        other = copy.copy(self)
        other._aim_at(level)
        return other

    def variance_removed(self, points: Array) -> Array:
        """By how much a run at each point would lower the last level's variance there, for a run
        at each level: cov(f, f_l)² / (var(f_l) + nugget_l), shape (L, m)."""
        at = [self.at_level(level).predict(points) for level in range(len(self.links))]
        whitened = np.array([self.whiten(each.prior) for each in at])
        sizes = np.vecdot(at[0].scaled, at[0].scaled) * self.hyper.linear
        constant, trend, bend = couplings(self.links)
        prior = (constant + bend)[..., None] + trend[..., None] * sizes
        posterior = prior - np.einsum("amn,bmn->abm", whitened, whitened)
        nuggets = np.array([[link.nugget] for link in self.links])
        own = np.maximum(posterior.diagonal().T, 0) + nuggets + SMALLEST_NUGGET
        removed: Array = np.square(posterior[-1]) / own
        return removed

    def leave_one_out(self) -> tuple[Array, Array]:
        """A run is left out with its derivatives. Runs of other levels at its point stay in."""
        misses, variances = self._misses()
        misses = misses * self._spread
        predicted = self.values * np.exp(-misses) if self.hyper.is_log else self.values - misses
        sd = self._slopes(predicted.T).T * self.element_errors * np.sqrt(variances)[:, None]
        return predicted, sd

    def _misses(self) -> tuple[Array, Array]:
        """The standardised leave-one-out errors (n, k), and their variances' factors (n,)."""
        count = len(self.scores)
        owners = self._rows.runs[:count]
        # The last level's rows come last, so their precision needs only that corner of the factor.
        first = int(np.searchsorted(owners, len(self._runs.levels) - len(self.values)))
        inverse = lapack.dtrtri(self._factor[first:count, first:count], lower=1)[0]
        misses, variances = [], []
        for run in np.unique(owners[first:]):
            own = np.flatnonzero(owners[first:] == run)
            row = np.linalg.pinv(inverse[:, own].T @ inverse[:, own], hermitian=True)[0]
            misses.append(row @ self.weights[first + own])
            variances.append(row[0])
        return np.array(misses) @ self.basis, np.array(variances)

    def without_cheap_runs(self) -> "AidedPosterior":
        """The same model, had there been runs of the last level only."""
        runs = self._runs.subset(self._runs.levels == len(self.links) - 1)
        return AidedPosterior(runs, self.hyper, self.links, self._slope_errors)

    def _observe(self, samples: Array, known: Array, levels: Array) -> None:
        self._rows = rows = Observations(samples, known, self.hyper, self._centre)
        self._levels = levels[rows.runs]
        matrix = join_parts(covariance_parts(rows), rows, levels, self.links, self._slope_errors)
        self._factor = cholesky(matrix, SMALLEST_NUGGET)[0]
        self._aim_at(len(self.links) - 1)

    def _aim_at(self, level: int) -> None:
        factors = couplings(self.links)[:, level]
        constant, trend, self._bends = factors[:, self._levels]
        self._constants = constant * self._rows.is_value
        self._features = self.hyper.linear * trend[:, None] * self._rows.features
        self._own_level = factors[0, level] + factors[2, level]
        self._own_trend = factors[1, level] * self.hyper.linear

    def _prior(self, scaled: Array, with_slope: bool = False) -> tuple[Array, Array]:
        prior, slope = self._rows.correlations_with(scaled, with_slope)
        if len(self.links) > 1:
            prior *= self._bends
        prior += scaled @ self._features.T
        prior += self._constants
        return prior, slope

    def _prior_gradient(self, at: Prediction, factors: Array) -> Array:
        radial, *tangential = at.kernel_slope * (factors * self._bends)
        by_scaled = radial.sum(1)[:, None] * at.scaled - radial @ self._rows.places
        by_scaled += factors @ self._features
        if tangential:
            by_scaled += tangential[0] @ self._rows.directions
        gradient: Array = by_scaled @ self.hyper.transform.T * at.rates
        return gradient

    def variance_and_gradient(self, at: Prediction) -> tuple[Array, Array]:
        variance, gradient = super().variance_and_gradient(at)
        excess = self._own_trend - self.hyper.linear
        return variance, gradient + 2 * excess * at.scaled @ self.hyper.transform.T * at.rates

    def _variance(self, at: Prediction) -> tuple[Array, Array]:
        whitened = self.whiten(at.prior)
        own = self._own_level + self._own_trend * np.vecdot(at.scaled, at.scaled)
        return np.maximum(own - np.vecdot(whitened, whitened), SMALLEST_NUGGET / 10), whitened

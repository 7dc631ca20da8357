"""The covariance of the rows: the kernel's parts, the levels of fidelity and the noise.

The kernel is 1 + the sum of its parts, whose shares add up to 1. Each level is a multiple of the
one below, plus a discrepancy with a share of each of those (Kennedy and O'Hagan 2000):

    f_l = scale_l f_(l-1) + d_l,    cov(d_l) = the sum of discrepancy_(l, part) · part

An adjoint is seldom the exact derivative of the values. Our model is that it is the derivative of
f + e plus white noise, where e has the covariance of f times ``bias``. So gradients that agree with
each other, but not with the values, cannot pull the model off the values.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from hpcrobust.arrays import Array
from hpcrobust.surrogate.hyperparameters import Hyperparameters, Parameter
from hpcrobust.surrogate.log_inputs import LogInputs
from hpcrobust.surrogate.options import ModelOptions, Noise
from hpcrobust.surrogate.parts import PARTS
from hpcrobust.surrogate.parts.base import Features
from hpcrobust.surrogate.rows import SLOPE_STEP, Observations

SMALLEST_NUGGET = 1e-13
# The largest for a solver that is said to be exact, whose nugget only absorbs jitter.
_LARGEST_JITTER = 1e-3
# Noise must earn its place, so that a sharp peak is not explained away.
_NUGGET_PRIOR = 0.2
# The prior's standard deviations: of a level's scale about 1, and of its discrepancies' logarithms
# about their mean.
_SCALE_SD, _DISCREPANCY_SD = 0.5, 2.0


class Setting(NamedTuple):
    """What a model is given beside its rows."""

    options: ModelOptions = ModelOptions()
    noise: Noise = 0.0  # in the outputs' units
    logs: LogInputs | None = None  # the inputs that may be taken in logarithms
    levels: int = 1


class Expansion(NamedTuple):
    """The features of some points, for each part."""

    parts: list[Features]
    rates: Array | float  # of the points as the parts take them, by the points


class Covariance:
    """``adopt`` changes the fitted numbers in place, since a fit tries many on the same rows."""

    def __init__(self, rows: Observations, hyper: Hyperparameters, setting: Setting) -> None:
        self.rows, self._logs = rows, setting.logs if hyper.has_log_inputs else None
        points = self._logs(rows.points)[0] if self._logs else rows.points
        parts = (kind(points, hyper, setting.options) for kind in PARTS)
        self.parts = [part for part in parts if part.first_shares]
        self._is_slope = ~rows.is_value
        self._is_level = np.eye(setting.levels)[rows.levels]
        self.parameters = self._declare(setting)
        self._priors = np.array([p.share_prior for p in self.parts for _ in p.first_shares])
        values = {name: each.start.copy() for name, each in self.parameters.items()}
        for name in values.keys() & hyper.values.keys():
            known = hyper.values[name][: len(values[name])]
            values[name][: len(known)] = known
        self.adopt(values)

    def _declare(self, setting: Setting) -> dict[str, Parameter]:
        shares = [share for part in self.parts for share in part.first_shares]
        is_exact, upper = setting.noise == 0, np.ones(setting.levels - 1)
        ends = math.log(SMALLEST_NUGGET), math.log(_LARGEST_JITTER if is_exact else 10)
        first = np.full(setting.levels, math.log(1e-12 if is_exact else 1e-3))
        parameters = {
            "shares": Parameter(np.array(shares), -30.0, 3.0),
            "nuggets": Parameter(first, *ends),
        }
        for part in self.parts:
            parameters |= part.parameters
        if upper.size:
            parameters["scales"] = Parameter(upper, -10.0, 10.0, unit=0.03)
            parameters["discrepancies"] = Parameter(
                np.repeat(-5 * upper, len(self.parts) + 1), -24.0, 6.0
            )
        if self._is_slope.any():
            parameters["slope_noise"] = Parameter(np.array([-10.0]), -18.0, 2.0)
            parameters["slope_bias"] = Parameter(np.array([-10.0]), -18.0, 4.0)
        return parameters

    def adopt(self, values: dict[str, Array]) -> None:
        self.values, self.nuggets = values, np.exp(values["nuggets"])
        self._shares = np.exp(values["shares"]) / np.exp(values["shares"]).sum()
        start = 0
        for part in self.parts:
            part.adopt(self._shares[start : start + len(part.first_shares)], values)
            start += len(part.first_shares)
        # The factors between any two levels: on each part, and then the constant's covariance.
        self._couplings = np.ones((len(self.parts) + 1, 1, 1))
        if self.has_levels:
            self._carried = np.linalg.inv(np.eye(len(self.nuggets)) - np.diag(values["scales"], -1))
            own = values["discrepancies"].reshape(-1, len(self.parts) + 1).T
            self._amplitudes = np.exp(np.pad(own, [(0, 0), (1, 0)]))
            self._couplings = (self._carried * self._amplitudes[:, None]) @ self._carried.T

    @property
    def has_levels(self) -> bool:
        return len(self.nuggets) > 1

    def expand(self, points: Array, with_gradient: bool = False) -> Expansion:
        points, rates = self._logs(points) if self._logs else (points, 1.0)
        return Expansion([part.features(points, with_gradient) for part in self.parts], rates)

    def with_rows(self, at: Expansion, levels: Array | int) -> Array:
        """The covariance (m, N) of values at these points and levels with the rows."""
        pairs = zip(self.parts, at.parts, strict=True)
        return self._join([part.to_rows(features.values) for part, features in pairs], levels)

    def variance(self, at: Expansion, level: int) -> Array:
        *factors, constant = self._couplings[:, level, level]
        pairs = zip(factors, at.parts, strict=True)
        variance: Array = constant + sum(factor * part.variance() for factor, part in pairs)
        return variance

    def coefficients(self, weights: Array, level: int) -> tuple[list[Array], Array]:
        """``with_rows(at, level) @ weights`` as factors on each part's features, and a constant."""
        *factors, constant = self._couplings[:, level, self.rows.levels]
        pairs = zip(self.parts, factors, strict=True)
        return [part.to_features(own[:, None] * weights) for part, own in pairs], constant @ weights

    def pull_back(
        self, at: Expansion, by_features: list[Array], level: int, with_variance: bool = False
    ) -> Array:
        """From derivatives by the features to those by the points, plus that of ``variance``."""
        factors = self._couplings[:-1, level, level] * with_variance
        each = zip(at.parts, by_features, factors.tolist(), strict=True)
        gradient, *others = (part.pull_back(by, factor) for part, by, factor in each)
        return sum(others, gradient) * at.rates

    def prior(self) -> Array:
        """The covariance (N, N) of the true values at the rows."""
        self._matrices = [part.matrix() for part in self.parts]
        return self._join(self._matrices, self.rows.levels)

    def matrix(self) -> Array:
        """The covariance of what was observed."""
        matrix: Array = self.prior()
        rows = self.rows
        if "slope_bias" not in self.values:
            matrix.flat[:: len(matrix) + 1] += self.nuggets[rows.levels]
            return matrix
        self._bias = np.exp(self.values["slope_bias"]) * self._steps(self._steps(matrix).T)
        self._is_same_run = rows.runs[:, None] == rows.runs
        # A derivative's row is made from its run's value, so it shares that value's noise.
        matrix += self._bias + self._is_same_run * self.nuggets[rows.levels]
        matrix[self._is_slope, self._is_slope] += self._slope_noise + SMALLEST_NUGGET
        return matrix

    def derivatives(self, by_matrix: Array) -> dict[str, Array]:
        """From derivatives by the last ``matrix`` to those by the fitted numbers."""
        found, by_nugget = {}, by_matrix.diagonal()
        if "slope_bias" in self.values:
            by_nugget = np.vecdot(by_matrix, self._is_same_run)
            found["slope_noise"] = self._slope_noise * (by_matrix.diagonal() @ self._is_slope)
            found["slope_bias"] = np.array([np.vdot(by_matrix, self._bias)])
            by_bias = self._from_steps(self._from_steps(by_matrix).T)
            by_matrix = by_matrix + np.exp(self.values["slope_bias"]) * by_bias
        found["nuggets"] = self.nuggets * (by_nugget @ self._is_level)
        by_parts = [by_matrix] * len(self.parts)
        if self.has_levels:
            found |= self._by_levels(by_matrix)
            by_parts = [by_matrix * own for own in self._factors(self.rows.levels)[:-1]]
        pairs = zip(self.parts, by_parts, strict=True)
        by_shares, by_values = zip(*(part.derivatives(by) for part, by in pairs), strict=True)
        by_share = np.concatenate(by_shares)
        found["shares"] = self._shares * (by_share - self._shares @ by_share)
        return found | {name: value for own in by_values for name, value in own.items()}

    def penalty(self) -> tuple[float, dict[str, Array]]:
        """The fitted numbers' negative log prior, with the derivatives."""
        value = _NUGGET_PRIOR * self.values["nuggets"].sum() - self._priors @ np.log(self._shares)
        found = {
            "shares": self._priors.sum() * self._shares - self._priors,
            "nuggets": 0 * self.nuggets + _NUGGET_PRIOR,
        }
        if self.has_levels:
            off = (self.values["scales"] - 1) / _SCALE_SD
            value, found["scales"] = value + off @ off / 2, off / _SCALE_SD
            # A few runs cannot tell a trend from a bend, and this keeps both in the model.
            logs = self.values["discrepancies"].reshape(len(off), -1)
            apart = (logs - logs.mean(1, keepdims=True)).ravel() / _DISCREPANCY_SD
            value, found["discrepancies"] = value + apart @ apart / 2, apart / _DISCREPANCY_SD
        for part in self.parts:
            own, derivatives = part.penalty()
            value, found = value + own, found | derivatives
        return float(value), found

    @property
    def _slope_noise(self) -> Array:
        noise: Array = SLOPE_STEP**2 * np.exp(self.values["slope_noise"])
        return noise

    def _factors(self, levels: Array | int) -> list[Array]:
        return [own[:, self.rows.levels][levels] for own in self._couplings]

    def _join(self, matrices: list[Array], levels: Array | int) -> Array:
        """The parts' covariances and the constant's, summed, from these levels to the rows'."""
        *factors, constant = self._factors(levels) if self.has_levels else [self._couplings[-1]]
        if factors:
            matrices = [matrix * own for matrix, own in zip(matrices, factors, strict=True)]
        total: Array = matrices[0] + constant
        for matrix in matrices[1:]:
            total += matrix
        return total

    def _by_levels(self, by_matrix: Array) -> dict[str, Array]:
        by_parts = [*(by_matrix * matrix for matrix in self._matrices), by_matrix]
        by_couplings = np.array([self._is_level.T @ by @ self._is_level for by in by_parts])
        upper = self._carried.T[1:] @ by_couplings
        by_amplitudes = self._amplitudes[:, 1:] * np.vecdot(upper, self._carried.T[1:])
        by_scales = 2 * np.vecdot(upper, self._couplings[:, :-1]).sum(0)
        return {"scales": by_scales, "discrepancies": by_amplitudes.T.ravel()}

    def _steps(self, matrix: Array) -> Array:
        """Each row less that of its run's value."""
        steps: Array = matrix - matrix[self.rows.runs]
        return steps

    def _from_steps(self, by_steps: Array) -> Array:
        """The transpose of ``_steps``."""
        firsts, by_rows = np.flatnonzero(~self._is_slope), by_steps.copy()
        by_rows[firsts] -= np.add.reduceat(by_steps, firsts)
        return by_rows


def cholesky(matrix: Array, least: float = 0.0) -> Array:
    """The lower factor of ``matrix + least * I``, with more added until there is one."""
    diagonal = matrix.diagonal().copy()
    while math.isfinite(least):
        matrix.flat[:: len(matrix) + 1] = diagonal + least
        factor, failed = lapack.dpotrf(matrix.T, lower=1)
        if not failed:
            lower: Array = factor
            return lower
        least = max(10 * least, SMALLEST_NUGGET)
    raise FloatingPointError("the covariance is not finite")

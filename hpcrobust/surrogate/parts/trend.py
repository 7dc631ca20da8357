"""The polynomial trend: Legendre terms in each input, and products of two.

Terms come in groups, each with its own share of the kernel, so the evidence can switch a group off.
The groups are a, a², a·b, a³, a⁴ and a²·b.
"""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.surrogate.hyperparameters import Hyperparameters
from hpcrobust.surrogate.options import ModelOptions
from hpcrobust.surrogate.parts.base import Features, Part


class TrendTerms(NamedTuple):
    """Each is the product of two rows of the table [1, P1(z), P2(z), P3(z), P4(z)]."""

    first: Array
    second: Array
    groups: Array
    variances: Array  # that give each group a variance of 1 over the cube


@cache
def trend_terms(size: int, most: int) -> TrendTerms:
    """Whole groups in turn, while they are no more than ``most`` terms."""
    one, (a, square, cube, fourth) = np.zeros(size, int), 1 + np.arange(4 * size).reshape(4, size)
    pairs, others = np.triu_indices(size, 1), np.nonzero(~np.eye(size, dtype=bool))
    first = [a, square, a[pairs[0]], cube, fourth, square[others[0]]]
    second = [one, one, a[pairs[1]], one, one, a[others[1]]]
    counts = np.array([*map(len, first)])
    groups = np.repeat(np.arange(len(counts)), counts)
    variances = (np.array([3, 5, 9, 7, 9, 15]) / np.maximum(counts, 1))[groups]
    kept = (counts.cumsum() <= most)[groups]
    return TrendTerms(
        np.hstack(first)[kept], np.hstack(second)[kept], groups[kept], variances[kept]
    )


class Trend(Part):
    first_shares: tuple[float, ...] = (-1.0, -1.0, -1.0, -3.0, -3.0, -3.0)

    def __init__(self, points: Array, hyper: Hyperparameters, options: ModelOptions) -> None:
        super().__init__(points, hyper, options)
        self.terms = trend_terms(points.shape[1], options.trend_terms)
        kept = hyper.terms or self.terms.groups < hyper.trend_groups
        self.terms = TrendTerms(*(part[kept] for part in self.terms))
        self.first_shares = self.first_shares[: self.terms.groups.max(initial=-1) + 1]
        rows = np.arange(1, 1 + 4 * points.shape[1])[:, None]
        self._to_table = 1.0 * (rows == np.append(self.terms.first, self.terms.second))
        self._placing = self._to_table[: points.shape[1], : len(self.terms.first)].copy()
        self.at_rows = self.features(points, False).values

    def adopt(self, shares: Array, values: dict[str, Array]) -> None:
        self._variances = shares[self.terms.groups] * self.terms.variances

    def features(self, points: Array, with_gradient: bool) -> Features:
        if len(self.first_shares) == 1:
            return self._linear_features(points)
        z = np.ascontiguousarray(points.T)
        square = z * z
        higher = 1.5 * square - 0.5, (2.5 * square - 1.5) * z, (4.375 * square - 3.75) * square
        table = np.concatenate([np.ones((1, len(points))), z, *higher])
        table[-len(z) :] += 0.375
        first, second = table.take(self.terms.first, 0), table.take(self.terms.second, 0)
        values = np.multiply(first, second, out=None if with_gradient else first).T

        def pull_back(by_values: Array, by_variance: float) -> Array:
            if by_variance:
                by_values = by_values + 2 * by_variance * self._variances * values
            by_factors = np.concatenate([by_values.T * second, by_values.T * first])
            by = (self._to_table @ by_factors).reshape(4, *z.shape)
            odd = by[0] + (7.5 * square - 1.5) * by[2]
            gradient: Array = odd + z * (3 * by[1] + (17.5 * square - 7.5) * by[3])
            return gradient.T

        return Features(values, pull_back, lambda: np.square(values) @ self._variances)

    def _linear_features(self, points: Array) -> Features:
        """The same without the table, which takes most of the time."""
        placing = self._placing
        values = points @ placing

        def pull_back(by_values: Array, by_variance: float) -> Array:
            if by_variance:
                by_values = by_values + 2 * by_variance * self._variances * values
            return np.asarray(by_values @ placing.T)

        return Features(values, pull_back, lambda: np.square(values) @ self._variances)

    def to_rows(self, features: Array) -> Array:
        covariance: Array = (features * self._variances) @ self.at_rows.T
        return covariance

    def to_features(self, weights: Array) -> Array:
        coefficients: Array = self._variances[:, None] * (self.at_rows.T @ weights)
        return coefficients

    def matrix(self) -> Array:
        scaled = self.at_rows * np.sqrt(self._variances)
        matrix: Array = scaled @ scaled.T
        return matrix

    def derivatives(self, by_matrix: Array) -> tuple[Array, dict[str, Array]]:
        by_term = np.vecdot(self._by_term, self._by_term @ by_matrix) * self.terms.variances
        return np.bincount(self.terms.groups, by_term, len(self.first_shares)), {}

    @cached_property
    def _by_term(self) -> Array:
        return np.ascontiguousarray(self.at_rows.T)

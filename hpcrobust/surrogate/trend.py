"""The polynomial trend: Legendre terms in each input, and products of two inputs.

Terms come in groups, each with its own prior variance, so the evidence can switch a group off.
The groups are the four degrees of one input, then a·b, then a²·b.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array

DEGREE = 4
GROUPS = DEGREE + 2
# Past this many inputs no affordable campaign could tell the a²·b terms apart.
_MOST_INPUTS_FOR_CUBIC = 12

# Row k holds the coefficients of 1, z, z², ... in the Legendre polynomial of degree k + 1.
_LEGENDRE = np.array(
    [[0, 1, 0, 0, 0], [-0.5, 0, 1.5, 0, 0], [0, -1.5, 0, 2.5, 0], [0.375, 0, -3.75, 0, 4.375]]
)


class Polynomial(NamedTuple):
    """A sum of terms, collected for quick evaluation: one for all points, or one for each."""

    powers: Array  # (5, ..., d): coefficients of each input's powers
    products: Array  # (..., d, d): symmetric, of a·b
    cubic: Array  # (..., d, d): of a²·b

    def value(self, points: Array) -> Array:
        powers = self.powers
        inner = (powers[4] * points + powers[3]) * points + powers[2] + points @ self.cubic.T
        inner = inner * points + powers[1] + 0.5 * (points @ self.products)
        value: Array = np.vecdot(inner, points) + powers[0].sum()
        return value

    def gradient(self, points: Array) -> Array:
        powers, cubic = self.powers, self.cubic
        inner = (4 * powers[4] * points + 3 * powers[3]) * points
        inner += 2 * (powers[2] + _times(points, cubic.swapaxes(-1, -2)))
        gradient: Array = inner * points + powers[1] + _times(points, self.products)
        return gradient + _times(points * points, cubic)


def _times(rows: Array, matrices: Array) -> Array:
    product: Array = rows @ matrices if matrices.ndim == 2 else (rows[:, None] @ matrices)[:, 0]
    return product


class Trend:
    """The terms for ``dimension`` inputs. Use ``trend_for``, which keeps one of each size."""

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self._first, self._second = np.triu_indices(dimension, 1)
        cubic = ~np.eye(dimension, dtype=bool) & (dimension <= _MOST_INPUTS_FOR_CUBIC)
        self._squared, self._plain = np.nonzero(cubic)
        sizes = np.array([dimension] * DEGREE + [len(self._first), len(self._plain)])
        self.group = np.repeat(np.arange(GROUPS), sizes)
        # Scales each group to unit variance over the cube.
        self.norm: Array = (np.array([3, 5, 7, 9, 9, 15]) / np.maximum(sizes, 1))[self.group]

    def variances(self, chosen: Sequence[int] | None) -> Array:
        """Each term's prior variance within its group: of all terms, or only of those chosen."""
        if chosen is None:
            return self.norm
        variances = np.zeros_like(self.norm)
        variances[list(chosen)] = self.norm[list(chosen)]
        return variances

    def terms(self, points: Array) -> Array:
        """Every term at every point, shape (m, terms)."""
        rows = np.ascontiguousarray(points.T)
        square = rows * rows
        second = 1.5 * square - 0.5
        third, fourth = (2.5 * square - 1.5) * rows, (4.375 * square - 3.75) * square + 0.375
        mixed = [rows[self._first] * rows[self._second], second[self._squared] * rows[self._plain]]
        return np.concatenate([rows, second, third, fourth, *mixed]).T

    def collect(self, coefficients: Array) -> Polynomial:
        """The polynomial with these coefficients of the terms, shape (..., terms)."""
        size, batch = self.dimension, coefficients.shape[:-1]
        start, end = DEGREE * size, DEGREE * size + len(self._first)
        single = coefficients[..., :start].reshape(*batch, DEGREE, size)
        powers = (_LEGENDRE.T @ single).swapaxes(0, -2)
        products, cubic = np.zeros((2, *batch, size, size))
        products[..., self._first, self._second] = coefficients[..., start:end]
        products[..., self._second, self._first] = coefficients[..., start:end]
        cubic[..., self._squared, self._plain] = coefficients[..., end:]
        powers[1] -= 0.5 * cubic.sum(-2)
        return Polynomial(powers, products, 1.5 * cubic)


@cache
def trend_for(dimension: int) -> Trend:
    return Trend(dimension)

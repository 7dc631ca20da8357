"""The polynomial trend: Legendre terms in each input, and products of two inputs.

Terms come in groups, each with its own prior variance, so the evidence can switch a group off.
"""

from functools import cache

import numpy as np

from hpcrobust.arrays import Array

DEGREE = 4
GROUPS = DEGREE + 1

# Row k holds the coefficients of 1, z, z², ... in the Legendre polynomial of degree k + 1.
_LEGENDRE = np.array(
    [[0, 1, 0, 0, 0], [-0.5, 0, 1.5, 0, 0], [0, -1.5, 0, 2.5, 0], [0.375, 0, -3.75, 0, 4.375]]
)


class Trend:
    """The terms for ``dimension`` inputs. Use ``trend_for``, which keeps one of each size."""

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self._first, self._second = np.triu_indices(dimension, 1)
        sizes = np.array([dimension] * DEGREE + [len(self._first)])
        self.group = np.repeat(np.arange(GROUPS), sizes)
        # Scales each group to unit variance over the cube.
        self.norm = (np.array([3, 5, 7, 9, 9]) / np.maximum(sizes, 1))[self.group]

    def terms(self, points: Array) -> Array:
        """Every term at every point, shape (m, terms)."""
        square = points * points
        products = points[:, self._first] * points[:, self._second]
        cubic, quartic = (2.5 * square - 1.5) * points, (4.375 * square - 3.75) * square + 0.375
        return np.concatenate([points, 1.5 * square - 0.5, cubic, quartic, products], axis=1)

    def collect(self, coefficients: Array) -> tuple[Array, Array]:
        """Coefficients of terms as those of powers, (5, ..., d), and of products, (..., d, d)."""
        split, batch = DEGREE * self.dimension, coefficients.shape[:-1]
        single = coefficients[..., :split].reshape(*batch, DEGREE, self.dimension)
        products = np.zeros((*batch, self.dimension, self.dimension))
        products[..., self._first, self._second] = coefficients[..., split:]
        products[..., self._second, self._first] = coefficients[..., split:]
        return (_LEGENDRE.T @ single).swapaxes(0, -2), products


@cache
def trend_for(dimension: int) -> Trend:
    return Trend(dimension)


def polynomial(points: Array, powers: Array, products: Array) -> Array:
    """The value of one collected polynomial at each point."""
    inner = ((powers[4] * points + powers[3]) * points + powers[2]) * points + powers[1]
    inner += 0.5 * (points @ products)
    value: Array = np.vecdot(inner, points) + powers[0].sum()
    return value


def polynomial_gradient(points: Array, powers: Array, products: Array) -> Array:
    """The gradient of one collected polynomial, or of one for each point."""
    inner = ((4 * powers[4] * points + 3 * powers[3]) * points + 2 * powers[2]) * points + powers[1]
    mixed = points @ products if products.ndim == 2 else np.vecdot(products, points[:, None])
    gradient: Array = inner + mixed
    return gradient

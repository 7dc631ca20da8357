"""Correlations as functions of the squared distance in length scales.

With r that distance, they are exp(-r² / 2), (1 + √5 r + 5 r² / 3) exp(-√5 r) and
(1 + √3 r) exp(-√3 r) (Rasmussen and Williams 2006, section 4.2).

Each overwrites its argument, since the search spends most of its time here. With ``slope`` it
also returns the derivative by the squared distance.
"""

from collections.abc import Callable

import numpy as np

from hpcrobust.arrays import Array

Kernel = Callable[[Array, bool], tuple[Array, Array]]

# Correlations below about 1e-30 are held there: subnormal numbers make BLAS crawl.
_LARGEST_EXPONENT = 70.0


def gaussian(squared: Array, slope: bool) -> tuple[Array, Array]:
    squared *= -0.5
    value = np.exp(np.maximum(squared, -_LARGEST_EXPONENT, out=squared), out=squared)
    return value, -0.5 * value if slope else value


def matern52(squared: Array, slope: bool) -> tuple[Array, Array]:
    reach, decay = _reach_and_decay(squared, 5.0)
    first_order = (reach + 1) * decay
    reach *= reach
    reach *= decay
    reach *= 1 / 3
    reach += first_order
    return reach, -5 / 6 * first_order if slope else reach


def matern32(squared: Array, slope: bool) -> tuple[Array, Array]:
    reach, decay = _reach_and_decay(squared, 3.0)
    reach += 1
    reach *= decay
    return reach, -1.5 * decay if slope else reach


def _reach_and_decay(squared: Array, factor: float) -> tuple[Array, Array]:
    squared *= factor
    reach = np.sqrt(np.abs(squared, out=squared), out=squared)
    np.minimum(reach, _LARGEST_EXPONENT, out=reach)
    return reach, np.exp(-reach)


KERNELS: dict[str, Kernel] = {"gaussian": gaussian, "matern52": matern52, "matern32": matern32}

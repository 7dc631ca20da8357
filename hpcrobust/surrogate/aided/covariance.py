"""How levels of fidelity and inexact gradients enter the covariance.

Each level is a multiple of the one below, plus a discrepancy (Kennedy and O'Hagan 2000):

    f_l = scale_l f_(l-1) + d_l,    cov(d_l) = constant_l + trend_l · linear · p·p' + bend_l · k

An adjoint is seldom the exact derivative of the values. Our model is that it is the derivative of
f + e plus white noise, where e has the covariance of f times ``bias``. So gradients that agree with
each other, but not with the values, cannot pull the model off the values.
"""

from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.surrogate.aided.observations import Observations


class Link(NamedTuple):
    """One level, given those below it. The defaults are those of the first."""

    nugget: float
    scale: float = 0.0
    constant: float = 1.0
    trend: float = 1.0
    bend: float = 1.0


class SlopeErrors(NamedTuple):
    """Variances, as shares of the kernel's."""

    noise: float
    bias: float


def couplings(links: list[Link]) -> Array:
    """The factors between any two levels on the constant, the trend and the kernel: (3, L, L)."""
    carried = np.eye(len(links))
    for level, link in enumerate(links[1:], 1):
        carried[level] += link.scale * carried[level - 1]
    amplitudes = np.array([[link.constant, link.trend, link.bend] for link in links]).T
    factors: Array = (carried * amplitudes[:, None]) @ carried.T
    return factors


def covariance_parts(rows: Observations) -> list[Array]:
    """The constant's, the trend's and the kernel's part, each (N, N)."""
    is_value = rows.is_value.astype(float)
    trend = rows.hyper.linear * rows.features @ rows.features.T
    return [np.outer(is_value, is_value), trend, rows.correlations()]


def join_parts(
    parts: list[Array], rows: Observations, levels: Array, links: list[Link], errors: SlopeErrors
) -> Array:
    """The covariance of the rows, whose runs have these ``levels``."""
    own = levels[rows.runs]
    if len(links) > 1:
        parts = [
            part * factors.take(own, 1).take(own, 0)
            for part, factors in zip(parts, couplings(links), strict=True)
        ]
    matrix: Array = parts[0] + parts[1]
    matrix += parts[2]
    if rows.has_slopes:
        is_slope = (~rows.is_value).astype(float)
        matrix *= 1 + np.outer(errors.bias * is_slope, is_slope)
    nuggets = np.array([link.nugget for link in links])[own]
    matrix[np.diag_indices(len(own))] += np.where(rows.is_value, nuggets, errors.noise)
    return matrix

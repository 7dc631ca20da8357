"""What the fits of this folder share."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import fmin_l_bfgs_b

from hpcrobust.arrays import Array
from hpcrobust.surrogate.likelihood import SMALLEST_NUGGET, cholesky


def profile_likelihood(
    covariance: Array, targets: Array, earlier: Array | float = 0.0, earlier_rows: int = 0
) -> tuple[float, Array, Array]:
    """The mean over the outputs of (N log(yᵀK⁻¹y / N) + log det K) / 2, with its derivatives by K
    and by y. Rows on which these are conditional add their ``earlier`` yᵀK⁻¹y and their number."""
    factor = cholesky(covariance, SMALLEST_NUGGET)[0]
    weights = lapack.dpotrs(factor, targets, lower=1)[0]
    count = len(targets) + earlier_rows
    variances = np.maximum(((weights * targets).sum(0) + earlier) / count, 1e-20)
    value = 0.5 * count * np.log(variances).mean() + np.log(factor.diagonal()).sum()
    by_target = weights / (variances * len(variances))
    inverse = lapack.dpotri(factor, lower=1, overwrite_c=1)[0]
    by_covariance = inverse + inverse.T - by_target @ weights.T
    by_covariance[np.diag_indices(len(targets))] -= inverse.diagonal()
    return float(value), by_covariance / 2, by_target


def descend(
    function: Callable[[Array], tuple[float, Array]],
    starts: Sequence[Array],
    bounds: Sequence[tuple[float, float]],
    evaluations: int,
    rate: float,
) -> tuple[float, Array]:
    """The least value that L-BFGS-B meets from the best of the starts, and where. Its first step
    is ``rate`` times the gradient."""
    best = (math.inf, starts[0])
    seen: dict[bytes, tuple[float, Array]] = {}

    def scaled(vector: Array) -> tuple[float, Array]:
        nonlocal best
        if (key := vector.tobytes()) not in seen:
            seen[key] = function(vector)
        value, gradient = seen[key]
        if value < best[0]:
            best = (value, vector.copy())
        return rate * value, rate * gradient

    for start in starts:
        scaled(np.clip(start, *np.transpose(bounds)))
    fmin_l_bfgs_b(scaled, best[1], bounds=bounds, maxfun=evaluations, maxls=5, factr=1e11)
    return best

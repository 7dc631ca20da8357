"""The likelihood of several outputs that share one covariance, each at a variance of its own."""

import numpy as np
from scipy.linalg import lapack

from hpcrobust.arrays import Array


def profile_likelihood(
    factor: Array, targets: Array, earlier: Array | float = 0.0, earlier_rows: int = 0
) -> tuple[float, Array, Array]:
    """The mean over the outputs of (N log(yᵀK⁻¹y / N) + log det K) / 2, with its derivatives by K
    and by y. ``factor`` is the Cholesky factor of K, and is overwritten.

    Rows on which these are conditional add their ``earlier`` yᵀK⁻¹y and their number.
    """
    weights = lapack.dpotrs(factor, targets, lower=1)[0]
    count = len(targets) + earlier_rows
    variances = np.maximum(((weights * targets).sum(0) + earlier) / count, 1e-20)
    value = 0.5 * count * np.log(variances).mean() + np.log(factor.diagonal()).sum()
    by_target = weights / (variances * len(variances))
    inverse = lapack.dpotri(factor, lower=1, overwrite_c=1)[0]
    by_covariance = inverse + inverse.T - by_target @ weights.T
    by_covariance[np.diag_indices(len(targets))] -= inverse.diagonal()
    return float(value), by_covariance / 2, by_target

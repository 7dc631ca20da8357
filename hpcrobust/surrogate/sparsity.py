"""Find the few trend terms that explain the outputs, by sparse Bayesian learning (Tipping 2001)."""

import math

import numpy as np
from scipy.linalg import lapack

from hpcrobust.arrays import Array
from hpcrobust.surrogate.covariance import cholesky
from hpcrobust.surrogate.hyperparameters import Hyperparameters
from hpcrobust.surrogate.options import ModelOptions
from hpcrobust.surrogate.parts.trend import Trend, trend_terms

_ROUNDS = 30


def select_terms(points: Array, latent: Array, options: ModelOptions) -> list[int] | None:
    """The terms that matter for latent values (n, k), or None if they are too many to be sparse."""
    trend = Trend(points, Hyperparameters(), options)
    terms, variances = trend.at_rows, trend.terms.variances.copy()
    kept, leftover = np.arange(len(variances)), 1e-2
    for _ in range(_ROUNDS):
        factor = cholesky((terms * variances) @ terms.T + 1, leftover)
        whitened = lapack.dtrtrs(factor, np.hstack([terms, latent]), lower=1)[0]
        own, targets = whitened[:, : len(kept)], whitened[:, len(kept) :]
        strength = np.vecdot(own.T, own.T) + 1e-300
        variances *= np.square(targets.T @ own).mean(0) / strength
        # The leftover shrinks only as fast as the terms fit the data.
        misfit = leftover * lapack.dpotrs(factor, latent, lower=1)[0]
        leftover = min(leftover, max(3 * float(np.mean(misfit * misfit)), leftover / 2, 1e-9))
        alive = variances * strength > 1e-3
        terms, variances, kept = terms[:, alive], variances[alive], kept[alive]
    is_sparse = 0 < len(kept) <= min(0.75 * len(latent), 0.6 * len(trend.terms.groups))
    return kept.tolist() if is_sparse else None


def log_choices(terms: list[int], size: int, options: ModelOptions) -> float:
    """The log of the number of ways to choose as many terms: the evidence that a choice costs."""
    total = len(trend_terms(size, options.trend_terms).groups)
    return math.log(total * math.comb(total, len(terms)))

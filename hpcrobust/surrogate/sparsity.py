"""Find the few trend terms that explain an output, by sparse Bayesian learning (Tipping 2001)."""

import math

import numpy as np
from scipy.linalg import lapack

from hpcrobust.arrays import Array
from hpcrobust.surrogate.likelihood import cholesky
from hpcrobust.surrogate.trend import trend_for

_ROUNDS = 30
_FAINTEST = 1e-9


def select_terms(samples: Array, latent: Array) -> list[int] | None:
    """Indices of the terms that matter, or None if they are too many to call sparse."""
    trend = trend_for(samples.shape[1])
    terms, variances = trend.terms(samples), trend.norm.copy()
    kept, leftover = np.arange(len(variances)), 1e-2
    for _ in range(_ROUNDS):
        factor, _ = cholesky((terms * variances) @ terms.T + 1, leftover)
        whitened = lapack.dtrtrs(factor, np.column_stack([terms, latent]), lower=1)[0]
        strength = np.vecdot(whitened.T, whitened.T)[:-1] + 1e-300
        variances *= np.abs(whitened[:, -1] @ whitened[:, :-1]) ** 2 / strength
        # The leftover shrinks only as fast as the terms fit the data.
        misfit = leftover * lapack.dpotrs(factor, latent, lower=1)[0]
        leftover = min(leftover, max(3 * float(np.mean(misfit * misfit)), leftover / 2, _FAINTEST))
        alive = variances * strength > 1e-3
        terms, variances, kept = terms[:, alive], variances[alive], kept[alive]
    sparse = 0 < len(kept) <= min(0.75 * len(latent), 0.6 * len(trend.norm))
    return kept.tolist() if sparse else None


def log_choices(terms: list[int] | None, dimension: int) -> float:
    """The log of the number of ways to choose so many terms: the evidence that a choice costs."""
    if terms is None:
        return 0.0
    total = len(trend_for(dimension).norm)
    return math.log(total * math.comb(total, len(terms)))

"""The signs that a solver threw away when it returned the size of a deviation, y = |g|.

The likeliest signs s make s·y smoothest: they minimise (s·y)ᵀ K⁻¹ (s·y). That is a binary
quadratic problem, as in phase retrieval, so the search is a heuristic, and it is ours. Whole
clusters of runs must change sign together, which no single flip does. So it starts from many
smooth patterns, and descends on a blurred model before the sharp one.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from hpcrobust.arrays import Array
from hpcrobust.surrogate.likelihood import cholesky

# More starts miss fewer patterns, and take longer.
_STARTS = 96
_BLURRING_NUGGETS = (3e-2, 3e-3)
_MOST_FLIPS = 40
# A plane is sought through so many runs for each of its terms. Fewer fit it with any signs.
_RUNS_PER_TERM = 4
# Beside the plane's variance: that of its bending, and of the jitter.
_BENDING, _JITTER = 0.1, 1e-3


def likeliest_signs(
    prior: Array, nugget: float, sizes: Array, present: Array, rng: np.random.Generator
) -> Array:
    """Signs for ``sizes``, given the ``prior`` covariance of the runs. None is less likely than
    the ``present`` ones."""
    draws = cholesky(prior.copy(), _BLURRING_NUGGETS[-1] ** 2)[0]
    draws = np.tril(draws) @ rng.standard_normal((len(sizes), _STARTS))
    levels = np.take_along_axis(draws, rng.integers(len(sizes), size=(1, _STARTS)), axis=0)
    signs = np.where(draws >= levels, 1.0, -1.0)
    # Two starts in three reverse a part of the present pattern.
    signs[:, _STARTS // 3 :] *= present[:, None]
    for blur in _BLURRING_NUGGETS:
        if blur > nugget:
            _descend(_form(prior, blur, sizes), signs[:, : 2 * _STARTS // 3])
    signs = np.column_stack([present, signs])
    form = _form(prior, nugget, sizes)
    _descend(form, signs)
    best: Array = signs[:, (signs * (form @ signs)).sum(0).argmin()]
    return best


def signs_outwards(points: Array, sizes: Array, rng: np.random.Generator) -> Array:
    """Signs from no earlier fit, for runs in the order of their distance from one place.

    Those of the nearest make them nearly a plane. Each later run takes the sign that the runs
    before it predict.
    """

    def prior(count: int) -> Array:
        scaled = points[:count] - points[0]
        scaled /= 2 * np.abs(scaled).max(0) + 1e-9
        bending = _BENDING * np.exp(-cdist(scaled, scaled, "sqeuclidean"))
        return np.asarray(1 + scaled @ scaled.T + bending)

    core = min(_RUNS_PER_TERM * (points.shape[1] + 1), len(sizes))
    signs = np.ones(len(sizes))
    signs[:core] = likeliest_signs(prior(core), _JITTER, sizes[:core], signs[:core], rng)
    for i in range(core, len(sizes)):
        covariance = prior(i + 1)
        weights = np.linalg.solve(covariance[:i, :i] + _JITTER * np.eye(i), (signs * sizes)[:i])
        signs[i] = np.copysign(1.0, covariance[i, :i] @ weights)
    return signs


def _form(prior: Array, nugget: float, sizes: Array) -> Array:
    """The matrix of the misfit as a function of the signs, without its constant diagonal."""
    factor = np.tril(lapack.dtrtri(cholesky(prior.copy(), nugget)[0], lower=1)[0]) * sizes
    form: Array = factor.T @ factor
    np.fill_diagonal(form, 0)
    return form


def _descend(form: Array, signs: Array) -> None:
    """Flip the sign that gains most in each column, until none gains."""
    columns, pull = np.arange(signs.shape[1]), form @ signs
    for _ in range(_MOST_FLIPS):
        rows = (signs * pull).argmax(0)
        gains = signs[rows, columns] * pull[rows, columns] > 0
        if not gains.any():
            return
        steps = -2 * signs[rows, columns] * gains
        signs[rows, columns] += steps
        pull += form[:, rows] * steps

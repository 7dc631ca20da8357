"""Fit each level of fidelity to those below it, one at a time (Le Gratiet and Garnier 2014).

The kernel is given. With m and S the mean and covariance of the level below at this level's rows,
given all rows below, this level's rows are N(scale m, scale² S + cov(d) + nugget I).
"""

import numpy as np
from scipy.linalg import blas

from hpcrobust.arrays import Array
from hpcrobust.surrogate.aided.covariance import (
    Link,
    SlopeErrors,
    covariance_parts,
    join_parts,
)
from hpcrobust.surrogate.aided.observations import AidedRuns, Observations
from hpcrobust.surrogate.descent import descend
from hpcrobust.surrogate.likelihood import SMALLEST_NUGGET, cholesky
from hpcrobust.surrogate.shared.fit import INDEPENDENT_COLUMNS, fitted_columns
from hpcrobust.surrogate.shared.likelihood import profile_likelihood
from hpcrobust.surrogate.shared.posterior import SharedHyperparameters

# The vector holds the scale, and the logarithms of the nugget, constant, trend and bend.
_FIRST = np.array([1.0, -14.0, -4.0, -5.0, -5.0])
_UNRELATED = np.array([0.0, -10.0, 0.0, 0.0, 0.0])
_BOUNDS = [(-10.0, 10.0), (-26.0, 0.0), *[(-24.0, 6.0)] * 3]
# The prior's standard deviations: of the scale about 1, and of the three amplitudes' logarithms
# about their mean. A few runs cannot tell a trend from a bend, and this keeps both in the model.
_SCALE_SD, _AMPLITUDE_SD = 0.5, 1.5
_EVALUATIONS = 20
# No descent leaves a tiny nugget, where the likelihood is flat, so it also starts from this one.
_ROUGH_NUGGET = -8.0
# The likelihood is far sharper in the scale than in the logarithms, so it moves in these units.
_SCALE_UNIT = 0.03


def fit_links(
    runs: AidedRuns, hyper: SharedHyperparameters, errors: SlopeErrors, earlier: list[Link]
) -> list[Link]:
    """A link for each level. ``earlier`` ones, if there are any, are a start."""
    links = [Link(hyper.nugget)]
    chosen = fitted_columns(runs.values)
    runs = runs.columns(chosen if chosen.size else np.arange(1))
    rows = Observations(runs.samples, runs.known, hyper, hyper.warp(runs.samples)[0].mean(0))
    parts, targets, own = covariance_parts(rows), rows.targets(runs)[0], runs.levels[rows.runs]
    for level in range(1, runs.levels[-1] + 1):
        below, here = np.flatnonzero(own < level), np.flatnonzero(own == level)
        # This level's rows as if they were exact ones of the level below.
        matrix = join_parts(parts, rows, np.minimum(runs.levels, level - 1), links, errors)
        matrix[here, here] -= links[-1].nugget * rows.is_value[here]
        factor = cholesky(matrix[np.ix_(below, below)], SMALLEST_NUGGET)[0]
        whitened, across = (
            blas.dtrsm(1.0, factor, part, lower=1)
            for part in (targets[below], matrix[np.ix_(below, here)])
        )
        terms = [np.diag(rows.is_value[here] * 1.0), *(p[np.ix_(here, here)] for p in parts)]
        spread = matrix[np.ix_(here, here)] - across.T @ across
        starts = [_FIRST, _UNRELATED, np.append([1.0, _ROUGH_NUGGET], _FIRST[2:])]
        if level < len(earlier):
            nugget, scale, *amplitudes = earlier[level]
            starts.append(np.append(scale, np.log([nugget, *amplitudes])))
        links.append(
            _maximise(targets[here], across.T @ whitened, spread, np.array(terms), whitened, starts)
        )
    return links


def _maximise(
    targets: Array, mean: Array, spread: Array, terms: Array, below: Array, starts: list[Array]
) -> Link:
    weight, misfit = min(targets.shape[1], INDEPENDENT_COLUMNS), np.square(below).sum(0)

    def cost(vector: Array) -> tuple[float, Array]:
        scale, amplitudes = vector[0], np.exp(vector[1:])
        matrix = scale**2 * spread + np.tensordot(amplitudes, terms, 1)
        value, by_matrix, by_target = profile_likelihood(
            cholesky(matrix, SMALLEST_NUGGET)[0], targets - scale * mean, misfit, len(below)
        )
        by_scale = 2 * scale * np.vdot(by_matrix, spread) - np.vdot(by_target, mean)
        gradient = weight * np.append(by_scale, amplitudes * np.tensordot(terms, by_matrix))
        off = np.array([scale - 1, 0, *(vector[2:] - vector[2:].mean())])
        pull = off / np.square([_SCALE_SD, 1, *[_AMPLITUDE_SD] * 3])
        return weight * value + off @ pull / 2, gradient + pull

    units = np.array([_SCALE_UNIT, 1, 1, 1, 1])

    def stretched(vector: Array) -> tuple[float, Array]:
        value, gradient = cost(vector * units)
        return value, gradient * units

    bounds = [(low / unit, high / unit) for (low, high), unit in zip(_BOUNDS, units, strict=True)]
    found = descend(stretched, [s / units for s in starts], bounds, _EVALUATIONS, len(targets) / 2)
    scale, *logs = found[1] * units
    nugget, constant, trend, bend = np.exp(logs).tolist()
    return Link(nugget, float(scale), constant, trend, bend)

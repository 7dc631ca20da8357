"""Fit the kernel to runs with gradients.

Under the kernel k(|(z - z') T|²) a gradient has a covariance proportional to T Tᵀ. So the shape of
T is read from the solver's own gradients, as the root of their covariance. Its size, the linear
term, the nugget and the gradients' errors maximise the marginal likelihood.
"""

from dataclasses import replace

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.surrogate.aided.covariance import Link, SlopeErrors, covariance_parts, join_parts
from hpcrobust.surrogate.aided.observations import AidedRuns, Observations
from hpcrobust.surrogate.descent import descend
from hpcrobust.surrogate.likelihood import SMALLEST_NUGGET, cholesky
from hpcrobust.surrogate.log_inputs import LogInputs
from hpcrobust.surrogate.shared.fit import (
    INDEPENDENT_COLUMNS,
    SharedFitState,
    alternatives_to,
    could_be_log,
    fitted_columns,
    typical_log_length,
)
from hpcrobust.surrogate.shared.likelihood import profile_likelihood
from hpcrobust.surrogate.shared.posterior import SharedHyperparameters
from hpcrobust.surrogate.spacing import farthest_first

# The vector holds the logarithms of the length, the nugget, the linear term, and the gradients'
# noise and bias.
_FIRST = (-12.0, 0.0, -10.0, -10.0)
_BOUNDS = [(-4.0, 5.0), (-26.0, 0.0), (-10.0, 6.0), (-22.0, 2.0), (-22.0, 4.0)]
# No descent leaves a tiny error, where the likelihood is flat, so it also starts from this one.
_INEXACT = -7.0
_EVALUATIONS, _STEP = 6, 1e-5
# A refit is due once the results have grown by this factor, or by so many.
_GROWTH_BEFORE_REFIT, _RUNS_BEFORE_REFIT = 1.2, 8
# A fit costs the cube of its rows. It takes so many derivatives, or those of so many runs.
_SLOPES_FITTED, _FEWEST_RUNS_FITTED, _MOST_SLOPES_FITTED = 140, 10, 400
# The metric gets this share of the mean gradient's direction, and this share of every direction.
# The second grows while there are few runs, whose gradients cannot span all that matters.
_MEAN_SHARE, _RIDGE, _RIDGE_PER_RUN = 0.1, 0.02, 0.5


def fit_to_slopes(
    runs: AidedRuns, nearness: Array, state: SharedFitState, results: int, logs: LogInputs | None
) -> tuple[SharedHyperparameters, SlopeErrors]:
    """Bring ``state`` up to date, given so many ``results`` in all. ``runs`` are of one level, and
    the likelihood starts from that with the least ``nearness``."""
    size = runs.samples.shape[1]
    if not state.vector:
        state.vector = [typical_log_length(size), *_FIRST]
    if state.is_log and runs.values.min() <= 0:
        state.is_log, state.runs = False, 0
    chosen = fitted_columns(np.concatenate([runs.values - runs.values[0], runs.slopes]))
    if not chosen.size:
        return _hyperparameters(state, np.eye(size), logs)
    suits_log, runs = could_be_log(runs.values), runs.columns(chosen)
    if results >= min(state.runs + _RUNS_BEFORE_REFIT, _GROWTH_BEFORE_REFIT * state.runs):
        is_fitted = _runs_to_fit(runs, nearness)
        choices, others = [state], alternatives_to(state, suits_log, logs is not None)
        choices.append(others[state.alternatives % len(others)])
        fits = [
            _maximise(runs.subset(is_fitted), _metric_root(runs, choice, logs), choice, logs)
            for choice in choices
        ]
        best = min(range(len(fits)), key=lambda i: fits[i][0])
        vector = fits[best][1].round(3).tolist()
        vars(state).update(vars(replace(choices[best], vector=vector, runs=results)))
        state.alternatives += 1
    return _hyperparameters(state, _metric_root(runs, state, logs), logs)


def _runs_to_fit(runs: AidedRuns, nearness: Array) -> Array:
    """A mask of the runs that the likelihood can afford. Those that crowd around an optimum would
    set the lengths by their own small distances, so they are spread over all with gradients."""
    size = runs.samples.shape[1]
    most = np.clip(_FEWEST_RUNS_FITTED * size, _SLOPES_FITTED, _MOST_SLOPES_FITTED)
    order, is_fitted = np.argsort(nearness, kind="stable"), np.zeros(len(nearness), bool)
    is_fitted[order] = (runs.known[order].sum(1) + 1).cumsum() <= most + _FEWEST_RUNS_FITTED
    with_slopes = order[runs.known[order].any(1)]
    count = int(is_fitted[with_slopes].sum())
    is_fitted[with_slopes] = False
    is_fitted[with_slopes[farthest_first(runs.samples[with_slopes], count)]] = True
    return is_fitted


def _hyperparameters(
    state: SharedFitState, root: Array, logs: LogInputs | None
) -> tuple[SharedHyperparameters, SlopeErrors]:
    length, nugget, linear, noise, bias = np.exp(state.vector).tolist()
    warp = logs if state.has_log_inputs else None
    hyper = SharedHyperparameters(state.kernel, root / length, linear, nugget, state.is_log, warp)
    return hyper, SlopeErrors(noise, bias)


def _metric_root(runs: AidedRuns, state: SharedFitState, logs: LogInputs | None) -> Array:
    """The symmetric root of the gradients' covariance, scaled to a mean eigenvalue of 1. An input
    with no derivative is taken to matter as much as the others do on average."""
    size, known = runs.samples.shape[1], runs.known
    gradients = np.zeros((*known.shape, runs.values.shape[1]))
    gradients[known] = runs.slopes
    if state.is_log:
        gradients /= runs.values[:, None]
    if state.has_log_inputs and logs:
        gradients /= logs(runs.samples)[1][..., None]
    gradients /= np.abs(gradients).max((0, 1)) + 1e-300
    mean = gradients.sum(0) / np.maximum(known.sum(0), 1)[:, None]
    centred = (gradients - mean) * known[..., None]
    metric = _outer(centred, np.square(centred).sum((0, 1)) + 1e-12)
    metric += _MEAN_SHARE * _outer(mean[None], np.square(mean).sum(0) + 1e-12)
    metric *= known.any(0).sum() / (metric.trace() + 1e-300)
    metric += np.diag(~known.any(0) + _RIDGE + _RIDGE_PER_RUN * size / known.any(1).sum() ** 2)
    strengths, vectors = np.linalg.eigh(metric * size / metric.trace())
    root: Array = (vectors * np.sqrt(strengths)) @ vectors.T
    return root


def _outer(gradients: Array, sizes: Array) -> Array:
    """The mean over the outputs of the sum of g gᵀ over the runs, each divided by its size."""
    rows = (gradients / np.sqrt(sizes * len(sizes))).swapaxes(1, 2).reshape(-1, gradients.shape[1])
    outer: Array = rows.T @ rows
    return outer


def _maximise(
    runs: AidedRuns, root: Array, start: SharedFitState, logs: LogInputs | None
) -> tuple[float, Array]:
    """The least cost for each output, and the vector that gives it."""
    weight = min(runs.values.shape[1], INDEPENDENT_COLUMNS)
    typical, levels = typical_log_length(len(root)), np.zeros(len(runs.samples), int)

    def build(vector: Array) -> tuple[Observations, list[Array], Array, SlopeErrors]:
        hyper, errors = _hyperparameters(replace(start, vector=vector.tolist()), root, logs)
        rows = Observations(runs.samples, runs.known, hyper, hyper.warp(runs.samples)[0].mean(0))
        parts = covariance_parts(rows)
        return rows, parts, join_parts(parts, rows, levels, [Link(hyper.nugget)], errors), errors

    def cost(vector: Array) -> tuple[float, Array]:
        rows, (_, trend, bend), matrix, errors = build(vector)
        change = (build(vector + _STEP * np.eye(len(vector))[0])[2] - matrix) / _STEP
        targets, *_, jacobian = rows.targets(runs)
        factor = cholesky(matrix, SMALLEST_NUGGET)[0]
        value, by_matrix, by_target = profile_likelihood(factor, targets)
        is_slope = (~rows.is_value).astype(float)
        by_trend = by_matrix * trend
        # A derivative's target grows in proportion to the length.
        gradient = [
            np.vdot(by_matrix, change) + is_slope @ np.vecdot(by_target, targets) - is_slope.sum(),
            rows.hyper.nugget * by_matrix.diagonal() @ rows.is_value,
            by_trend.sum() + errors.bias * is_slope @ by_trend @ is_slope,
            errors.noise * by_matrix.diagonal() @ is_slope,
            errors.bias * is_slope @ (by_trend + by_matrix * bend) @ is_slope,
        ]
        off = vector[0] - typical
        gradient[0] += off / weight
        return value + jacobian + off * off / (2 * weight), np.array(gradient)

    first = np.array(start.vector)
    starts = [first]
    if first[-1] < _INEXACT - 2:
        starts.append(np.append(first[:-1], _INEXACT))
    value, vector = descend(
        cost, starts, _BOUNDS, _EVALUATIONS, (len(runs.slopes) + len(levels)) / 4
    )
    return value + start.handicap, vector

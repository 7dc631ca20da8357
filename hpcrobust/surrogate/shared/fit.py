"""Fit the kernel that a group of outputs shares.

The length scales, the linear term and the nugget maximise the mean marginal likelihood of a few
of the outputs. The nugget is always fitted, so a mesh's steps and jitter are smoothed.

The length scales apply after a metric that is learned from the model's own gradients g:
M = mean(g gᵀ), as in recursive feature machines (Radhakrishnan, Beaglehole, Pandit and Belkin
2024). An element of a spectrum bends along a few combinations of the inputs, seldom along one
input, and M finds those combinations. In a round bowl it only finds the way that the search came,
so the evidence may switch it off.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.distance import cdist

from hpcrobust.arrays import Array
from hpcrobust.surrogate.descent import descend
from hpcrobust.surrogate.kernels import KERNELS
from hpcrobust.surrogate.likelihood import cholesky
from hpcrobust.surrogate.log_inputs import LogInputs
from hpcrobust.surrogate.shared.likelihood import profile_likelihood
from hpcrobust.surrogate.shared.posterior import SharedHyperparameters, SharedPosterior, standardise

# The likelihood is taken on so many outputs, which count as at most so many independent ones.
_COLUMNS, INDEPENDENT_COLUMNS = 6, 3
_EVALUATIONS = 8
# A refit is due after so many new results, or once they have grown by this factor.
_RUNS_BEFORE_REFIT, _GROWTH_BEFORE_REFIT = 8, 1.1
# Metric and length scales depend on each other, so a cold start alternates between them.
_COLD_PASSES = 3
_TYPICAL_LENGTH = 0.7  # for one input
_FIRST_LOG_NUGGET = -10.0
_JITTER_LOG_NUGGETS, _JITTER_LENGTHENING = (-14.0, -8.0), 0.3
_LENGTH_BOUNDS, _NUGGET_BOUNDS, _LINEAR_BOUNDS = (-4.0, 5.0), (-26.0, 0.0), (-10.0, 6.0)
# The metric is the root of I + d² M / ridge, with M scaled to a mean eigenvalue of 1. A smaller
# ridge trusts the gradients more, which pays the more, the more inputs there are. Only the leading
# directions are kept, as they are stored.
_RIDGE, _DIRECTIONS, _DECIMALS = 12.0, 10, 2
# The metric starts to count at the first of these runs per input, and counts fully at the second.
_METRIC_FROM, _METRIC_FULLY = 2.0, 6.0
# Evidence, in nats for each output, that a logarithm or a rougher kernel must add.
_HANDICAP = 3.0
# And for each run, a rougher kernel. Runs that crowd around a design favour it a little even on a
# smooth output, whose slopes it then gives less well.
_ROUGH_HANDICAP = 0.15
_LEAST_RATIO_FOR_LOG = 3.0
# In search of ripples, each input is tried with its log length shorter by each of these.
_SHORTER = (1.2, 2.2)
# Up to so many samples a fit is cheap, and every refit tries an alternative.
_FEW_SAMPLES = 128


@dataclass
class SharedFitState:
    """The hyperparameters, which the next fit starts from."""

    kernel: str = "gaussian"
    is_log: bool = False
    has_log_inputs: bool = False
    has_metric: bool = True
    vector: list[float] = field(default_factory=list)  # logs of lengths, nugget and linear term
    directions: list[list[float]] = field(default_factory=list)  # D, with the metric I + DᵀD
    runs: int = 0  # how many results there were at the last refit; 0 asks for a cold start
    refits: int = 0
    alternatives: int = 0  # how many have been tried
    seeks_ripples: bool = False  # whether each refit also starts afresh from one short length

    @property
    def handicap(self) -> float:
        return _HANDICAP * (self.is_log + self.has_log_inputs + (self.kernel != "gaussian"))

    def hyperparameters(self, logs: LogInputs | None = None) -> SharedHyperparameters:
        *lengths, nugget, linear = np.exp(self.vector)
        transform = _metric_root(self.directions, len(lengths)) / lengths
        warp = logs if self.has_log_inputs else None
        return SharedHyperparameters(self.kernel, transform, linear, nugget, self.is_log, warp)


def fit_shared(
    samples: Array,
    values: Array,
    state: SharedFitState,
    runs: int,
    logs: LogInputs | None = None,
    may_log: bool = True,
) -> SharedPosterior:
    """Fit outputs (n, k), and bring ``state`` up to date. ``runs`` counts all results so far.
    The inputs are taken through ``logs``, and with ``may_log`` the outputs in logarithms, if the
    evidence prefers that."""
    size = samples.shape[1]
    if not state.vector:
        state.vector = [typical_log_length(size)] * size + [_FIRST_LOG_NUGGET, 0.0]
    if state.is_log and values.min() <= 0:
        state.is_log, state.runs = False, 0
    due = min(state.runs + _RUNS_BEFORE_REFIT, _GROWTH_BEFORE_REFIT * state.runs)
    if runs >= due and (chosen := fitted_columns(values)).size:
        for _ in range(1 if state.runs else _COLD_PASSES):
            _refit(samples, values[:, chosen], state, may_log and could_be_log(values), logs)
        state.runs = runs
    return SharedPosterior(samples, values, state.hyperparameters(logs))


def fitted_columns(values: Array) -> Array:
    """A few of the outputs that vary."""
    varying = np.flatnonzero(np.ptp(values, axis=0) > 0)
    return varying.take(np.linspace(0, varying.size - 1, min(varying.size, _COLUMNS)).astype(int))


def could_be_log(values: Array) -> bool:
    return bool(values.min() > 0 and (values.max(0) > _LEAST_RATIO_FOR_LOG * values.min(0)).any())


def _refit(
    samples: Array, values: Array, state: SharedFitState, suits_log: bool, logs: LogInputs | None
) -> None:
    """Improve the present model, and now and then compare it with one alternative."""
    warped = {False: samples, True: logs(samples)[0] if logs else samples}
    learned = _learn_directions(warped[state.has_log_inputs], values, state) if state.refits else []
    state.directions = learned if state.has_metric else []
    choices = [state]
    if state.seeks_ripples and len(samples) <= _FEW_SAMPLES:
        choices.append(_with_one_short_length(warped[state.has_log_inputs], values, state))
    if state.refits % 2 or (state.refits and len(samples) <= _FEW_SAMPLES):
        alternatives = alternatives_to(state, suits_log, logs is not None)
        alternatives += [_with_other_metric(state, learned)] if learned else []
        choices.append(alternatives[state.alternatives % len(alternatives)])
        state.alternatives += 1
    fits = []
    for choice in choices:
        points = warped[choice.has_log_inputs]
        root = _metric_root(choice.directions, samples.shape[1])
        cost, vector = _maximise_likelihood((points - points.mean(0)) @ root, values, choice)
        fits.append((cost + _ROUGH_HANDICAP * len(samples) * (choice.kernel != "gaussian"), vector))
    best = min(range(len(fits)), key=lambda i: fits[i][0])
    if choices[best].is_log and not all(choice.is_log for choice in choices):
        # The likelihood rewards a logarithm for small values, but large ones decide most designs.
        fitted = [replace(c, vector=v.tolist()) for c, (_, v) in zip(choices, fits, strict=True)]
        best = int(np.argmin([_miss(samples, values, c.hyperparameters(logs)) for c in fitted]))
    state.kernel, state.is_log = choices[best].kernel, choices[best].is_log
    state.has_log_inputs, state.directions = choices[best].has_log_inputs, choices[best].directions
    state.has_metric = choices[best].has_metric
    state.vector, state.refits = fits[best][1].round(3).tolist(), state.refits + 1


def _with_other_metric(state: SharedFitState, learned: list[list[float]]) -> SharedFitState:
    """With the metric if it has none, and else without. The lengths start alike in both."""
    *lengths, nugget, linear = state.vector
    vector = [float(np.mean(lengths))] * len(lengths) + [nugget, linear]
    directions = [] if state.has_metric else learned
    return replace(state, has_metric=not state.has_metric, directions=directions, vector=vector)


def _with_one_short_length(samples: Array, values: Array, state: SharedFitState) -> SharedFitState:
    """A fresh start without a metric, in which the likeliest input bends the outputs much faster
    than the others. Early runs alias such ripples, and no descent leaves the fit that they gave."""
    size, latent = samples.shape[1], standardise(np.log(values) if state.is_log else values)[0]
    starts = [
        np.append(typical_log_length(size) - shorter * axis, [_FIRST_LOG_NUGGET, -2.0])
        for axis in np.eye(size)
        for shorter in _SHORTER
    ]
    data = samples - samples.mean(0), latent, state.kernel, INDEPENDENT_COLUMNS
    best = min(starts, key=lambda start: negative_log_posterior(start, *data)[0])
    return replace(state, vector=best.tolist(), directions=[])


def _miss(samples: Array, values: Array, hyper: SharedHyperparameters) -> float:
    """The mean leave-one-out error in the outputs' own units, over the later half of the runs."""
    with np.errstate(over="ignore"):
        predicted = SharedPosterior(samples, values, hyper).leave_one_out()[0]
        return float((np.abs(predicted - values) / values.std(0))[len(values) // 2 :].mean())


def alternatives_to(state: SharedFitState, suits_log: bool, has_logs: bool) -> list[SharedFitState]:
    """The models that differ from the present one in one choice."""
    alternatives = [replace(state, kernel=name) for name in KERNELS if name != state.kernel]
    if suits_log or state.is_log:
        alternatives.insert(0, replace(state, is_log=not state.is_log))
    if has_logs:
        alternatives.insert(0, replace(state, has_log_inputs=not state.has_log_inputs))
    return alternatives


def _maximise_likelihood(
    samples: Array, values: Array, start: SharedFitState
) -> tuple[float, Array]:
    """The least cost for each output, and the hyperparameters that give it."""
    count, size = samples.shape
    latent, _, spread = standardise(np.log(values) if start.is_log else values)
    weight = min(values.shape[1], INDEPENDENT_COLUMNS)
    first = np.array(start.vector)
    # No descent leaves a tiny nugget, where the likelihood is flat, so larger ones are tried too.
    starts = [
        np.append(first[:size] + _JITTER_LENGTHENING, [nugget, first[-1]])
        for nugget in _JITTER_LOG_NUGGETS
        if nugget > first[size] + 2
    ]
    cost, vector = descend(
        lambda vector: negative_log_posterior(vector, samples, latent, start.kernel, weight),
        [*starts, first],
        [_LENGTH_BOUNDS] * size + [_NUGGET_BOUNDS, _LINEAR_BOUNDS],
        _EVALUATIONS,
        count / 4,
    )
    jacobian = count * (np.log(spread).mean() + (np.log(values).mean() if start.is_log else 0))
    return cost / weight + jacobian + start.handicap, vector


def negative_log_posterior(
    vector: Array, samples: Array, latent: Array, kernel: str, weight: float
) -> tuple[float, Array]:
    """weight · mean over outputs of (n log(yᵀK⁻¹y / n) + log det K) / 2, less the log prior, with
    its gradient. The prior holds the log lengths near each other, and their mean near typical."""
    size = samples.shape[1]
    scaled, nugget, linear = samples / np.exp(vector[:size]), *np.exp(vector[size:])
    correlation, slope = KERNELS[kernel](cdist(scaled, scaled, "sqeuclidean"), True)
    factor, nugget = cholesky(correlation + 1 + linear * (scaled @ scaled.T), nugget)
    # The derivative by any parameter is the sum of sensitivity * d(covariance).
    value, sensitivity, _ = profile_likelihood(factor, latent)
    sensitivity *= weight
    slope *= sensitivity
    by_linear = linear * ((sensitivity @ scaled) * scaled).sum(0)
    by_length = 4 * (scaled * (slope @ scaled - slope.sum(1)[:, None] * scaled)).sum(0)

    level = vector[:size].mean()
    apart, off = vector[:size] - level, level - typical_log_length(size)
    by_length += 2 * weight * apart + off / size - 2 * by_linear
    gradient = np.append(by_length, [nugget * sensitivity.trace(), by_linear.sum()])
    return float(weight * value + weight * apart @ apart + off * off / 2), gradient


def _learn_directions(samples: Array, values: Array, state: SharedFitState) -> list[list[float]]:
    """``samples`` are warped already."""
    count, size = samples.shape
    trust = np.interp(count / size, [_METRIC_FROM, _METRIC_FULLY], [0, 1])
    if not trust or size < 2:
        return []
    model = SharedPosterior(samples, values, state.hyperparameters())
    at, outer = model.predict(samples, with_gradient=True), np.zeros((size, size))
    for column in model.basis.T:
        gradients = model.gradient(at, np.tile(column, (count, 1)))
        outer += gradients.T @ gradients / (np.square(gradients).sum() + 1e-300)
    strengths, vectors = np.linalg.eigh(outer * size / (outer.trace() + 1e-300))
    stretch = (1 + np.maximum(strengths, 0) * size**2 / _RIDGE) ** trust
    # Relative to the strongest direction that is dropped, or else to the weakest of all.
    stretch /= stretch[max(size - 1 - _DIRECTIONS, 0)]
    directions = (vectors * np.sqrt(np.maximum(stretch - 1, 0))).T[-_DIRECTIONS:]
    rounded: list[list[float]] = directions.round(_DECIMALS).tolist()
    return rounded


def _metric_root(directions: list[list[float]], size: int) -> Array:
    """The symmetric root of I + DᵀD, scaled to keep volumes."""
    rows = np.array(directions).reshape(-1, size)
    stretch, vectors = np.linalg.eigh(np.eye(size) + rows.T @ rows)
    root: Array = (vectors * np.sqrt(stretch / np.exp(np.log(stretch).mean()))) @ vectors.T
    return root


def typical_log_length(size: int) -> float:
    return math.log(_TYPICAL_LENGTH * math.sqrt(size))

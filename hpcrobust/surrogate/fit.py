"""Choose and fit a model by its evidence, a little at a time as runs arrive.

A model's cost is that of likelihood.py plus a handicap for each refinement. A refit improves the
present model and one alternative, and keeps the cheaper. The schedule is ours: fitting every
alternative each time would cost ten times as much.
"""

import math
from dataclasses import dataclass, field, replace
from operator import itemgetter

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.surrogate.covariance import SMALLEST_NUGGET, Setting
from hpcrobust.surrogate.gp import GaussianProcess, principal_components, without_gaps
from hpcrobust.surrogate.hyperparameters import Hyperparameters
from hpcrobust.surrogate.likelihood import Likelihood
from hpcrobust.surrogate.metric import learn_directions
from hpcrobust.surrogate.options import ModelOptions
from hpcrobust.surrogate.parts.stationary import typical_log_length
from hpcrobust.surrogate.parts.trend import Trend
from hpcrobust.surrogate.rows import Observations
from hpcrobust.surrogate.spacing import GOLDEN
from hpcrobust.surrogate.sparsity import log_choices, select_terms
from hpcrobust.surrogate.warps import WARPS, Warp

# From these numbers of inputs on, a model starts with a metric, and with a linear trend alone.
_INPUTS_FOR_METRIC, _INPUTS_FOR_LINEAR = 5, 11


@dataclass
class FitState:
    """What one fit leaves for the next."""

    hyper: Hyperparameters | None = None
    fitted_at: int = 0  # the number of results at the last refit; 0 asks for a thorough one
    refits: int = 0
    # By how many standard errors the latest results missed the predictions made before them.
    residuals: list[float] = field(default_factory=list)


def fit_model(
    rows: Observations, setting: Setting, state: FitState, results: int = 0, new: int = 0
) -> GaussianProcess:
    """Fit the outputs, and bring ``state`` up to date. ``results`` counts all so far, if ``rows``
    hold only some. Their last ``new`` runs have come in since the last fit."""
    options, values = setting.options, without_gaps(rows.values).T
    results = results or int(rows.is_value.sum())
    if state.hyper is None:
        state.hyper = _first_guess(rows.points.shape[1], options)
    if not WARPS[state.hyper.warp].is_defined(values):
        state.hyper, state.fitted_at = replace(state.hyper, warp="plain"), 0
    model, runs = GaussianProcess(rows, state.hyper, setting), int(rows.is_value.sum())
    due = int((results - state.fitted_at) / np.clip(options.refit_growth * state.fitted_at, 1, 8))
    refits = min(due, options.most_refits) if np.ptp(values, axis=1).any() else 0
    warps = [name for name in options.warps if _suits(WARPS[name], values, setting)]
    if new > runs / 2 or not state.refits:
        # Too few runs came before to forecast these, so the first refits hold a quarter back.
        new = int(min(new, runs / 4, (rows.levels == rows.levels[-1])[rows.is_value].sum() / 2))
        if new := new * (refits > 1 and runs - new > rows.points.shape[1] + 2):
            first = np.flatnonzero(rows.is_value)[-new]
            _improve(model.rows.take(rows.runs < first), setting, state, warps, refits - 1)
            model, refits = GaussianProcess(rows, state.hyper, setting), 2
    if new:
        # The hyperparameters have not seen the new results, so these are true forecasts.
        latest = [*state.residuals, *model.residuals(new).round(2).tolist()]
        state.residuals = latest[-options.latest_runs :]
    if refits <= 0:
        return model
    _improve(model.rows, setting, state, warps, refits)
    state.fitted_at = results
    return GaussianProcess(rows, state.hyper, setting)


def _first_guess(size: int, options: ModelOptions) -> Hyperparameters:
    has_metric = options.metric_rank and size >= _INPUTS_FOR_METRIC
    first = Hyperparameters(options.kernels[0], directions=[] if has_metric else None)
    return replace(first, trend_groups=1) if size >= _INPUTS_FOR_LINEAR else first


def _improve(
    rows: Observations, setting: Setting, state: FitState, warps: list[str], refits: int
) -> None:
    """Refit on a few of the outputs that vary, and on as many rows as a fit can afford."""
    options, varying = setting.options, np.flatnonzero(np.ptp(rows.values, axis=0))
    chosen = np.unique(np.linspace(0, len(varying) - 1, options.fitted_columns, dtype=int))
    for _ in range(refits if varying.size else 0):
        own = rows._replace(values=rows.values[:, varying[chosen]]).thinned(options.fitted_rows)
        assert state.hyper
        state.hyper = _refit(own, setting, state.hyper, warps, state.refits)
        state.refits += 1


def roughened(model: GaussianProcess) -> GaussianProcess:
    """The same rows under a rough kernel and no trend, which is unsure between them."""
    setting, values = model.setting, dict(model.hyper.values)
    longest = typical_log_length(model.rows.points.shape[1], setting.options)
    values["lengths"] = np.minimum(values.get("lengths", []), longest).tolist()
    if setting.noise != 0:
        noise = model.nugget * np.square(model.element_errors).mean() + SMALLEST_NUGGET
        values["nuggets"] = [min(math.log(noise), 0.0)] * setting.levels
    hyper = replace(
        model.hyper, kernel="matern32", trend_groups=0, terms=None, directions=None, values=values
    )
    rows = model.rows._replace(values=np.where(model.is_missing, np.nan, model.rows.values))
    options = replace(setting.options, tilt=False)
    return GaussianProcess(rows, hyper, setting._replace(options=options))


def _suits(warp: type[Warp], values: Array, setting: Setting) -> bool:
    # Noise that is even in the output would not be even in a warp of it.
    is_allowed = warp is Warp or setting.noise == 0
    return is_allowed and warp.is_defined(values) and warp.may_help(values)


def _refit(
    rows: Observations, setting: Setting, present: Hyperparameters, warps: list[str], turn: int
) -> Hyperparameters:
    options, count = setting.options, len(rows.runs)
    is_cheap = count <= options.cheap_rows
    # One output alone is a large part of its study, and worth more time than one of many.
    is_single = len(principal_components(Warp(rows.values.T).to_latent(rows.values.T).T)) == 1

    def improve(hyper: Hyperparameters) -> tuple[float, Hyperparameters]:
        is_present = hyper is present
        if hyper.directions is not None and present.values:
            known = GaussianProcess(rows, present, setting)
            hyper = replace(hyper, directions=learn_directions(known))
        likelihood = Likelihood(rows, hyper, setting)
        is_lavish = is_cheap and (not is_present or (is_single and count <= options.cheap_rows / 3))
        variations = _variations(likelihood.values) if is_present else []
        cost, hyper = likelihood.minimize(options.evaluations * (1 + is_lavish), variations)
        return cost + _handicap(hyper, rows, setting), hyper

    best = improve(present)
    present, rivals = best[1], []
    if is_cheap or turn % 2:
        others = _alternatives(present, rows, setting, warps, turn)
        rivals.append(others[(turn if is_cheap else turn // 2) % len(others)])
    if ((is_cheap and is_single) or turn % 6 == 0) and (
        sparse := _with_sparse_trend(present, rows, setting)
    ):
        rivals.append(sparse)
    best = min([best, *map(improve, rivals)], key=itemgetter(0))
    if best[1].warp not in ("plain", present.warp):
        # The likelihood rewards a warp for small values, but large ones decide most designs.
        return min(best[1], present, key=lambda hyper: _miss(rows, hyper, setting))
    return best[1]


def _handicap(hyper: Hyperparameters, rows: Observations, setting: Setting) -> float:
    options = setting.options
    refinements = hyper.warp != "plain", hyper.has_log_inputs, hyper.directions, hyper.terms
    nats = options.handicap * sum(map(bool, refinements))
    if hyper.terms:
        nats += log_choices(hyper.terms, rows.points.shape[1], options)
    return float(nats + options.rough_handicap * rows.is_value.sum() * (hyper.kernel != "gaussian"))


def _variations(values: dict[str, Array]) -> list[dict[str, Array]]:
    """Starts that no descent reaches, since the likelihood is flat around a tiny share or error."""
    found = [
        {"lengths": values["lengths"] + 0.3, "nuggets": np.maximum(values["nuggets"], nugget)}
        for nugget in (-14.0, -8.0)
        if nugget > values["nuggets"].min() + 2
    ]
    # The outputs may be a plane, or a quadratic: the trend's first group, or its first three.
    order = np.arange(len(values["shares"]))
    found += [
        {"shares": -18.0 * ((order < 1) | (order > last))} for last in (1, 3) if last in order
    ]
    if "slope_bias" in values:
        found.append({"slope_bias": np.maximum(values["slope_bias"], -7.0)})
    if "scales" in values:
        found.append({name: 0 * values[name] for name in ("scales", "discrepancies")})
    return found


def _alternatives(
    present: Hyperparameters, rows: Observations, setting: Setting, warps: list[str], turn: int
) -> list[Hyperparameters]:
    """The models that differ in one respect, and a fresh start, which leaves local optima."""
    options, (count, size) = setting.options, rows.points.shape
    others = [replace(present, warp=name) for name in warps if name != present.warp]
    if setting.logs and options.log_inputs:
        others.insert(0, replace(present, has_log_inputs=not present.has_log_inputs))
    # Steps of the golden ratio spread the fresh starts evenly over a factor of e² in the lengths.
    lengths = [typical_log_length(size, options) + 0.6 - 2 * ((0.3 + turn * GOLDEN) % 1)] * size
    fresh = replace(present, kernel=options.kernels[0], terms=None, values={"lengths": lengths})
    others.append(fresh)
    others += [replace(present, kernel=name) for name in options.kernels if name != present.kernel]
    if options.metric_rank and size > 1:
        values = present.values | {"lengths": [float(np.mean(present.values["lengths"]))] * size}
        directions: list[list[float]] | None = [] if present.directions is None else None
        others.append(replace(present, directions=directions, values=values))
    # A trend that does not help only costs time, but few runs cannot tell whether it will.
    if count > max(options.cheap_rows / 3, 4 * size) and not present.terms:
        groups = 1 if present.trend_groups > 1 else Hyperparameters.trend_groups
        others.insert(0, replace(present, trend_groups=groups))
    return others


def _with_sparse_trend(
    present: Hyperparameters, rows: Observations, setting: Setting
) -> Hyperparameters | None:
    options, (count, size) = setting.options, rows.points.shape
    is_wanted = options.sparse_trend and options.trend_terms and setting.levels == 1
    is_wanted = is_wanted and present.trend_groups > 1
    if not (is_wanted and size > 2 and count > 2 * size + 4):
        return None
    terms = select_terms(rows.points, Warp(rows.values.T).to_latent(rows.values.T).T, options)
    if not terms or terms == present.terms:
        return None
    # It starts as if the trend explained nearly all.
    exact = {"shares": [-11.5, *Trend.first_shares], "nuggets": [math.log(SMALLEST_NUGGET)]}
    values = exact if setting.noise == 0 else present.values
    return Hyperparameters(options.kernels[0], terms=terms, values=values)


def _miss(rows: Observations, hyper: Hyperparameters, setting: Setting) -> float:
    """The mean leave-one-out error in the outputs' own units, over the later half of the runs."""
    with np.errstate(over="ignore"):
        measured, predicted, _ = GaussianProcess(rows, hyper, setting).leave_one_out()
        misses = np.abs(predicted - measured) / rows.values.std(0)
    return float(misses[len(measured) // 2 :].mean())

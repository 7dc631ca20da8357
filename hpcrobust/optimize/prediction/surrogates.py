"""The fitted models of one component: of its outputs, and of where it fails."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.gradients import lost_factor, usable_slopes
from hpcrobust.optimize.prediction.suspects import find_usable
from hpcrobust.optimize.prediction.window import (
    distances_from,
    nearest_and_spread,
    output_groups,
    split_by_known,
)
from hpcrobust.optimize.problem.problem import FEWEST_RESULTS, RobustProblem
from hpcrobust.surrogate.covariance import Setting
from hpcrobust.surrogate.failures import FailureModel
from hpcrobust.surrogate.fit import FitState, fit_model, roughened
from hpcrobust.surrogate.gp import GaussianProcess
from hpcrobust.surrogate.log_inputs import LogInputs
from hpcrobust.surrogate.mesh import Mesh
from hpcrobust.surrogate.rows import Observations


@dataclass
class SurrogatesState:
    """What decides one component's models, beside its runs."""

    finished: int = -1  # the number of results that they were fitted to; -1 asks for a new fit
    centre: list[float] | None = None  # the incumbent at that time
    window: int | None = None  # the number of runs nearest to it that they hold; None for all
    results: int = 0  # how many of the last level were usable
    seen: int = 0  # the same, at the fit before
    fits: list[FitState] = field(default_factory=list)  # by group of elements
    mesh: Mesh | None = None  # to which the solver rounds its inputs
    mesh_sought_at: int = 0

    def for_refit(self, mesh: Mesh | None, results_due: int = 8) -> "SurrogatesState":
        """A copy on this mesh, whose hyperparameters are due to be fitted again."""
        other = copy.deepcopy(self)
        other.mesh = mesh
        for fit in other.fits:
            fit.fitted_at = max(fit.fitted_at - results_due, 0)
        return other


class _Runs(NamedTuple):
    """Usable runs, a row for each."""

    points: Array
    outputs: Array
    ids: Array  # of their trials
    distances: Array  # from the centre's builds
    moves: Array  # of the points, onto the mesh


class Surrogates:
    """``models[i]`` predicts the elements ``groups[i]``. ``levels`` are the positions of the levels
    of fidelity in them, of which the last is the truth."""

    def __init__(
        self, problem: RobustProblem, component: str, state: SurrogatesState, levels: list[int]
    ) -> None:
        self.problem, self.component, self.state = problem, component, state
        self.inputs, history = problem.inputs[component], problem.histories[component]
        self.mesh, self.dropped_levels = state.mesh, tuple(sorted({*history.levels} - {*levels}))
        self.levels = [x for x in levels if history.count(x).successes >= FEWEST_RESULTS]
        names, sizes = problem.system.modelled[component], self.inputs.component.sizes
        ends = np.cumsum([max(sizes[name], 1) for name in names]).tolist()
        self.columns = dict(zip(names, map(slice, [0, *ends], ends), strict=False))
        # Where each level fails. That of a cheap one says nothing against a design.
        self.failures_at: dict[int, FailureModel] = {}
        by_level = [self._usable_runs(level) for level in self.levels]
        self.failures = self.failures_at.get(self.levels[-1])
        # Scattered failures say nothing against a design, only against repeating a run.
        is_regional = self.failures and (self.penalised or self.failures.is_regional)
        self.no_go = self.failures if is_regional else None
        self.low, self.high = self._bounds(by_level[-1].outputs)
        self.is_bounded = bool(np.isfinite([self.low, self.high]).any())
        self.results = len(by_level[-1].ids)
        self._fit(by_level)

    def _usable_runs(self, level: int) -> _Runs:
        problem, name, centre = self.problem, self.component, self.state.centre
        values, outputs = problem.modelled_results(name, level)
        usable, points = find_usable(problem, name, outputs), self.inputs.to_points(values)
        is_given = np.array([~np.isnan(outputs[:, own]).all(1) for own in self.columns.values()])
        self.penalised = int((is_given.any(0) & ~usable).sum())
        # A design is no good where an output that it is judged by goes missing.
        if (has_failed := ~(usable & is_given.all(0))).any():
            self.failures_at[level] = FailureModel(points, has_failed)
        snapped = self.inputs.to_points(self.mesh.snap(values)) if self.mesh else points
        ids = np.array(problem.histories[name].finished_ids(level))
        # Without a centre the latest runs count as the nearest.
        far = distances_from(problem, name, points, np.array(centre)) if centre else -1.0 * ids
        return _Runs(*(part[usable] for part in (snapped, outputs, ids, far, snapped - points)))

    def _bounds(self, outputs: Array) -> tuple[Array, Array]:
        """Each element's declared bounds (k, 1), but for those that its runs plainly break."""
        solver = self.inputs.component.simulator
        bounds = np.tile([-np.inf, np.inf], (outputs.shape[1], 1))
        for name, own in self.columns.items():
            if not (declared := solver.outputs[name].bounds) or np.isnan(outputs[:, own]).all():
                continue
            # Noise may carry runs across a bound, but not most of them.
            low, high = np.nanquantile(outputs[:, own], [0.25, 0.75] if solver.noise else [0, 1])
            slack = np.array([-1, 1]) * (high - low) * (1 if solver.noise else 0.02)
            is_broken = [low, -high] < (declared + slack) * [1, -1]
            bounds[own] = np.where(is_broken, bounds[own], declared)
        return bounds[:, :1], bounds[:, 1:]

    def _held(self, runs: _Runs, seen: int) -> tuple[_Runs, int]:
        """The runs for the models, and how many at their end are new.

        A model measures its errors on its last rows, so a local one ends with the nearest runs.
        """
        options, window, count = self.problem.options, self.state.window, len(runs.ids)
        sizes = (window, window) if window else (options.most_runs // 3, options.most_runs)
        rows = np.flatnonzero(nearest_and_spread(runs.points, runs.distances, *sizes))
        reach = np.sort(runs.distances)[min(2 * options.model.latest_runs, count - 1)]
        is_near = (runs.distances[rows] <= reach) | (window is None)
        rows = rows[np.lexsort((is_near, rows >= seen))]
        return _Runs(*(part[rows] for part in runs)), int((rows >= seen).sum())

    def _fit(self, by_level: list[_Runs]) -> None:
        problem, state, solver = self.problem, self.state, self.inputs.component.simulator
        held = [self._held(runs, len(runs.ids))[0] for runs in by_level[:-1]]
        last, new = self._held(by_level[-1], state.seen)
        self.runs = runs = _Runs(*map(np.concatenate, zip(*held, last, strict=True)))
        levels = np.repeat(range(len(by_level)), [len(each.ids) for each in (*held, last)])
        slopes = self._checked_slopes(runs, levels)
        sizes = [own.stop - own.start for own in self.columns.values()]
        self.groups = split_by_known(output_groups(sizes, problem.options), slopes)
        if len(state.fits) != len(self.groups):
            state.fits = [FitState() for _ in self.groups]
        # Many models share the time that one would get, so each is refitted less often.
        growth = problem.options.model.refit_growth * np.cbrt(len(self.groups))
        setting = Setting(
            replace(problem.options.model, refit_growth=growth),
            solver.noise,
            self._logs(),
            len(by_level),
        )
        results, self.models = sum(len(each.ids) for each in by_level), []
        for group, fit in zip(self.groups, state.fits, strict=True):
            own = {run: slope[:, group] for run, slope in slopes.items()}
            rows = Observations.of(runs.points, runs.outputs[:, group], levels, own)
            is_given = np.asarray(np.isfinite(rows.values).any(1))
            if is_given[rows.levels == levels[-1]].any():
                rows = rows.take(is_given)
            is_forecast = state.finished != problem.histories[self.component].finished
            self.models.append(fit_model(rows, setting, fit, results, new * is_forecast))

    def _checked_slopes(self, runs: _Runs, levels: Array) -> dict[int, Array]:
        # By output, the factor that its gradients lack.
        self.lost_factors: dict[str, float] = {}
        if not self.inputs.component.simulator.gradients:
            return {}
        slopes = usable_slopes(self.problem, self.component, runs.points, runs.ids, runs.distances)
        if not (rows := [run for run in slopes if levels[run] == levels[max(slopes)]]):
            return slopes
        for name, own in self.columns.items():
            told = np.array([slopes[run][:, own] for run in rows])
            if (factor := lost_factor(runs.points[rows], runs.outputs[rows, own], told)) != 1:
                self.lost_factors[name] = factor
                for slope in slopes.values():
                    slope[:, own] *= factor
        return slopes

    def _logs(self) -> LogInputs | None:
        ends = np.array([self.inputs.low, self.inputs.high])
        low, high = self.inputs.rate(ends) * np.ones(ends.shape)
        # An input whose rate varies is in logarithms already.
        zeros = self.inputs.to_points(np.zeros(self.inputs.size))
        return LogInputs.of(np.where(low == high, zeros, 0.0))

    @property
    def is_windowed(self) -> bool:
        """Whether the models leave out the runs that are far from the incumbent."""
        return self.state.window is not None

    def changed(self, change: Callable[[GaussianProcess], GaussianProcess]) -> Self:
        other = copy.copy(self)
        other.models = [change(model) for model in self.models]
        vars(other).pop("_validation", None)
        return other

    def with_pending_runs(self) -> Self:
        """The same, as unsure as it will be after the latest of the runs that are pending."""
        history, most = self.problem.histories[self.component], self.problem.options.most_runs
        pending = [self.inputs.to_points(history.pending(x)[-most:]) for x in self.levels]
        points, levels = (
            np.concatenate(pending),
            np.repeat(range(len(pending)), [*map(len, pending)]),
        )
        return self.changed(lambda model: model.with_pending(points, levels))

    def with_rough_kernel(self) -> Self:
        return self.changed(roughened)

    def at_level(self, level: int) -> Self:
        """The same surrogates, predicting one of ``levels``."""
        return self.changed(lambda model: model.at_level(self.levels.index(level)))

    def leave_one_out(self, output: str) -> tuple[Array, Array, Array]:
        """The runs' values, their predictions from the others, and those predictions' errors, each
        with a column for each element. With gaps, they are the last runs that gave every group."""
        own = self.columns[output]
        parts = [
            part[..., max(own.start - group.start, 0) : own.stop - group.start]
            for group, part in zip(self.groups, self._validation, strict=True)
            if group.start < own.stop and own.start < group.stop
        ]
        count = min(part.shape[1] for part in parts)
        measured, predicted, sd = np.concatenate([part[:, -count:] for part in parts], axis=2)
        return measured, predicted.clip(self.low[own].T, self.high[own].T), sd

    @cached_property
    def _validation(self) -> list[Array]:
        with np.errstate(over="ignore"):
            return [np.array(model.leave_one_out()) for model in self.models]

    def noise(self, output: str) -> Array | float:
        """The output's standard deviation from run to run, a mesh's steps included."""
        latest = slice(-self.problem.options.model.latest_runs // 2, None)
        points, moves = self.runs.points[latest], self.runs.moves[latest]
        steps = np.vstack(
            [model.mean(points) - model.mean(points - moves) for model in self.models]
        )
        noises = np.concatenate([model.noise for model in self.models])
        noise: Array = np.sqrt(noises**2 + np.square(steps).mean(1))[self.columns[output]]
        return noise if self.inputs.component.sizes[output] else float(noise[0])

    def relative_error(self, rng: np.random.Generator) -> float:
        """The largest error among the outputs at random inputs, as a share of their spread."""
        points = self.inputs.allowed(rng.uniform(-1, 1, (16, self.inputs.size)))
        return max(
            float(np.sqrt(each.variance(each.predict(points))).mean() * each.element_errors.max())
            for each in self.models
        )

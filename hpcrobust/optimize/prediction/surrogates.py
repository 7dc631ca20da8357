"""The fitted models of one component."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.problem import FEWEST_RESULTS, RobustProblem
from hpcrobust.surrogate.failures import FailureModel, find_penalties
from hpcrobust.surrogate.selection import Family, FitState, Model, fit_model

# A prediction's error costs the square of the samples, and a fit their cube.
MOST_SAMPLES = 1200
_POINTS_FOR_MEAN_ERROR = 16


@dataclass
class SurrogatesState:
    """What decides one component's models, beside its runs."""

    finished: int = 0  # the number of results that they were fitted to
    incumbent: list[float] | None = None  # at that time
    fits: dict[str, FitState] = field(default_factory=dict)  # by output


class Surrogates:
    """A model for each output that matters, and one of where the solver fails."""

    def __init__(
        self,
        problem: RobustProblem,
        component: str,
        family: Family,
        state: SurrogatesState,
    ) -> None:
        self.inputs = inputs = problem.inputs[component]
        history = problem.histories[component]
        self.finished = history.finished
        values, outputs = history.results()
        samples = inputs.to_points(values)
        names = problem.system.modelled[component]
        outputs = outputs[:, [inputs.component.outputs.index(name) for name in names]]
        usable = np.isfinite(outputs[:, 0])
        penalised = np.zeros(usable.sum(), dtype=bool)
        goal = problem.study.objective
        for name, column in zip(names, outputs[usable].T, strict=True):
            direction = goal.sign if goal.formula.text.strip() == name else 0.0
            penalised |= find_penalties(column, 2 * inputs.initial_runs, direction)
        has_penalties = bool(penalised.any() and (~penalised).sum() >= FEWEST_RESULTS)
        if has_penalties:
            usable[usable] = ~penalised
        self.failures = None if usable.all() else FailureModel(samples, ~usable)
        # Scattered failures say nothing against a design, only against repeating a run.
        self.no_go = (
            self.failures
            if self.failures and (has_penalties or self.failures.is_regional)
            else None
        )

        rows = np.flatnonzero(usable)
        if len(rows) > MOST_SAMPLES:
            rows = rows[_most_useful(problem, component, samples[rows], state.incumbent)]
        self.models = {
            name: fit_model(
                samples[rows],
                column,
                family,
                state.fits.setdefault(name, FitState()),
                int(usable.sum()),
            )
            for name, column in zip(names, outputs[rows].T, strict=True)
        }

    def relative_error(self, rng: np.random.Generator) -> float:
        """The largest error among the outputs at random inputs, as a share of their spread."""
        points = self.inputs.allowed(rng.uniform(-1, 1, (_POINTS_FOR_MEAN_ERROR, self.inputs.size)))
        return max(float(model.posterior.sd(points).mean()) for model in self.models.values())

    def with_pending(self, points: Array) -> "Surrogates":
        return self._changed(lambda model: model.with_pending(points))

    def with_rough_kernel(self) -> "Surrogates":
        return self._changed(Model.with_rough_kernel)

    def _changed(self, change: Callable[[Model], Model]) -> "Surrogates":
        other = copy.copy(self)
        other.models = {name: change(model) for name, model in self.models.items()}
        return other


def _most_useful(
    problem: RobustProblem, component: str, samples: Array, incumbent: list[float] | None
) -> Array:
    """Rows to keep: the latest, those nearest the incumbent, and an even share of the rest."""
    keep = np.zeros(len(samples), dtype=bool)
    keep[-MOST_SAMPLES // 4 :] = True
    if incumbent is not None:
        sources = problem.space.sources
        scenarios = np.concatenate([np.zeros((1, sources)), np.eye(sources), -np.eye(sources)])
        reached = problem.points(component, np.tile(incumbent, (len(scenarios), 1)), scenarios)
        distance = np.min(
            [np.square(samples - samples.clip(use.min(0), use.max(0))).sum(1) for use in reached], 0
        )
        keep[np.argsort(distance, kind="stable")[: MOST_SAMPLES // 3]] = True
    rest = np.flatnonzero(~keep)
    keep[rest[np.linspace(0, len(rest) - 1, MOST_SAMPLES - keep.sum()).astype(int)]] = True
    return np.flatnonzero(keep)

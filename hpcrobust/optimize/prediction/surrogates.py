"""The fitted models of one component."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.problem import FEWEST_RESULTS, RobustProblem
from hpcrobust.surrogate.failures import FailureModel, find_penalties
from hpcrobust.surrogate.selection import Family, Model, fit_model

MOST_SAMPLES = 1200


class Surrogates:
    """A model for each output that matters, and one of where the solver fails."""

    def __init__(
        self,
        problem: RobustProblem,
        component: str,
        family: Family,
        memory: dict[str, Any],
        leader: Array | None,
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
            rows = rows[_most_useful(problem, component, samples[rows], leader)]
        self.models = {
            name: fit_model(
                samples[rows], column, family, memory.setdefault(name, {}), int(usable.sum())
            )
            for name, column in zip(names, outputs[rows].T, strict=True)
        }

    def vagueness(self, rng: np.random.Generator) -> float:
        """The largest error among the outputs at random inputs, as a share of their spread."""
        points = self.inputs.allowed(rng.uniform(-1, 1, (16, self.inputs.size)))
        return max(float(model.posterior.sd(points).mean()) for model in self.models.values())

    def with_pending(self, points: Array) -> "Surrogates":
        return self._changed(lambda model: model.with_pending(points))

    def doubted(self) -> "Surrogates":
        return self._changed(Model.doubted)

    def _changed(self, change: Callable[[Model], Model]) -> "Surrogates":
        other = copy.copy(self)
        other.models = {name: change(model) for name, model in self.models.items()}
        return other


def _most_useful(
    problem: RobustProblem, component: str, samples: Array, leader: Array | None
) -> Array:
    """Rows to keep: the latest, those nearest the leading design, and an even share of the rest."""
    keep = np.zeros(len(samples), dtype=bool)
    keep[-MOST_SAMPLES // 4 :] = True
    if leader is not None:
        sources = problem.space.sources
        scenarios = np.concatenate([np.zeros((1, sources)), np.eye(sources), -np.eye(sources)])
        reached = problem.points(component, np.tile(leader, (len(scenarios), 1)), scenarios)
        distance = np.min(
            [np.square(samples - samples.clip(use.min(0), use.max(0))).sum(1) for use in reached], 0
        )
        keep[np.argsort(distance, kind="stable")[: MOST_SAMPLES // 3]] = True
    rest = np.flatnonzero(~keep)
    keep[rest[np.linspace(0, len(rest) - 1, MOST_SAMPLES - keep.sum()).astype(int)]] = True
    return np.flatnonzero(keep)

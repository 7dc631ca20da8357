"""The fitted models of one component: what every kind has."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.suspects import find_suspects
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.surrogate.failures import FailureModel
from hpcrobust.surrogate.selection import Family, FitState
from hpcrobust.surrogate.shared_fit import SharedFitState

_POINTS_FOR_MEAN_ERROR = 16


@dataclass
class SurrogatesState:
    """What decides one component's models, beside its runs."""

    finished: int = 0  # the number of results that they were fitted to
    incumbent: list[float] | None = None  # at that time
    fits: dict[str, FitState] = field(default_factory=dict)  # by output
    shared_fits: list[SharedFitState] = field(default_factory=list)  # by group of elements


class Surrogates:
    """Models of the outputs that matter, and of where the solver fails."""

    def __init__(
        self, problem: RobustProblem, component: str, family: Family, state: SurrogatesState
    ) -> None:
        self.problem, self.inputs = problem, problem.inputs[component]
        self.component, self.finished = component, problem.histories[component].finished
        samples, outputs = problem.modelled_results(component)
        usable = np.isfinite(outputs[:, 0])
        suspects = find_suspects(problem, component, outputs[usable])
        self.penalised = int(suspects.sum())
        usable[usable] = ~suspects
        self.failures = None if usable.all() else FailureModel(samples, ~usable)
        # Scattered failures say nothing against a design, only against repeating a run.
        is_regional = self.failures and (self.penalised or self.failures.is_regional)
        self.no_go = self.failures if is_regional else None
        self._fit(samples[usable], outputs[usable], family, state)

    def _fit(self, samples: Array, outputs: Array, family: Family, state: SurrogatesState) -> None:
        raise NotImplementedError

    def with_pending(self, points: Array) -> Self:
        """The same, as unsure as it will be after runs at ``points``."""
        raise NotImplementedError

    def with_rough_kernel(self) -> Self:
        """The same data under a kernel that is unsure between the samples, if there is one."""
        return self

    def leave_one_out(self, output: str) -> tuple[Array, Array, Array]:
        """The samples' values, their predictions from the others, and those predictions' errors.
        Each is (n,), or (n, k) for an array."""
        raise NotImplementedError

    def noise(self, output: str) -> Array | float:
        """The output's standard deviation from run to run."""
        raise NotImplementedError

    def relative_error(self, rng: np.random.Generator) -> float:
        """The largest error among the outputs at random inputs, as a share of their spread."""
        points = rng.uniform(-1, 1, (_POINTS_FOR_MEAN_ERROR, self.inputs.size))
        return self._relative_error(self.inputs.allowed(points))

    def _relative_error(self, points: Array) -> float:
        raise NotImplementedError

    def _distances(self, samples: Array, design: list[float]) -> Array:
        """Each sample's squared distance from the box of points that the design's builds reach."""
        sources = self.problem.space.sources
        scenarios = np.concatenate([np.zeros((1, sources)), np.eye(sources), -np.eye(sources)])
        uses = self.problem.points(self.component, np.tile(design, (len(scenarios), 1)), scenarios)
        gaps = [np.square(samples - samples.clip(use.min(0), use.max(0))).sum(1) for use in uses]
        distances: Array = np.min(gaps, axis=0)
        return distances

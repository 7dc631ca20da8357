"""The fitted models of one component: what every kind has."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.suspects import find_suspects
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.surrogate.failures import FailureModel
from hpcrobust.surrogate.mesh import FittedOutput, Mesh, find_mesh
from hpcrobust.surrogate.selection import Family, FitState
from hpcrobust.surrogate.shared_fit import SharedFitState

_POINTS_FOR_MEAN_ERROR = 16
# A mesh is looked for after every so many results, while their number is within these limits.
_MESH_EVERY, _FEWEST_FOR_MESH, _MOST_FOR_MESH = 4, 24, 600
# An output is rough if its noise exceeds this share of its spread.
ROUGH = 1e-4
# The size of a mesh's steps is taken from so many of the latest runs.
_LATEST = 20


@dataclass
class SurrogatesState:
    """What decides one component's models, beside its runs."""

    finished: int = 0  # the number of results that they were fitted to
    incumbent: list[float] | None = None  # at that time
    fits: dict[str, FitState] = field(default_factory=dict)  # by output
    shared_fits: list[SharedFitState] = field(default_factory=list)  # by group of elements
    mesh: Mesh | None = None  # to which the solver rounds its inputs
    mesh_sought_at: int = 0


class Surrogates:
    """Models of the outputs that matter, and of where the solver fails."""

    def __init__(
        self, problem: RobustProblem, component: str, family: Family, state: SurrogatesState
    ) -> None:
        self.problem, self.inputs = problem, problem.inputs[component]
        self.component, self.finished = component, problem.histories[component].finished
        values, outputs = problem.modelled_results(component)
        usable = np.isfinite(outputs[:, 0])
        suspects = find_suspects(problem, component, outputs[usable])
        self.penalised = int(suspects.sum())
        usable[usable] = ~suspects
        self.failures = (
            None if usable.all() else FailureModel(self.inputs.to_points(values), ~usable)
        )
        # Scattered failures say nothing against a design, only against repeating a run.
        is_regional = self.failures and (self.penalised or self.failures.is_regional)
        self.no_go = self.failures if is_regional else None
        self._fit_on_mesh(values[usable], outputs[usable], family, state)

    def _fit_on_mesh(
        self, values: Array, outputs: Array, family: Family, state: SurrogatesState
    ) -> None:
        self.mesh = mesh = state.mesh
        samples = self.inputs.to_points(mesh.snap(values) if mesh else values)
        rows = self._fit(samples, outputs, family, state)
        self._moves = (samples - self.inputs.to_points(values))[rows][-_LATEST:]
        is_due = _FEWEST_FOR_MESH <= len(outputs) >= state.mesh_sought_at + _MESH_EVERY
        if is_due and len(rows) <= _MOST_FOR_MESH:
            state.mesh_sought_at = len(outputs)
            if fit := self._roughest(anyway=bool(mesh)):
                state.mesh = find_mesh(values[rows], self.inputs.rate(values[rows]), fit, mesh)
            if state.mesh != mesh:
                self._fit_on_mesh(values, outputs, family, state)

    def _fit(self, samples: Array, outputs: Array, family: Family, state: SurrogatesState) -> Array:
        """Fit the models. Returns the rows that they hold."""
        raise NotImplementedError

    def _roughest(self, anyway: bool) -> FittedOutput | None:
        """The output likeliest to show a mesh. None if all are smooth, unless ``anyway``."""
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
        """The output's standard deviation from run to run, a mesh's steps included."""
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

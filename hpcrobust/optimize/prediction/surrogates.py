"""The fitted models of one component: what every kind has."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.suspects import find_usable
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.surrogate.aided.fit import AidedFitState
from hpcrobust.surrogate.failures import FailureModel
from hpcrobust.surrogate.folds import FoldState
from hpcrobust.surrogate.mesh import FittedOutput, Mesh, find_mesh, review_mesh
from hpcrobust.surrogate.selection import DUE_AGAIN, Family, FitState
from hpcrobust.surrogate.shared.fit import SharedFitState
from hpcrobust.surrogate.shared.folds import SharedFoldState

_POINTS_FOR_MEAN_ERROR = 16
# A mesh is looked for after every so many results, while their number is within these limits.
_MESH_EVERY, _FEWEST_FOR_MESH, _MOST_FOR_MESH = 4, 24, 600
# A fit on a mesh must gain so many nats, and so many for each run, over a fit without it.
_PROOF, _PROOF_PER_RUN = 8.0, 0.1
# Beyond so many results fits are dear, and a mesh that fails that test delays the next search.
_CHEAP, _DELAY = 100, 1.2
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
    folds: dict[str, FoldState] = field(default_factory=dict)  # by output
    shared_fits: list[SharedFitState] = field(default_factory=list)  # by group of elements
    aided_fits: list[AidedFitState] = field(default_factory=list)  # the same, with aids
    shared_fold: SharedFoldState = field(default_factory=SharedFoldState)  # of the cost
    mesh: Mesh | None = None  # to which the solver rounds its inputs
    mesh_sought_at: int = 0
    left_at: int | None = None  # the trial at which the search went elsewhere, if it has come back

    def for_refit(self, mesh: Mesh | None) -> "SurrogatesState":
        """A copy on this mesh, whose hyperparameters are due to be fitted again."""
        other = copy.deepcopy(self)
        other.mesh = mesh
        fits: list[FitState | SharedFitState] = [*other.fits.values(), *other.shared_fits]
        for fit in [*fits, other.shared_fold.fit]:
            fit.runs = int(DUE_AGAIN * fit.runs)
        return other


class Surrogates:
    """Models of the outputs that matter, and of where the solver fails."""

    dropped_levels: tuple[int, ...] = ()  # the positions of the levels of fidelity left out

    def __init__(
        self, problem: RobustProblem, component: str, family: Family, state: SurrogatesState
    ) -> None:
        self.problem, self.inputs = problem, problem.inputs[component]
        self.component, self.finished = component, problem.histories[component].finished
        values, outputs = problem.modelled_results(component)
        usable = find_usable(problem, component, outputs)
        self.penalised = int(np.isfinite(outputs[~usable, 0]).sum())
        self.failures = (
            None if usable.all() else FailureModel(self.inputs.to_points(values), ~usable)
        )
        # Scattered failures say nothing against a design, only against repeating a run.
        is_regional = self.failures and (self.penalised or self.failures.is_regional)
        self.no_go = self.failures if is_regional else None
        self._ids = np.array(problem.histories[component].finished_ids())[usable]
        self._fit_on_mesh(values[usable], outputs[usable], family, state)

    def _fit_on_mesh(
        self, values: Array, outputs: Array, family: Family, state: SurrogatesState
    ) -> None:
        rows = self._fit_snapped(values, outputs, family, state)
        is_due = _FEWEST_FOR_MESH <= len(outputs) >= state.mesh_sought_at + _MESH_EVERY
        if not is_due or len(rows) > _MOST_FOR_MESH:
            return
        state.mesh_sought_at = len(outputs)
        if not (fit := self._roughest(anyway=bool(self.mesh))):
            return
        evidence = values[rows], self.inputs.rate(values[rows])

        def refit(mesh: Mesh | None) -> _Refit:
            other, trial = copy.copy(self), state.for_refit(mesh)
            other._fit_snapped(values, outputs, family, trial)
            return _Refit(other._cost(), other, trial)

        if self.mesh:
            state.mesh = review_mesh(*evidence, fit, self.mesh)
            is_open = state.mesh == self.mesh and len(outputs) <= _CHEAP
            if is_open and (better := _better_than(self.mesh, refit, evidence)):
                vars(state).update(vars(better))
        elif mesh := find_mesh(*evidence, fit):
            plain, meshed = refit(None), refit(mesh)
            if meshed.cost < plain.cost - _PROOF - _PROOF_PER_RUN * len(rows):
                vars(state).update(vars(meshed.state))
            elif len(outputs) > _CHEAP:
                state.mesh_sought_at = int(_DELAY * len(outputs))
        if state.mesh != self.mesh:
            self._fit_snapped(values, outputs, family, state)

    def _fit_snapped(
        self, values: Array, outputs: Array, family: Family, state: SurrogatesState
    ) -> Array:
        self.mesh = mesh = state.mesh
        samples = self.inputs.to_points(mesh.snap(values) if mesh else values)
        rows = self._fit(samples, outputs, family, state)
        self._moves = (samples - self.inputs.to_points(values))[rows][-_LATEST:]
        return rows

    def _cost(self) -> float:
        """The models' negative log likelihood, in the outputs' own units."""
        raise NotImplementedError

    def _fit(self, samples: Array, outputs: Array, family: Family, state: SurrogatesState) -> Array:
        """Fit the models. Returns the rows that they hold."""
        raise NotImplementedError

    def _roughest(self, anyway: bool) -> FittedOutput | None:
        """The output likeliest to show a mesh. None if all are smooth, unless ``anyway``."""
        raise NotImplementedError

    def with_pending(self, points: Array) -> Self:
        """The same, as unsure as it will be after runs at ``points``."""
        raise NotImplementedError

    def with_pending_runs(self) -> Self:
        """The same, as unsure as it will be after the runs that are pending."""
        pending = self.problem.histories[self.component].pending()
        return self.with_pending(self.inputs.to_points(pending))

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
        # Builds may reach any setting of a tuned variable.
        is_tuned = self.inputs.feeds >= self.problem.space.tuned_columns.start
        gaps = [
            np.square((samples - samples.clip(use.min(0), use.max(0))) * ~tuned).sum(1)
            for use, tuned in zip(uses, is_tuned, strict=True)
        ]
        distances: Array = np.min(gaps, axis=0)
        return distances


class _Refit(NamedTuple):
    cost: float
    surrogates: Surrogates
    state: SurrogatesState


def _better_than(
    mesh: Mesh, refit: Callable[[Mesh | None], _Refit], evidence: tuple[Array, Array]
) -> SurrogatesState | None:
    """The fit on another mesh or on none, if the runs now prefer that. On few runs a wrong mesh
    can win by chance, and the right one shows only in a fit without it."""
    plain = refit(None)
    rough = plain.surrogates._roughest(anyway=True)
    rival = find_mesh(*evidence, rough) if rough else None
    meshes = [mesh, rival] if rival and rival != mesh else [mesh]
    best = min(map(refit, meshes), key=lambda each: each.cost)
    if best.cost > plain.cost - _PROOF:
        return plain.state
    return best.state if best.state.mesh != mesh else None

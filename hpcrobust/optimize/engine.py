"""Keeps the surrogates up to date for the methods, and starts searches on them."""

import copy
from dataclasses import dataclass, field, replace

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.local.region import LEAST_PENALTY
from hpcrobust.optimize.local.starts import best_run_design
from hpcrobust.optimize.minimax.search import Search, SearchState, Settings
from hpcrobust.optimize.prediction.aided_surrogates import AidedSurrogates
from hpcrobust.optimize.prediction.global_surrogates import GlobalSurrogates
from hpcrobust.optimize.prediction.level_review import LevelReview
from hpcrobust.optimize.prediction.local_surrogates import LocalSurrogates
from hpcrobust.optimize.prediction.response import Response
from hpcrobust.optimize.prediction.surrogates import Surrogates, SurrogatesState
from hpcrobust.optimize.prediction.two_settings import response_for
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.surrogate.selection import Family


@dataclass
class EngineState:
    search: SearchState = field(default_factory=SearchState)
    surrogates: dict[str, SurrogatesState] = field(default_factory=dict)  # by component
    reviews: dict[str, LevelReview] = field(default_factory=dict)  # of those that have levels


class Engine:
    """``state`` and the histories decide every later surrogate and search.

    With ``is_local`` the surrogates are those of a large study, which follow the incumbent.
    """

    def __init__(
        self,
        problem: RobustProblem,
        families: dict[str, Family],
        is_local: bool,
        state: EngineState,
    ) -> None:
        self.problem, self.state = problem, state
        self._families, self._is_local = families, is_local
        self._fitted: dict[str, Surrogates] = {}

    def fork(self) -> "Engine":
        """An engine whose searches leave this one's proposals unchanged."""
        fork = Engine(self.problem, self._families, self._is_local, copy.deepcopy(self.state))
        fork._fitted = dict(self._fitted)
        return fork

    def search(
        self,
        rng: np.random.Generator,
        settings: Settings,
        believe_pending: bool = False,
        rough: bool = False,
    ) -> Search:
        """With ``rough`` the search is on the same data under a rough kernel. It then leaves the
        state alone, and keeps the incumbent as it is."""
        if self._is_local and self.state.search.incumbent is None:
            self.move_to(best_run_design(self.survey(rng, Settings(penalty=LEAST_PENALTY))))
        state = self.state.search
        if rough:
            state = replace(state, polished_at=self.problem.finished, acquisition=None)
        return Search(self._response(believe_pending, rough), state, rng, settings)

    def survey(self, rng: np.random.Generator, settings: Settings) -> Search:
        """A search on surrogates of the whole space, fitted afresh, that leaves no trace."""
        fresh = Engine(
            self.problem,
            self._families,
            self._is_local,
            EngineState(surrogates=self._fresh_surrogates(), reviews=self.state.reviews),
        )
        return Search(fresh._response(False, False), fresh.state.search, rng, settings)

    def move_to(self, design: Array) -> None:
        """Make a distant design the incumbent, and fit the surrogates afresh around it."""
        self.state.search = SearchState(design.tolist())
        self.state.surrogates = self._fresh_surrogates()
        self._fitted = {}

    def leave(self, trial_id: int) -> EngineState:
        """What ``return_to`` needs, as the search goes elsewhere from this trial on."""
        left = copy.deepcopy(self.state)
        for state in left.surrogates.values():
            state.left_at = state.left_at or trial_id
        return left

    def return_to(self, earlier: EngineState) -> None:
        """Take up an earlier incumbent, with the hyperparameters that were learned around it."""
        self.state.search, meshes = copy.deepcopy(earlier.search), self.state.surrogates
        self.state.surrogates = {
            name: replace(state.for_refit(meshes[name].mesh), finished=0)
            for name, state in earlier.surrogates.items()
        }
        self._fitted = {}

    def levels(self, component: str) -> list[int]:
        """The positions of the levels of fidelity that have not been dropped."""
        return self.state.reviews.get(component, LevelReview()).kept(self.problem, component)

    def review_levels(self) -> bool:
        """Drop the levels that teach nothing, and with them the incumbent that they led to.
        Returns whether there were any."""
        dropped = [
            self.state.reviews.setdefault(name, LevelReview()).update(self.problem, name)
            for name in self.problem.histories
            if len(self.levels(name)) > 1
        ]
        if any(dropped):
            self.state.search, self.state.surrogates = SearchState(), self._fresh_surrogates()
            self._fitted = {}
        return any(dropped)

    def _fresh_surrogates(self) -> dict[str, SurrogatesState]:
        """A solver's mesh is the same everywhere, so it is all that carries over."""
        return {
            name: SurrogatesState(mesh=old.mesh, mesh_sought_at=old.mesh_sought_at)
            for name, old in self.state.surrogates.items()
        }

    def _response(self, believe_pending: bool, rough: bool) -> Response:
        surrogates = {}
        for name in self.problem.histories:
            fitted = self._surrogates(name)
            if rough:
                fitted = fitted.with_rough_kernel()
            if believe_pending:
                fitted = fitted.with_pending_runs()
            surrogates[name] = fitted
        return response_for(self.problem, surrogates, self._is_local)

    def _surrogates(self, name: str) -> Surrogates:
        known, finished = self._fitted.get(name), self.problem.histories[name].finished
        if known is None or known.finished != finished:
            state = self.state.surrogates.setdefault(name, SurrogatesState())
            # Kept with the fit, so that a resumed campaign rebuilds the very same model.
            if state.finished != finished:
                state.finished, state.incumbent = finished, self.state.search.incumbent
            given, levels = (self.problem, name, self._families[name], state), self.levels(name)
            if len(levels) > 1 or self.problem.study.components[name].simulator.gradients:
                self._fitted[name] = AidedSurrogates(*given, levels)
            else:
                self._fitted[name] = (LocalSurrogates if self._is_local else GlobalSurrogates)(
                    *given
                )
            every = self.problem.histories[name].levels
            self._fitted[name].dropped_levels = tuple(x for x in every if x not in levels)
        return self._fitted[name]

"""Keeps the surrogates up to date for the rules, and starts searches on them."""

import copy
from dataclasses import dataclass, field

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.search import Search, SearchState, Settings
from hpcrobust.optimize.prediction.level_review import LevelReview
from hpcrobust.optimize.prediction.meshes import on_best_mesh
from hpcrobust.optimize.prediction.response import Response
from hpcrobust.optimize.prediction.surrogates import Surrogates, SurrogatesState
from hpcrobust.optimize.prediction.two_settings import response_for
from hpcrobust.optimize.prediction.window import window_size
from hpcrobust.optimize.problem.problem import RobustProblem

# A local response is measured, and by default searched, within this of the incumbent.
_LOCAL_REACH = 0.15


@dataclass
class EngineState:
    search: SearchState = field(default_factory=SearchState)
    # By component: the models of the whole space, and those of the runs near the incumbent.
    whole: dict[str, SurrogatesState] = field(default_factory=dict)
    near: dict[str, SurrogatesState] = field(default_factory=dict)
    reviews: dict[str, LevelReview] = field(default_factory=dict)  # of those that have levels


class Engine:
    """``state`` and the histories decide every later surrogate and search."""

    def __init__(self, problem: RobustProblem, state: EngineState) -> None:
        self.problem, self.state = problem, state
        self._fitted: dict[tuple[str, bool], Surrogates] = {}

    def fork(self) -> "Engine":
        """An engine whose searches leave this one's proposals unchanged."""
        fork = Engine(self.problem, copy.deepcopy(self.state))
        fork._fitted = dict(self._fitted)
        return fork

    def response(self, nearby: bool = False) -> Response:
        """On models of the whole space, or of the runs near the incumbent."""
        surrogates = {name: self._surrogates(name, nearby) for name in self.problem.histories}
        return response_for(self.problem, surrogates, _LOCAL_REACH if nearby else 1.0)

    def search(self, rng: np.random.Generator, settings: Settings, nearby: bool = False) -> Search:
        """For the next run, so on surrogates that allow for those that are pending."""
        response = self.response(nearby)
        if self.problem.pending:
            response = response.changed(Surrogates.with_pending_runs)
        return Search(response, self.state.search, rng, settings)

    def survey(self, rng: np.random.Generator, settings: Settings) -> Search:
        """A search of the whole space that leaves the incumbent as it is."""
        return Search(self.response(), SearchState(), rng, settings)

    def move_to(self, design: Array) -> None:
        """Make a distant design the incumbent, and fit the local models anew around it."""
        self.return_to(SearchState(design.tolist()), {})

    def return_to(self, search: SearchState, near: dict[str, SurrogatesState]) -> None:
        """Take up an earlier incumbent, with the local models that were learned around it."""
        self.state.search = copy.deepcopy(search)
        for name, state in self.state.near.items():
            self._adopt_mesh(self.state.whole[name], state)
        self.state.near = {name: state.for_refit(state.mesh) for name, state in near.items()}
        for state in (*self.state.whole.values(), *self.state.near.values()):
            state.finished = -1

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
            self.state.search, self.state.whole, self.state.near = SearchState(), {}, {}
        return any(dropped)

    def _surrogates(self, name: str, nearby: bool) -> Surrogates:
        history, window = self.problem.histories[name], window_size(self.problem, name)
        # While a window would hold every run, the two kinds of model are one.
        nearby = nearby and max(history.count(x).successes for x in history.levels) > window
        whole = self.state.whole.setdefault(name, SurrogatesState())
        if nearby and name not in self.state.near:
            self.state.near[name] = whole.for_refit(whole.mesh, history.finished)
            self.state.near[name].finished = -1
        states = self.state.near if nearby else self.state.whole
        state = states[name]
        if state.finished != history.finished:
            # Kept with the fit, so that a resumed campaign rebuilds the very same model.
            state.centre, state.seen = self.state.search.incumbent, state.results
            state.window = window if nearby else None
            self._adopt_mesh(state, whole if nearby else self.state.near.get(name, whole))
            fitted = Surrogates(self.problem, name, state, self.levels(name))
            state.finished, state.results = history.finished, fitted.results
            fitted = self._fitted[name, nearby] = on_best_mesh(fitted)
            states[name] = copy.deepcopy(fitted.state)
        elif (name, nearby) not in self._fitted:
            own = copy.deepcopy(state)
            self._fitted[name, nearby] = Surrogates(self.problem, name, own, self.levels(name))
        return self._fitted[name, nearby]

    @staticmethod
    def _adopt_mesh(state: SurrogatesState, other: SurrogatesState) -> None:
        """A solver's mesh is the same everywhere, so the later finding holds for both models."""
        if other.mesh_sought_at > state.mesh_sought_at and other.mesh != state.mesh:
            state.mesh, state.fits = other.mesh, state.for_refit(other.mesh).fits
            state.mesh_sought_at = other.mesh_sought_at

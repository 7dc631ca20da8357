"""Keeps the surrogates up to date for the methods, and starts searches on them."""

import copy
from dataclasses import dataclass, field, replace

import numpy as np

from hpcrobust.optimize.minimax.search import Search, SearchState
from hpcrobust.optimize.prediction.response import Response
from hpcrobust.optimize.prediction.surrogates import Surrogates, SurrogatesState
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.surrogate.selection import Family


@dataclass
class EngineState:
    search: SearchState = field(default_factory=SearchState)
    surrogates: dict[str, SurrogatesState] = field(default_factory=dict)  # by component


class Engine:
    """``state`` and the histories decide every later surrogate and search."""

    def __init__(self, problem: RobustProblem, families: dict[str, Family], state: EngineState):
        self.problem, self.state = problem, state
        self._families = families
        self._fitted: dict[str, Surrogates] = {}

    def fork(self) -> "Engine":
        """An engine whose searches leave this one's proposals unchanged."""
        fork = Engine(self.problem, self._families, copy.deepcopy(self.state))
        fork._fitted = dict(self._fitted)
        return fork

    def search(
        self, rng: np.random.Generator, believe_pending: bool = False, rough: bool = False
    ) -> Search:
        """With ``rough`` the search is on the same data under a rough kernel. It then leaves the
        state alone, and keeps the incumbent as it is."""
        surrogates = {}
        for name, history in self.problem.histories.items():
            fitted = self._surrogates(name)
            if rough:
                fitted = fitted.with_rough_kernel()
            if believe_pending:
                fitted = fitted.with_pending(fitted.inputs.to_points(history.pending()))
            surrogates[name] = fitted
        state = self.state.search
        if rough:
            state = replace(state, polished_at=self.problem.finished, acquisition=None)
        return Search(Response(self.problem, surrogates), state, rng)

    def _surrogates(self, name: str) -> Surrogates:
        known, finished = self._fitted.get(name), self.problem.histories[name].finished
        if known is None or known.finished != finished:
            state = self.state.surrogates.setdefault(name, SurrogatesState())
            # Kept with the fit, so that a resumed campaign rebuilds the very same model.
            if state.finished != finished:
                state.finished, state.incumbent = finished, self.state.search.incumbent
            self._fitted[name] = Surrogates(self.problem, name, self._families[name], state)
        return self._fitted[name]

"""Keeps the surrogates up to date for the methods, and starts searches on them."""

import copy
from typing import Any

import numpy as np

from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.prediction.response import Response
from hpcrobust.optimize.prediction.surrogates import Surrogates
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.surrogate.selection import Family


class Engine:
    """``memory`` is plain data, and with the histories it decides every later proposal."""

    def __init__(self, problem: RobustProblem, families: dict[str, Family], memory: dict[str, Any]):
        self.problem, self.memory = problem, memory
        self._families = families
        self._fitted: dict[str, Surrogates] = {}

    def fork(self) -> "Engine":
        """An engine whose searches leave this one's proposals unchanged."""
        fork = Engine(self.problem, self._families, copy.deepcopy(self.memory))
        fork._fitted = dict(self._fitted)
        return fork

    def search(
        self, rng: np.random.Generator, believe_pending: bool = False, doubt: bool = False
    ) -> Search:
        """With ``doubt`` the search is on rough surrogates, and leaves no trace in the memory."""
        surrogates = {}
        for name, history in self.problem.histories.items():
            fitted = self._surrogates(name).doubted() if doubt else self._surrogates(name)
            if believe_pending:
                fitted = fitted.with_pending(fitted.inputs.to_points(history.pending()))
            surrogates[name] = fitted
        memory = self.memory.setdefault("search", {})
        if doubt:
            memory = {**memory, "polished": self.problem.finished, "stake": np.inf}
        return Search(Response(self.problem, surrogates), memory, rng)

    def _surrogates(self, name: str) -> Surrogates:
        known = self._fitted.get(name)
        if known is None or known.finished != self.problem.histories[name].finished:
            fits = self.memory.setdefault("fits", {}).setdefault(name, {})
            # Kept with the fit, so that a resumed campaign rebuilds the very same model.
            if fits.get("_finished") != self.problem.histories[name].finished:
                fits["_finished"] = self.problem.histories[name].finished
                fits["_leader"] = self.memory.get("search", {}).get("leader")
            leader = fits["_leader"] and np.array(fits["_leader"])
            self._fitted[name] = Surrogates(self.problem, name, self._families[name], fits, leader)
        return self._fitted[name]

"""The robust knowledge gradient (Le and Branke 2022)."""

from dataclasses import replace

from hpcrobust.optimize.acquisition.incumbent import monte_carlo_options
from hpcrobust.optimize.acquisition.knowledge import knowledge_options
from hpcrobust.optimize.acquisition.robust_mean import has_closed_form
from hpcrobust.optimize.methods.base import Method
from hpcrobust.optimize.methods.placing import Proposal
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.surrogate.selection import Family


class RobustKnowledgeGradient(Method):
    """Runs where the result is expected to lower the least robust mean the most.

    That sees only the objective, so with constraints every other run is by Monte Carlo acquisition.
    """

    def __init__(self, problem: RobustProblem) -> None:
        super().__init__(problem)
        if problem.space.sources and not problem.study.objective.is_mean:
            raise self.refusal('measure = "expected", without sigmas')
        if problem.system.has_arrays:
            raise self.refusal("outputs that are numbers, not arrays")
        self._closed_form = has_closed_form(problem)

    @property
    def is_local(self) -> bool:
        return False

    def families(self) -> dict[str, Family]:
        if not self._closed_form:
            return super().families()
        return {
            name: replace(family, kernels=("gaussian",), warps=("plain",), trend=False)
            for name, family in super().families().items()
        }

    def adapt(self, search: Search, free: list[str]) -> Proposal | None:
        options = None
        if not search.quantities.constraints or self.turn % 2:
            options = knowledge_options(search, free, self._closed_form)
        return self.best_run(search, options or monte_carlo_options(search, free))

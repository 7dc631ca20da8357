"""The robust knowledge gradient (Le and Branke 2022)."""

from collections.abc import Iterator

from hpcrobust.optimize.acquisition.incumbent import monte_carlo_runs
from hpcrobust.optimize.acquisition.knowledge import knowledge_runs
from hpcrobust.optimize.minimax.search import ScoredRuns, Search
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.optimize.rules.base import NoState, SearchRule, Turn


class RobustKnowledgeGradient(SearchRule):
    """Runs where the result is expected to lower the least robust mean the most.

    That sees only the objective, so with constraints every other run is by Monte Carlo acquisition.
    """

    def __init__(self, problem: RobustProblem, state: NoState) -> None:
        super().__init__(problem, state)
        if problem.space.sources and not problem.study.objective.is_mean:
            raise problem.refusal('measure = "expected", without sigmas')

    def score(self, search: Search, turn: Turn) -> Iterator[ScoredRuns]:
        if not search.quantities.constraints or turn.number % 2:
            yield knowledge_runs(search)
        yield monte_carlo_runs(search)

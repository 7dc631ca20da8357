"""What tuning gains: the best that can be had if all parts get one and the same setting."""

import copy

from hpcrobust.analysis.basis import Basis
from hpcrobust.optimize.answer.assessment import assess
from hpcrobust.optimize.answer.choice import choose_design
from hpcrobust.optimize.answer.recommendation import Recommendation
from hpcrobust.optimize.answer.reliability import with_probabilities
from hpcrobust.optimize.minimax.search import Search, SearchState
from hpcrobust.optimize.optimizer import single_thread
from hpcrobust.optimize.prediction.two_settings import response_for
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.study import Study


def find_untuned_optimum(basis: Basis) -> Recommendation | None:
    """On the same surrogates, with the tuned variables among the design's."""
    study, best = basis.study, basis.recommendation
    if not (study.tuned and basis.space.sources):
        return None
    tables = study.to_dict()
    tables["design"] |= tables.pop("tuned")
    problem = RobustProblem(Study.from_dict(tables, study.directory), basis.problem.system.modelled)
    problem.histories = basis.problem.histories
    surrogates = {name: copy.copy(each) for name, each in basis.response.surrogates.items()}
    for name, each in surrogates.items():
        # The columns are the same, and only the variables that feed them have moved.
        each.inputs = problem.inputs[name]
    response = response_for(problem, surrogates, basis.response.reach)
    middles = {name: sum(ends) / 2 for name, ends in best.tuning.items()}
    start = problem.space.design_of(best.design | middles)
    with single_thread():
        search = Search(response, SearchState(start.tolist()), basis.rng(), basis.search().settings)
        search.low[basis.space.size :], search.high[basis.space.size :] = 0, 1
        design, _, active = choose_design(search)
        return with_probabilities(response, design, assess(search, design, active))

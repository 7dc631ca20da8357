"""One design of a front under one objective, for all that serves a single objective."""

from typing import Any

from hpcrobust.optimize.answer.assessment import Conclusion, assess
from hpcrobust.optimize.answer.warnings import with_caveats
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.study import Study
from hpcrobust.study.objective import Goal


def alone(study: Study, goal: Goal, **keys: Any) -> Study:
    """The study with only one of its goals."""
    return study.with_goal(**{goal.sense: goal.formula.text}, unit=goal.unit, **keys)


def search_under(search: Search, study: Study) -> Search:
    """A search on the same surrogates, for a study with other formulas."""
    response = search.response.for_problem(search.problem.restated(study))
    return Search(response, search.state, search.rng, search.settings)


def view(conclusion: Conclusion, study: Study) -> Conclusion:
    """What a study with other formulas would conclude of the same design."""
    _, search, design, active = conclusion
    search = search_under(search, study)
    return Conclusion(
        with_caveats(search, design, assess(search, design, active)), search, design, active
    )

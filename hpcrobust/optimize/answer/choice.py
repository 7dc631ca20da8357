"""Which design to recommend."""

import numpy as np

from hpcrobust.optimize.acquisition.monte_carlo import MonteCarloAcquisition
from hpcrobust.optimize.acquisition.screening import find_candidates, screen
from hpcrobust.optimize.answer.extrapolation import find_extrapolation
from hpcrobust.optimize.answer.significance import WIDE_SHARE, size_of, spreads_of
from hpcrobust.optimize.minimax.relaxation import LOCAL_THOROUGH, QUICK, THOROUGH, Solution, polish
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.minimax.worst_case import separate

# Of so many screened designs, a few that lie apart are polished as further starts.
_SCREENED, _STARTS, _STARTS_APART = 12, 3, 0.1
# A start or an optimum closer than this to a known optimum is the same one.
_SAME_START, _SAME_OPTIMUM = 0.05, 0.02
# An optimum is polished thoroughly if its merit is within this of the incumbent's.
_CLOSE_MERIT = 0.01
_SAMPLES, _DEPTH = 512, 2
# The best of many noisy predictions flatters, so each design is charged for its error.
_STANDARD_ERRORS = 1.0
# Local surrogates flatter more, since a search on them moves in many variables at once.
_LOCAL_STANDARD_ERRORS = 3.0
# A design that only an unsure extrapolation speaks for is sought again within these distances of
# the incumbent, as shares of each range.
_SHORTER_REACHES = (0.04, 0.01)


def choose_design(search: Search) -> Solution:
    """The least mean plus one standard error, among local optima and the incumbent."""
    if search.is_local:
        return _choose_nearby(search)
    incumbent = search.incumbent
    first = polish(search, incumbent, search.active, THOROUGH)
    starts = find_candidates(
        search, first.design, first.active, lambda values, _: -search.merit(values), _SCREENED
    )
    starts = starts[np.abs(starts - first.design).max(1) > _SAME_START]
    if len(starts):
        ranks = -np.arange(len(starts), dtype=float)
        starts = starts[separate(starts, ranks, _STARTS, _STARTS_APART)]
    if search.space.start is not None:
        starts = np.concatenate([starts, search.space.snap(search.space.start[None])])
    solutions = [first]
    for start in starts:
        other = polish(search, start, first.active, QUICK)
        if all(np.abs(other.design - known.design).max() > _SAME_OPTIMUM for known in solutions):
            if other.merit < first.merit + _CLOSE_MERIT:
                other = polish(search, other.design, other.active, THOROUGH)
            solutions.append(other)
    active = np.concatenate([solution.active for solution in solutions])
    solutions.append(Solution(incumbent, np.nan, first.active))
    designs = np.array([solution.design for solution in solutions])
    acquisition = MonteCarloAcquisition(search, designs, active, _SAMPLES, _DEPTH)
    return solutions[acquisition.best(_STANDARD_ERRORS)]


def _choose_nearby(search: Search) -> Solution:
    """Local surrogates grow unsure away from their runs, which holds this search near them."""
    wary = search.with_pessimism(search.settings.pessimism._replace(cost=_LOCAL_STANDARD_ERRORS))
    solution = polish(wary, search.incumbent, search.active, LOCAL_THOROUGH)
    for reach in _SHORTER_REACHES:
        if not _rests_on_extrapolation(search, solution):
            break
        wary.confine(search.incumbent, reach)
        solution = polish(wary, search.incumbent, search.active, LOCAL_THOROUGH)
    return solution


def _rests_on_extrapolation(search: Search, solution: Solution) -> bool:
    """A poor fit can promise more, away from its runs, than it is charged for its error there."""
    cost, design = search.quantities.cost, solution.design
    if not find_extrapolation(search, design):
        return False
    values, errors, _ = screen(search, design[None], np.concatenate([solution.active, search.pool]))
    size = size_of(cost(values), cost(spreads_of(search)))
    return bool(2 * search.response.widening * cost(errors)[0] > WIDE_SHARE * size[0])

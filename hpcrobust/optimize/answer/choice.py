"""Which design to recommend."""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.screening import find_candidates, screen
from hpcrobust.optimize.answer.extrapolation import find_extrapolation
from hpcrobust.optimize.answer.significance import WIDE_SHARE, size_of, spreads_of
from hpcrobust.optimize.minimax.ascent import separate
from hpcrobust.optimize.minimax.estimators import STEP_POINTS
from hpcrobust.optimize.minimax.relaxation import STEP, THOROUGH, Solution, polish
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.minimax.valleys import (
    best_of,
    costless_optima,
    designs_of_runs,
    usable_incumbent,
)

# Of this number of screened designs, a quarter that lie apart are polished as further starts.
_SCREENED, _APART = 12, 0.1
# An optimum is polished thoroughly if its merit is within this of the best.
_CLOSE_MERIT = 0.01


def choose_design(search: Search) -> Solution:
    """The least value that a design has when it is charged for its error.

    The best of many unsure predictions flatters, and the more, the more variables a search may move
    at once. So the charge grows from one standard error to three.
    """
    charge = float(np.clip(0.8 * np.sqrt(search.space.size), 1, 3))
    wary = search.with_pessimism(search.settings.pessimism._replace(cost=charge))
    best = polish(wary, usable_incumbent(search), search.active, THOROUGH)
    if not search.is_confined and (rival := _best_rival(wary, best)):
        rival = polish(wary, rival.design, rival.active, THOROUGH)
        best = min(best, rival, key=lambda each: each.merit)
    for factor in (3, 10):
        if _rests_on_extrapolation(search, best):
            # It is sought again from the runs, and charged more for leaving them.
            wary = wary.with_pessimism(wary.settings.pessimism._replace(cost=factor * charge))
            start = best_of(wary, wary.allowed(designs_of_runs(wary)))[0]
            best = polish(wary, start, search.active, THOROUGH)
    return best


def _best_rival(search: Search, first: Solution) -> Solution | None:
    """The best optimum from other starts, if a quick polish brings it near the first."""
    quick = search.with_settings(search.settings._replace(quadrature_points=STEP_POINTS))
    found = [polish(quick, start, first.active, STEP) for start in _other_starts(quick, first)]
    level = polish(quick, first.design, first.active, STEP._replace(rounds=0)).merit
    is_new = [np.abs(each.design - first.design).max() > _APART / 5 for each in found]
    close = [
        s for s, new in zip(found, is_new, strict=True) if new and s.merit < level + _CLOSE_MERIT
    ]
    return min(close, key=lambda each: each.merit, default=None)


def _other_starts(search: Search, first: Solution) -> Array:
    def criterion(values: Array, errors: Array) -> Array:
        return -search.merit(values)

    starts = find_candidates(search, first.design, first.active, criterion, _SCREENED)
    if len(starts := starts[np.abs(starts - first.design).max(1) > _APART / 2]):
        starts = starts[
            separate(starts, -np.arange(len(starts), dtype=float), _SCREENED // 4, _APART)
        ]
    starts = np.concatenate([starts, costless_optima(search, _SCREENED)])
    if search.space.start is not None:
        starts = np.concatenate([starts, search.space.snap(search.space.start[None])])
    return starts[search.is_usable(starts)] if len(starts) else starts


def _rests_on_extrapolation(search: Search, solution: Solution) -> bool:
    """A poor fit can promise more, away from its runs, than it is charged for its error there."""
    cost, design = search.quantities.cost, solution.design
    if not find_extrapolation(search, design):
        return False
    values, errors, _ = screen(search, design[None], np.concatenate([solution.active, search.pool]))
    size = size_of(cost(values), cost(spreads_of(search)))
    return bool(2 * search.response.widening * cost(errors)[0] > WIDE_SHARE * size[0])

"""Follow the best design from one proposal to the next, and score the runs that could beat it."""

from functools import partial

import numpy as np

from hpcrobust.optimize.acquisition.improvement import log_constrained_improvement
from hpcrobust.optimize.acquisition.monte_carlo import MonteCarloAcquisition
from hpcrobust.optimize.acquisition.screening import find_candidates
from hpcrobust.optimize.minimax.relaxation import QUICK, Solution, polish
from hpcrobust.optimize.minimax.search import ScoredRuns, Search
from hpcrobust.optimize.minimax.valleys import usable_incumbent
from hpcrobust.optimize.prediction.response import NO_PESSIMISM

# A share of the cost's spread below which a gain is rounding error.
NEGLIGIBLE = 1e-8
# Each candidate adds its scenarios to the joint samples, so more are affordable without any.
_CANDIDATES, _CANDIDATES_IF_NOMINAL = 8, 40
_CANDIDATES_KEPT = 8
# A build that is tuned for its cost and again for its limits is slow to predict. The polish goes on
# after each result, so a short one arrives all the same.
_SHORT = QUICK._replace(rounds=1, iterations=8, climbs=3)


def polish_incumbent(search: Search) -> Solution:
    """Polish the incumbent, unless no result has come in since it was polished."""
    state = search.state
    if state.polished_at == search.problem.finished:
        return Solution(search.incumbent, np.nan, search.active)
    effort = QUICK if search.response.for_cost is search.response else _SHORT
    solution = polish(search, usable_incumbent(search), search.active, effort)
    state.polished_at = search.problem.finished
    state.incumbent, state.active = solution.design.tolist(), solution.active.tolist()
    return solution


def compare_with_candidates(search: Search) -> tuple[MonteCarloAcquisition, int]:
    """Sample the incumbent jointly with the most promising other designs. The best of them, whose
    index is returned too, becomes the incumbent."""
    before = search.incumbent
    design, _, active = polish_incumbent(search)
    count = _CANDIDATES if search.space.sources else _CANDIDATES_IF_NOMINAL
    criterion = partial(log_constrained_improvement, search.quantities, student=True)
    candidates = find_candidates(search, design, active, criterion, count)
    designs = np.concatenate([design[None], before[None], candidates])
    if any(q.measure.scenarios == "tail" for q in search.quantities.constraints):
        # Screening judges tails roughly, and may miss what lies between the safe side of a limit
        # and the limit itself. The optimum of surrogates that are taken at their word shows it.
        bold = polish(search.with_pessimism(NO_PESSIMISM), design, active, QUICK)
        designs = np.concatenate([designs, bold.design[None]])
    acquisition = MonteCarloAcquisition(search, designs, active)
    best = acquisition.best()
    kept = np.argsort(-acquisition.log_improvements(best)[0], kind="stable")[:_CANDIDATES_KEPT]
    search.state.incumbent, search.state.candidates = designs[best].tolist(), designs[kept].tolist()
    return acquisition, best


def monte_carlo_runs(search: Search) -> ScoredRuns:
    """Runs by Monte Carlo acquisition. A score is a share of the cost's spread."""
    acquisition, best = compare_with_candidates(search)
    with np.errstate(divide="ignore"):
        return {
            name: (acquisition.samples.points[name], np.log(scores * (scores > NEGLIGIBLE)))
            for name, scores in acquisition.scores(best).items()
        }


def remaining_gain(search: Search) -> float:
    """How much better the best design may yet prove, in the objective's units: twice the largest
    expected improvement, plus the incumbent's standard error. The rule is ours.

    It is infinite while no design is safely feasible.
    """
    acquisition, best = compare_with_candidates(search)
    if not acquisition.is_safe()[best]:
        return np.inf
    cost = search.quantities.cost
    gain = np.exp(acquisition.log_improvements(best)[0]).max() * cost(search.scales)
    costs = cost(acquisition.robust)[best]
    return search.quantities.objective.stated_change(costs.mean(), -float(2 * gain + costs.std()))

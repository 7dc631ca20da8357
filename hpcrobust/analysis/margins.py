"""How the margin of each limit is distributed over the parts built to the recommended design."""

from typing import NamedTuple

import numpy as np

from hpcrobust.analysis.basis import Basis
from hpcrobust.analysis.intervals import quantity_interval
from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.anchor import Anchor
from hpcrobust.optimize.minimax.limit_states import LimitStates
from hpcrobust.optimize.optimizer import single_thread
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.problem.tails import Ranking

MOST_LIMITS = 9
# A curve's points are evenly spaced in the reliability index. The first takes in nearly all parts.
_POINTS, _FIRST_INDEX = 120, -3.0
# The curve runs past the limit by this much of the index, so that the crossing can be read.
_PAST_LIMIT = 0.6
# Wherever the limit is, the last index lies between these: one part in 1e3 and one in 1e9.
_LAST_INDEX = (3.1, 6.0)
# The outermost few samples are too sparse to draw, so the curve ends before them.
_LAST_POINTS = 4


class MarginCurve(NamedTuple):
    """A share Phi(-index) of the parts has less than each margin."""

    comparison: str
    indices: Array
    margins: Array
    at_worst: Array  # with every prediction two standard errors worse
    at_best: Array
    allowed: float | None  # the share that may fail, if this comparison alone states one


def has_margins(basis: Basis) -> bool:
    goal = basis.study.objective
    return bool(basis.space.sources and goal.is_statistical and goal.constraints)


def trace_margins(basis: Basis) -> list[MarginCurve]:
    """A curve for each comparison, or for those that lose the most parts. An array's margin is
    that of its worst element."""
    limits, rules = LimitStates(basis.response, basis.design), basis.study.objective.constraints
    rows = basis.by_urgency([quantity.row for quantity in basis.quantities.constraints])
    states = {
        limits.response.quantities[state].formula.text: state
        for row in rows
        for state in limits.states_of(basis.quantities[row])
    }
    reliability = basis.recommendation.reliability
    shown = list(reliability.losses if reliability else states)[:MOST_LIMITS]
    allowed = {rule.require: 1 - rule.probability for rule in rules if rule.probability}
    with single_thread():
        tails = [limits.yield_of(np.array([states[text]])) for text in shown]
        anchor = Anchor(limits, basis.design, tails, exact=True)
        sample = anchor.scramblings[0][0]
        mean, sd = limits.response.mean_and_sd(*pair(basis.design[None], sample.scenarios))
    curves = []
    for text, cost, points in zip(shown, anchor.exact[0], sample.points, strict=True):
        own, reach = mean[states[text]], 2 * basis.response.widening * sd[states[text]]
        rankings = [Ranking(own + side * reach, sample.masses, points) for side in (0, 1, -1)]
        interval = quantity_interval(basis.problem, limits.response.quantities[states[text]])
        last = min(np.clip(_PAST_LIMIT - cost, *_LAST_INDEX), rankings[0].indices[_LAST_POINTS])
        indices = np.linspace(_FIRST_INDEX, last, _POINTS)
        margins, worst, best = (-each.quantile(indices)[0].clip(*interval) for each in rankings)
        curves.append(MarginCurve(text, indices, margins, worst, best, allowed.get(text)))
    return curves

"""What share of a design's parts pass, where the others are lost, and what would save them."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from hpcrobust.arrays import Array
from hpcrobust.optimize.answer.recommendation import Recommendation, Reliability
from hpcrobust.optimize.answer.shares import Share
from hpcrobust.optimize.minimax.anchor import Anchor
from hpcrobust.optimize.minimax.limit_states import LimitStates
from hpcrobust.optimize.prediction.response import Response, pair
from hpcrobust.optimize.problem.tails import HIGHEST_INDEX, LOWEST_INDEX

# A range allows for so many errors of the surrogates, and of the sampling. The second is Student's
# t, since that error is itself estimated from a few scramblings.
_SURROGATE_ERRORS, _SAMPLING_ERRORS = 2.0, 2.4
# A source of error is tightened by this share. More would leave the scenarios that were sampled.
TIGHTENING = 0.1


def with_probabilities(response: Response, design: Array, best: Recommendation) -> Recommendation:
    """The recommendation with its shares of passing parts, if the study asks about any."""
    quantities = response.quantities
    if not any(quantity.row in quantities.tails for quantity in quantities.constraints):
        return best
    shares, overall = _estimate_shares(response, design)
    constraints = tuple(
        replace(outcome, probability=share.value, probability_range=share[1:])
        if quantity.row in quantities.tails
        else outcome
        for outcome, quantity, share in zip(
            best.constraints, quantities.constraints, shares, strict=True
        )
    )
    best = replace(best, constraints=constraints, reliability=overall)
    if not quantities.objective.is_yield:
        return best
    value, (low, high) = overall.probability, overall.probability_range
    error = max(value - low, high - value) / 2
    return replace(best, value=value, error=error, feasible=best.feasible and value > 0)


def _estimate_shares(response: Response, design: Array) -> tuple[list[Share], Reliability]:
    """For each constraint, and for all. Each is sampled around failure points of its own."""
    limits, constraints = LimitStates(response, design), response.quantities.constraints
    groups = [tuple(limits.states_of(quantity).tolist()) for quantity in constraints]
    every = tuple(dict.fromkeys(state for group in groups for state in group))
    wanted = list(dict.fromkeys([every, *groups, *((state,) for state in every)]))
    anchor = Anchor(limits, design, [limits.yield_of(np.array(group)) for group in wanted], True)
    indices = dict(zip(wanted, _indices(anchor), strict=True))
    shares = {group: _share(*ends) for group, ends in indices.items()}

    index, names = float(indices[every][0]), limits.response.quantities
    losses = {names[state].formula.text: 1 - shares[(state,)].value for state in every}
    overall = Reliability(
        probability=shares[every].value,
        probability_range=shares[every][1:],
        losses=dict(sorted(losses.items(), key=lambda item: -item[1])),
        tightened=_tightened(anchor, index) if LOWEST_INDEX < index < HIGHEST_INDEX else {},
    )
    return [shares[group] for group in groups], overall


def _indices(anchor: Anchor) -> Array:
    """Each tail's reliability index as predicted, at worst and at best, shape (tails, 3).

    Moving all builds at once takes the surrogates' errors as fully correlated, which is the most
    that they can add up to.
    """
    response, (costs, sampling) = anchor.limits.response, anchor.exact
    sample = anchor.scramblings[0][0]
    mean, sd = response.mean_and_sd(*pair(anchor.design[None], sample.scenarios))
    reach, centre = _SURROGATE_ERRORS * response.widening * sd, anchor.measure(sample, mean)
    worse, better = (
        np.hypot(anchor.measure(sample, mean + side * reach) - centre, _SAMPLING_ERRORS * sampling)
        for side in (1, -1)
    )
    return np.transpose([-costs, -costs - worse, -costs + better])


def _share(index: float, worst: float, best: float) -> Share:
    """Beyond the indices that sampling resolves, a range runs on to 0 or to 1."""

    def share(index: float) -> float:
        return float(ndtr(min(index, HIGHEST_INDEX))) if index > LOWEST_INDEX else 0.0

    high = 1.0 if best >= HIGHEST_INDEX else float(ndtr(max(best, LOWEST_INDEX)))
    return Share(share(index), share(worst), high)


def _tightened(anchor: Anchor, index: float) -> dict[str, float]:
    """The share of parts lost with each source of error in turn tightened, the least first."""
    space, sample, tail = anchor.limits.space, anchor.fine, anchor.tails[0]

    def cost(scenarios: Array) -> float:
        values = tail.largest(anchor.limits.values(anchor.design, scenarios))
        return float(tail.measure.weigh(values, sample.masses, sample.points[0]).value)

    names = [*(space.names[i] for i in space.erring), *space.names[space.uncertain_columns]]
    offset = -index - cost(sample.scenarios)
    lost = {
        name: float(ndtr(max(cost(sample.scenarios * factors) + offset, -HIGHEST_INDEX)))
        for name, factors in zip(names, 1 - TIGHTENING * np.eye(space.sources), strict=True)
        if not space.is_choice[names.index(name)]
    }
    return dict(sorted(lost.items(), key=lambda item: item[1]))

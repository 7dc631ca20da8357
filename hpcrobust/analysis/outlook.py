"""The advice on budget for a recommendation, with no more left to gain than there can be."""

import numpy as np

from hpcrobust.analysis.basis import Basis
from hpcrobust.arrays import Array
from hpcrobust.optimize.answer.extrapolation import ranges_seen
from hpcrobust.optimize.answer.outlook import NONE_FEASIBLE, Outlook, judge_budget
from hpcrobust.optimize.optimizer import single_thread
from hpcrobust.optimize.problem.sampling import bounded_scenarios, cover

# The objective's least value is sought among so many made-up results.
_SAMPLES = 512


def find_outlook(basis: Basis) -> Outlook:
    """More runs help while what is left to gain exceeds ``stop_within``, or is not negligible."""
    if not basis.recommendation.feasible:
        return NONE_FEASIBLE
    with single_thread():
        outlook = judge_budget(basis.search(), basis.threshold)
        if outlook.left_to_gain is None:
            return outlook
        room = 1 - basis.recommendation.value
        if not basis.objective.is_yield:
            room = float(basis.quantities.cost(basis.values)) - _least_cost(basis)
    if not outlook.helps:
        return outlook._replace(left_to_gain=min(outlook.left_to_gain, max(room, 0.0)))
    if outlook.left_to_gain > room:
        helps = True if room > basis.threshold else None
        return Outlook(helps, None, "the surrogates are still very unsure")
    return outlook


def judge_precision(basis: Basis) -> Outlook:
    """With nothing to choose, more runs help while a stated figure is still in doubt."""
    reach, best = 2 * basis.errors, basis.recommendation
    is_open = (reach > basis.negligible) & (reach > np.abs(basis.values))
    if basis.quantities.violations(is_open).any():
        return Outlook(True, None, "a margin is still within its error")
    if 2 * best.error > basis.threshold:
        return Outlook(True, None, "it would narrow the error of the value")
    return Outlook(False, None, "the errors are already negligible")


def _least_cost(basis: Basis) -> float:
    """A cost that no design is likely to get below, whatever the surrogates say.

    It is the least that the formula gives for any plausible outputs. Sampling misses the very
    bottom of a formula such as abs(y - 1), so there it is taken to be zero, unless the formula
    cannot get that low.
    """
    rng, space, system = basis.rng(), basis.space, basis.problem.system
    ranges, least = _plausible_ranges(basis), []
    scenarios = np.resize(bounded_scenarios(space, _SAMPLES, rng), (_SAMPLES, space.sources))
    for at_ends in (True, False):
        levels = cover(_SAMPLES, len(ranges) + space.size, rng)
        levels = levels.round() if at_ends else levels
        outputs = {
            label: low[..., None] + (high - low)[..., None] * level
            for (label, (low, high)), level in zip(ranges.items(), levels.T, strict=False)
        }
        built = space.build(space.snap(levels[:, len(ranges) :]), scenarios)
        costs = basis.quantities.cost(system.evaluate(system.table(outputs, built)))
        least.append(float(np.min(costs, where=~np.isnan(costs), initial=np.inf)))
    on_ends, inside = least
    return max(on_ends if on_ends <= inside else min(inside, 0.0), basis.cost_interval[0])


def _plausible_ranges(basis: Basis) -> dict[str, tuple[Array, Array]]:
    """For each label, three times the range that the runs gave, within its ``bounds``. An output
    without bounds that has kept one sign is taken to go on doing so."""
    ranges: dict[str, tuple[Array, Array]] = {}
    for name, component in basis.study.components.items():
        for output, (low, high) in ranges_seen(basis.response, name).items():
            bounds = component.simulator.outputs[output].bounds
            floor, ceiling = bounds or (
                np.where(low < 0, -np.inf, 0),
                np.where(high > 0, np.inf, 0),
            )
            wide = np.clip(2 * low - high, floor, ceiling), np.clip(2 * high - low, floor, ceiling)
            ranges |= {use.label(output): wide for use in component.uses}
    return ranges

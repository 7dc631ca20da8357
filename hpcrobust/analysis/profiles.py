"""The objective along each design variable, with the others as recommended."""

from typing import NamedTuple

import numpy as np

from hpcrobust.analysis.basis import Basis
from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.ascent import mirrored
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.minimax.tail_estimator import tail_estimator_of
from hpcrobust.optimize.optimizer import single_thread
from hpcrobust.study import Study
from hpcrobust.vectors import vector_of

# The profiles share so many designs, within limits for each. More draw smoother lines, slowly.
_POINTS_IN_ALL, _FEWEST_POINTS, _MOST_POINTS = 320, 10, 120
_QUADRATURE_POINTS, _POINTS_FOR_ERRORS = 64, 16
_SCENARIOS = 48


class Profile(NamedTuple):
    name: str
    values: Array  # of the design variable, rising
    robust: Array
    band: Array  # (2, designs): two standard errors to each side
    nominal: Array  # empty if nothing varies, and for a yield
    feasible: Array


def profiled(study: Study) -> list[str]:
    """The variables that have a profile. A vector is drawn among the arrays instead."""
    return [name for name, each in study.design.items() if not (each.is_fixed or vector_of(name))]


def trace_profiles(basis: Basis) -> list[Profile]:
    """A profile for each design variable, over as much of its range as the surrogates know.

    Worst cases are taken over a fixed set of scenarios.
    """
    space, quantities, search, profiles = basis.space, basis.quantities, basis.search(), []
    scenarios = _likely_worst_cases(basis, search)
    points = min(max(_POINTS_IN_ALL // space.size, _FEWEST_POINTS), _MOST_POINTS) + 1
    with single_thread():
        for i, name in enumerate(basis.study.design):
            if name not in profiled(basis.study):
                continue
            designs = _along(basis, i, space.sweep(i, points, search.low[i], search.high[i]))
            robust = _robust_values(basis, search, designs, scenarios)
            costs, errors = quantities.cost(robust), _cost_errors(search, designs, scenarios)
            # The shift in _robust_values can take a cost out of its interval, as errors can.
            costs, *band = np.clip(costs + np.outer([0, -2, 2], errors), *basis.cost_interval)
            nominal = basis.sign * quantities.cost(basis.nominal_values(designs))
            profiles.append(
                Profile(
                    name,
                    space.to_values(designs)[:, i],
                    basis.objective.stated(costs),
                    basis.objective.stated(np.array(band)),
                    nominal if space.sources and not basis.objective.is_yield else nominal[:0],
                    quantities.violations(robust).max(0, initial=0) <= 0,
                )
            )
    return profiles


def _robust_values(basis: Basis, search: Search, designs: Array, scenarios: Array) -> Array:
    """Only a few scenarios are affordable at so many designs. So the values over them are shifted
    to equal the stated ones at the recommended design, whose sample of a tail serves them all."""
    values = search.estimate(np.vstack([basis.design, designs]), scenarios, _QUADRATURE_POINTS)
    shifted: Array = values[:, 1:] + basis.values[:, None] - values[:, :1]
    return shifted


def _along(basis: Basis, variable: int, places: Array) -> Array:
    """The design itself, and the allowed ones with a variable at these places, in rising order."""
    space = basis.space
    designs = np.tile(basis.design, (len(places) + 1, 1))
    designs[1:, variable] = places
    designs = space.onto_grid(designs)
    if space.rules and space.rules.is_tied[variable]:
        # An equality ties the variable to others, as shares that sum to 1 are, so they follow.
        others = (np.arange(space.size) != variable) & space.rules.is_tied
        designs[1:] = [space.rules.completed(design, others) for design in designs[1:]]
    designs = designs[np.append(True, space.obeys(designs[1:]))]
    in_order: Array = designs[np.unique(designs[:, variable], return_index=True)[1]]
    return in_order


def _likely_worst_cases(basis: Basis, search: Search) -> Array:
    """The design's own worst cases. Far from it others may be worse, so the search's pool is
    added."""
    worst = [basis.worst[row] for row in basis.by_urgency(list(basis.worst))]
    own = np.concatenate([np.reshape(worst, (len(worst), basis.space.sources)), basis.active])
    return np.concatenate([own[: _SCENARIOS // 2], mirrored(own[:1]), search.pool])[:_SCENARIOS]


def _cost_errors(search: Search, designs: Array, scenarios: Array) -> Array:
    """The errors in the scenarios that decide each robust cost, added as if fully correlated."""
    objective, response = search.quantities.objective, search.response
    if (tails := tail_estimator_of(search.estimators)) and objective.row in tails.rows:
        # The first design's sample serves them all, so that is the incumbent's.
        errors = tails.screen(np.vstack([search.incumbent, designs]), scenarios)[1]
        own: Array = response.widening * errors[tails.rows.index(objective.row), 1:]
        return own
    if objective.row not in search.quantities.searched:
        scenarios = search.problem.quadrature[:_POINTS_FOR_ERRORS]
    weights = objective.measure.weights(response.grid(designs, scenarios)[objective.row])
    design, scenario = np.nonzero(weights)
    sd = response.mean_and_sd(designs[design], scenarios[scenario])[1][objective.row]
    return response.widening * np.bincount(design, np.abs(weights[design, scenario]) * sd)

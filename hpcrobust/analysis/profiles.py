"""The objective along each design variable, with the others as recommended."""

from typing import NamedTuple

import numpy as np

from hpcrobust.analysis.basis import Basis
from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.screening import screen
from hpcrobust.optimize.answer.assessment import WIDENING
from hpcrobust.optimize.minimax.worst_case import mirrored
from hpcrobust.optimize.optimizer import single_thread

# The profiles share so many designs, within limits for each. More draw smoother lines, slowly.
_POINTS_IN_ALL, _FEWEST_POINTS, _MOST_POINTS = 480, 30, 120
_QUADRATURE_POINTS = 64


class Profile(NamedTuple):
    name: str
    values: Array  # of the design variable, rising
    robust: Array
    error: Array
    nominal: Array
    feasible: Array


def trace_profiles(basis: Basis) -> list[Profile]:
    """A profile for each design variable. Worst cases are taken over a fixed set of scenarios."""
    space, search, profiles = basis.space, basis.search(), []
    quantities = basis.quantities
    scenarios = np.concatenate([basis.active, mirrored(basis.active[-1:]), search.pool])
    points = min(max(_POINTS_IN_ALL // space.size, _FEWEST_POINTS), _MOST_POINTS) + 1
    with single_thread():
        # Only a few quadrature points are affordable at so many designs. Their averages are
        # shifted so that they equal the stated values at the recommended design.
        offsets = basis.values[:, None] - search.estimate(
            basis.design[None], scenarios, _QUADRATURE_POINTS
        )
        for i, name in enumerate(basis.study.design):
            designs = np.tile(basis.design, (points + 1, 1))
            designs[1:, i] = np.linspace(0, 1, points)
            designs = np.unique(space.snap(designs), axis=0)
            robust, errors, _ = screen(search, designs, scenarios)
            if averaged := [q.row for q in quantities if q.row not in quantities.searched]:
                finer = search.estimate(designs, scenarios[:1], _QUADRATURE_POINTS) + offsets
                robust[averaged] = finer[averaged]
            profiles.append(
                Profile(
                    name,
                    space.to_values(designs)[:, i],
                    basis.sign * quantities.cost(robust),
                    WIDENING * quantities.cost(errors),
                    basis.sign * quantities.cost(basis.nominal_values(designs)),
                    quantities.violations(robust).max(0, initial=0) <= 0,
                )
            )
    return profiles

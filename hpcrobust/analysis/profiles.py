"""The objective along each design variable, with the others as recommended."""

from typing import NamedTuple

import numpy as np

from hpcrobust.analysis.basis import Basis
from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.screening import screen
from hpcrobust.optimize.answer.assessment import WIDENING
from hpcrobust.optimize.minimax.worst_case import mirrored
from hpcrobust.optimize.optimizer import single_thread

_POINTS_IN_ALL = 480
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
    scenarios = np.concatenate([basis.active, mirrored(basis.active[-1:]), search.pool])
    points = min(max(_POINTS_IN_ALL // space.size, 30), 120) + 1
    with single_thread():
        # A few quadrature points give the shape; the recommendation sets the level.
        offsets = basis.values[:, None] - search.estimate(
            basis.design[None], scenarios, _QUADRATURE_POINTS
        )
        for i, name in enumerate(basis.study.design):
            designs = np.tile(basis.design, (points + 1, 1))
            designs[1:, i] = np.linspace(0, 1, points)
            designs = np.unique(space.snap(designs), axis=0)
            robust, errors, _ = screen(search, designs, scenarios)
            if averaged := [q.row for q in basis.quantities if q.row not in basis.worst]:
                finer = search.estimate(designs, scenarios[:1], _QUADRATURE_POINTS) + offsets
                robust[averaged] = finer[averaged]
            profiles.append(
                Profile(
                    name,
                    space.to_values(designs)[:, i],
                    basis.sign * robust[0],
                    WIDENING * errors[0],
                    basis.sign * basis.nominal_values(designs)[0],
                    robust[1:].max(0, initial=0) <= 0,
                )
            )
    return profiles

"""What share of the parts built to a design will be good."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, ndtri

from hpcrobust.analysis.basis import Basis
from hpcrobust.arrays import Array
from hpcrobust.optimize.optimizer import single_thread
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.problem.sampling import quadrature_points

_BUILDS = 2048


class Yield(NamedTuple):
    builds: int  # how many were simulated on the surrogates
    overall: float  # the share that meets every constraint
    by_constraint: Array
    levels: Array  # values of the objective, best first
    shares: Array  # that meet every constraint and are at least as good as each level

    def level_at(self, share: float) -> float | None:
        """The objective that this share of builds reaches; None if fewer meet the constraints."""
        reached = np.flatnonzero(self.shares >= share)
        return float(self.levels[reached[0]]) if reached.size else None


def estimate_yield(basis: Basis, design: Array) -> Yield:
    """Simulate builds on the surrogates. Bounded errors are uniform over their box or ball."""
    scenarios = _builds(basis)
    with single_thread():
        values = basis.response.mean(*pair(design[None], scenarios))
    inside = basis.share_inside(design, scenarios)
    costs, holds = values[0] / np.maximum(inside, 1e-300), values[1:] <= 0
    order = np.argsort(costs)
    shares = (inside * holds.all(0))[order].cumsum() / len(costs)
    each = (inside * holds).mean(1)
    return Yield(len(costs), float(shares[-1]), each, basis.sign * costs[order], shares)


def _builds(basis: Basis) -> Array:
    # The optimizer's own nodes, where it has any, so that both state the same probabilities.
    if len(basis.problem.quadrature):
        return basis.problem.quadrature
    scenarios = quadrature_points(basis.space, _BUILDS)
    if size := basis.space.ball:
        normal = ndtri((scenarios[:, :size] + 1) / 2)
        length = np.linalg.norm(normal, axis=1, keepdims=True)
        scenarios[:, :size] = normal / length * gammainc(size / 2, length**2 / 2) ** (1 / size)
    return scenarios

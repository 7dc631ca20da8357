"""What share of the parts built to a design will be good."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, ndtri

from hpcrobust.analysis.basis import Basis
from hpcrobust.analysis.intervals import quantity_interval
from hpcrobust.analysis.nominal import Estimate
from hpcrobust.arrays import Array
from hpcrobust.optimize.answer.recommendation import Recommendation
from hpcrobust.optimize.answer.shares import Share, holds_at_errors, share_range
from hpcrobust.optimize.optimizer import single_thread
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.problem.sampling import quadrature_points

# More builds resolve a yield more finely, and take longer.
_BUILDS = 2048


class YieldCurve(NamedTuple):
    levels: Array  # values of the objective, best first
    shares: Array  # that meet every constraint and are at least as good as each level

    def level_at(self, share: float) -> float | None:
        """The objective that this share of builds reaches; None if fewer meet the constraints."""
        reached = np.flatnonzero(self.shares >= share)
        return float(self.levels[reached[0]]) if reached.size else None


class Yield(NamedTuple):
    builds: int  # how many were simulated on the surrogates
    overall: Share  # that meets every constraint
    by_constraint: list[Share]
    curve: YieldCurve
    at_worst: YieldCurve  # with every prediction two standard errors worse
    at_best: YieldCurve

    def sure_level_at(self, share: float) -> Estimate | None:
        """The objective that this share of builds reaches; None if fewer may pass at all."""
        value, best, worst = (c.level_at(share) for c in (self.curve, self.at_best, self.at_worst))
        if value is None or best is None or worst is None or self.overall.low < share:
            return None
        error = max(abs(best - value), abs(worst - value)) / 2
        # Sampling the builds errs by about the change over one standard error of their rank.
        lower = self.curve.level_at(share - math.sqrt(share * (1 - share) / self.builds))
        return Estimate(value, math.hypot(error, 0.0 if lower is None else value - lower))


def estimate_yield(basis: Basis, design: Array, stated: Recommendation | None = None) -> Yield:
    """Simulate builds on the surrogates. Bounded errors are uniform over their box or ball.

    Shares that are ``stated`` already come from importance sampling, and stay as they are.
    """
    scenarios, quantities = _builds(basis), basis.quantities
    with single_thread():
        values, sd = basis.response.mean_and_sd(*pair(design[None], scenarios))
    errors, violations = basis.response.widening * sd, quantities.violations(values)
    inside, count = basis.share_inside(design, scenarios), len(scenarios)
    # As predicted, at worst and at best: (3, constraints, builds).
    holds = np.array([violations <= 0, *holds_at_errors(violations, quantities.violations(errors))])

    def share(good: Array) -> Share:
        value, low, high = (inside * good).mean(1).tolist()
        return Share(value, *share_range(low, high, count))

    def curve(good: Array, standard_errors: float) -> YieldCurve:
        costs = quantities.cost(values + standard_errors * errors) / np.maximum(inside, 1e-300)
        costs = costs.clip(*quantity_interval(basis.problem, basis.objective))
        order = np.argsort(costs)
        return YieldCurve(basis.sign * costs[order], (inside * good)[order].cumsum() / count)

    every = np.all(holds, axis=1)
    curves = map(curve, every, (0.0, 2.0, -2.0))
    shares = [share(good) for good in (every, *holds.swapaxes(0, 1))]
    for i, each in enumerate([stated.reliability, *stated.constraints] if stated else []):
        if each and each.probability is not None and each.probability_range and inside.min() == 1:
            shares[i] = Share(each.probability, *each.probability_range)
    return Yield(count, shares[0], shares[1:], *curves)


def _builds(basis: Basis) -> Array:
    scenarios = quadrature_points(basis.space, _BUILDS)
    if size := basis.space.ball:
        # A normal vector's direction is uniform, and its squared length has a chi-squared
        # distribution. The d-th root of that length's rank is the radius of a uniform point.
        normal = ndtri((scenarios[:, :size] + 1) / 2)
        length = np.linalg.norm(normal, axis=1, keepdims=True)
        scenarios[:, :size] = normal / length * gammainc(size / 2, length**2 / 2) ** (1 / size)
    return scenarios

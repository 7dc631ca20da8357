"""The response of a study in which tuning bears on the cost and on the constraints.

A part is tuned to its least cost, which often leaves it right on a limit. That says nothing of how
near the part is to failing. So the constraints are taken at another setting, the one that leaves
them the most room, and the cost alone at its own.

A part on a limit that turns out to lie elsewhere is tuned to the true one. An error dg in such a
constraint therefore shows in the cost instead, as lambda · dg with its Lagrange multiplier lambda.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.response import NO_PESSIMISM, Gradients, Pessimism, Response
from hpcrobust.optimize.prediction.surrogates import Surrogates
from hpcrobust.optimize.problem.problem import RobustProblem

# Slopes by the settings are taken over ± this share of their ranges.
_STEP = 4e-3
# Where a limit only just yields to tuning, its multiplier has no bound. So it is taken as if each
# slope were at least this share of the constraint's change over the whole range of settings.
_LEAST_SLOPE = 0.1


class TwoSettings(Response):
    """Its own builds are those for the constraints."""

    def __init__(
        self, problem: RobustProblem, surrogates: Mapping[str, Surrogates], reach: float = 1.0
    ) -> None:
        super().__init__(problem, surrogates, reach)
        self._for_cost = Response(problem, surrogates, reach)
        self._for_cost.tune(for_cost=True)
        self._cost = self.quantities.objective.row

    @property
    def for_cost(self) -> Response:
        return self._for_cost

    def mean(self, designs: Array, scenarios: Array) -> Array:
        values = super().mean(designs, scenarios)
        values[self._cost] = self.for_cost.mean(designs, scenarios)[self._cost]
        return values

    def mean_and_sd(self, designs: Array, scenarios: Array) -> tuple[Array, Array]:
        mean, sd = super().mean_and_sd(designs, scenarios)
        own_mean, own_sd = self.for_cost.mean_and_sd(designs, scenarios)
        mean[self._cost] = own_mean[self._cost]
        sd[self._cost] = np.linalg.norm(self.cost_factors(designs, scenarios) * own_sd, axis=0)
        return mean, sd

    def cost_factors(self, designs: Array, scenarios: Array) -> Array:
        """The multipliers follow from slope(f) + lambda · slope(g) = 0, in the settings that can
        move. A limit that may bind, given its error, counts in part. That rule is ours."""
        space, built = self.space, self.for_cost.space.build(designs, scenarios)
        low, high, settings = space.tuned_low, space.tuned_high, built[:, space.tuned_columns]
        # Each setting in turn is a step ahead, a step behind, at its top and at its bottom.
        moves = np.array([_STEP, -_STEP, 1, -1])[:, None, None] * np.diag(high - low)
        points = np.tile(built, (4, len(low), 1, 1))
        points[..., space.tuned_columns] = (settings + moves[:, :, None]).clip(low, high)
        values = self.system(self.table(points.reshape(-1, built.shape[1])))
        ahead, behind, top, bottom = values.reshape(-1, *points.shape[:3]).swapaxes(0, 1)
        places = ((settings - low) / (high - low)).T
        slopes = (ahead - behind) / (np.minimum(places, _STEP) + np.minimum(1 - places, _STEP))
        can_ease = np.where(slopes > 0, places > 0, places < 1)
        least = _LEAST_SLOPE * (np.abs(top - ahead) + np.abs(bottom - behind))
        steepness = (can_ease * np.maximum(np.abs(slopes), least) ** 2).sum(1) + 1e-300
        prices = np.maximum(-(can_ease * slopes * slopes[self._cost]).sum(1), 0) / steepness
        mean, sd = self.mean_and_sd_of(built)
        widths = sd + _STEP * np.sqrt(steepness)
        factors: Array = prices * 2 * ndtr(-np.abs(mean) / widths)
        factors[self._cost] = 1
        return factors

    def piece_values(self, designs: Array, scenarios: Array) -> Array:
        own = self._for_cost.piece_values(designs, scenarios)
        return np.where(self._is_cost[:, None], own, super().piece_values(designs, scenarios))

    def piece_gradients(
        self, designs: Array, scenarios: Array, pieces: Array, pessimism: Pessimism = NO_PESSIMISM
    ) -> Gradients:
        found = super().piece_gradients(designs, scenarios, pieces, pessimism)
        if (is_cost := self._is_cost[pieces]).any():
            builds = designs[is_cost], scenarios[is_cost]
            own = self._for_cost.piece_gradients(*builds, pieces[is_cost], pessimism)
            for part, costs in zip(found, own, strict=True):
                part[is_cost] = costs
            if pessimism.cost:
                # Its gradient is left out, which only makes a step less exact.
                variance = sum(each.sum(0) for each in self._from_limits(*builds).values())
                found.values[is_cost] += pessimism.cost * np.sqrt(variance)
        return found

    def piece_variances(
        self, designs: Array, scenarios: Array, pieces: Array
    ) -> tuple[Array, dict[str, Array]]:
        values, variances = super().piece_variances(designs, scenarios, pieces)
        if (is_cost := self._is_cost[pieces]).any():
            builds = designs[is_cost], scenarios[is_cost]
            values[is_cost], own = self._for_cost.piece_variances(*builds, pieces[is_cost])
            for name, more in self._from_limits(*builds).items():
                variances[name][:, is_cost] = own[name] + more
        return values, variances

    def _from_limits(self, designs: Array, scenarios: Array) -> dict[str, Array]:
        """The variance that each component gives the cost through the limit that binds most."""
        factors, each = self.cost_factors(designs, scenarios), np.arange(len(designs))
        limits = [quantity.row for quantity in self.quantities.constraints]
        binding = factors[limits].argmax(0)
        pieces = self.pieces.deciding(self._for_cost.piece_values(designs, scenarios), limits)
        variances = self._for_cost.piece_variances(designs, scenarios, pieces[binding, each])[1]
        return {name: v * factors[limits][binding, each] ** 2 for name, v in variances.items()}


def response_for(
    problem: RobustProblem, surrogates: Mapping[str, Surrogates], reach: float
) -> Response:
    """The kind of response that a problem needs."""
    kind = TwoSettings if problem.tunes_cost and problem.tunes_limits else Response
    return kind(problem, surrogates, reach)

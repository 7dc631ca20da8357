"""Monte Carlo acquisition on joint posterior samples, for a few designs at a time.

Samples give the distribution of a worst case, a mean or a quantile through any formula (as in
Astudillo and Frazier 2019). They keep the correlation between designs, so that only errors which
could change the ranking count. With x* the incumbent, design x has the expected improvement

    EI(x) = E[ max(R_0(x*) - R_0(x), 0) · 1{R_j(x) <= 0 for all j} ]

The score of a run is ours. It is a cheap stand-in for the knowledge gradient, which would need a
min-max search for every possible result. With M_i(x) the margins that must all be positive for x
to improve on x*, and y(z) the result of a run at z,

    score(z) = sum over x and i of   EI(x) w_i(x) corr(y(z), M_i(x))²

where corr² is the share of the margin's variance that the run would remove, and the weights w_i
add up to 1 and follow each margin's probability of having the other sign.
"""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.improvement import (
    log_discount,
    log_student_improvement,
    log_student_probability,
    standardised,
)
from hpcrobust.optimize.acquisition.scenarios import candidate_worst_cases
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.minimax.tail_estimator import tail_estimator_of
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.prediction.samples import sample_jointly

# The cost of joint samples grows with the cube of the points, and in proportion to their number.
_QUADRATURE_POINTS, _TAIL_POINTS = 32, 24
_SAMPLES = 192
# The weight of the Student-t formula beside the sample mean, which cannot see the far tail.
_TAIL_WEIGHT = 0.3
# A polished design clears the search's standard errors in each scenario. Their maximum has a
# higher mean, so it need clear only this share of them.
_SAFE_SHARE = 0.6


class MonteCarloAcquisition:
    """``robust`` holds samples of each design's robust values: (quantities, designs, samples).

    ``depth`` multiplies the number of scenarios. A design alone also gets the ``active`` ones.
    """

    def __init__(
        self, search: Search, designs: Array, active: Array, samples: int = _SAMPLES, depth: int = 1
    ) -> None:
        self.search, self.designs, self._quantities = search, designs, search.quantities
        averages = any(q.measure.scenarios == "quadrature" for q in search.quantities)
        points = search.problem.quadrature[: _QUADRATURE_POINTS * depth * averages]
        worst_cases = candidate_worst_cases(search, designs, active, depth)
        known = [active[None]] if len(designs) == 1 else []
        shared = np.hstack([np.tile(points, (len(designs), 1, 1)), worst_cases, *known])
        response, scenarios, deciding = search.response, shared, []
        if tails := tail_estimator_of(search.estimators):
            count = _TAIL_POINTS * depth + len(tails.rows)
            deciding = [tails.deciding(design, count) for design in designs]
            scenarios = np.concatenate([shared, [each.scenarios for each in deciding]], axis=1)
            response = tails.limits.response
        self.samples = sample_jointly(response, *pair(designs, scenarios), samples, search.rng)
        samples = self.samples.quantities.shape[2]
        values = self.samples.quantities.reshape(response.system.size, len(designs), -1, samples)
        values, in_tails = np.split(values, [shared.shape[1]], axis=2)
        self.robust = np.empty((len(self._quantities), len(designs), samples))
        for estimator in search.estimators:
            if estimator is not tails:
                self.robust[estimator.rows] = estimator.from_samples(designs, values, len(points))
        self._clearances = np.zeros(self.robust.shape[:2])
        if tails:
            for i, (design, own) in enumerate(zip(designs, deciding, strict=True)):
                self.robust[tails.rows, i] = tails.from_deciding(design, own, in_tails[:, i])
                self._clearances[tails.rows, i] = _SAFE_SHARE * tails.clearance(design)
        self.usable = search.is_usable(designs)

    def best(self) -> int:
        """The safely feasible design with the least mean, or else the one that violates least."""
        usable = self.usable if self.usable.any() else ~self.usable
        if (safe := self.is_safe() & usable).any():
            bound = self._quantities.cost(self.robust).mean(1)
            return int(np.where(safe, bound, np.inf).argmin())
        return int(np.where(usable, self._violation().mean(1), np.inf).argmin())

    def is_safe(self) -> Array:
        """Whether each design clears every constraint by more than its error."""
        violations = self._quantities.violations(self.robust)
        errors = _SAFE_SHARE * self.search.settings.pessimism.constraints
        room = -self._quantities.violations(self._clearances)
        safe: Array = (violations.mean(2) + errors * violations.std(2) <= room).all(0)
        return safe

    def log_improvements(self, incumbent: int) -> tuple[Array, Array]:
        """log EI(x) as a share of the cost's spread, and the margins M (i, designs, samples).

        While the incumbent is not safely feasible, it is the largest violation that improves.
        """
        scaled = self.robust / self.search.scales[:, None, None]
        if self.is_safe()[incumbent]:
            cost = self._quantities.cost(scaled)
            gain, room = cost[incumbent] - cost, -self._quantities.violations(scaled)
        else:
            violation = self._violation()
            gain, room = violation[incumbent] - violation, scaled[:0]
            gain[incumbent] = -violation[incumbent]
        tail = log_student_improvement(gain.mean(1), gain.std(1))
        tail += log_student_probability(room.mean(2), room.std(2)).sum(0)
        sampled = (np.maximum(gain, 0) * (room >= 0).all(0)).mean(1)
        improvements = np.logaddexp(np.log(sampled + 1e-300), tail + np.log(_TAIL_WEIGHT))
        if self.search.meets_failures:
            improvements += log_discount(self.search.success(self.designs))
        return improvements, np.concatenate([[gain], room])

    def scores(self, incumbent: int) -> dict[str, Array]:
        """score(z) for each of ``samples.points``."""
        log_improvements, margins = self.log_improvements(incumbent)
        means, errors = margins.mean(2), margins.std(2)
        # A margin with no variance gets no weight.
        weights = log_student_probability(-np.abs(means), errors) + np.where(errors > 0, 0, -1e3)
        weights = np.exp(weights - weights.max(0))
        weights = (np.exp(log_improvements) * weights / weights.sum(0)).ravel()
        count = margins.shape[2]
        signals = standardised(margins - means[..., None], errors[..., None]).reshape(-1, count)
        scores = {}
        for component, results in self.samples.results.items():
            explained = np.square(results @ signals.T / count)
            scores[component] = explained.sum(0) @ weights
        return scores

    def _violation(self) -> Array:
        scaled = self.robust / self.search.scales[:, None, None]
        worst: Array = self._quantities.violations(scaled).max(0)
        return worst

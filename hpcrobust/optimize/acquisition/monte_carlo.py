"""Compare a few designs on joint draws from the surrogates.

Draws give the distribution of a worst case, a mean or a quantile through any formula, and keep
the correlation between designs, so that only errors which could change the ranking count.
"""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.improvement import (
    log_discount,
    log_hedged_chance,
    log_hedged_improvement,
    log_improvement,
    standardised,
)
from hpcrobust.optimize.minimax.relaxation import rough_values
from hpcrobust.optimize.minimax.search import CAUTION, Search
from hpcrobust.optimize.minimax.worst_case import climb, mirrored
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.problem.sampling import scatter

_NEIGHBOURS = 12
_NODES = 32
_TAIL_WEIGHT = 0.3


class Contest:
    """``outcomes`` holds draws of each design's robust values: (quantities, designs, draws)."""

    def __init__(
        self, search: Search, designs: Array, active: Array, draws: int = 192, depth: int = 1
    ) -> None:
        self.search, self.designs = search, designs
        problem = search.problem
        nodes = problem.nodes[: _NODES * depth]
        self.scenarios = np.tile(nodes, (len(designs), 1, 1))
        if problem.worst:
            threats = _threats(search, designs, active, depth)
            self.scenarios = np.concatenate([self.scenarios, threats], axis=1)
        self.draws = search.response.draw(*pair(designs, self.scenarios), draws, search.rng)
        values = self.draws.quantities.reshape(len(problem.risks), len(designs), -1, draws)
        self.outcomes: Array = values.max(2)
        if problem.averaged:
            # The few nodes carry the error; all of them set the level.
            exact = rough_values(search, designs, search.pool[:1], len(problem.nodes))
            few = rough_values(search, designs, search.pool[:1], len(nodes))
            for q in problem.averaged:
                self.outcomes[q] = problem.risks[q](values[q, :, : len(nodes)].swapaxes(1, 2))
                self.outcomes[q] += (exact[q] - few[q])[:, None]
        self.usable = search.is_usable(designs)

    def winner(self, wariness: float = 0.0) -> int:
        """The best safely feasible design, charged ``wariness`` times its error, or else the one
        that violates least."""
        means, errors = self.outcomes.mean(2), self.outcomes.std(2)
        usable = self.usable if self.usable.any() else ~self.usable
        if (safe := self.is_safe() & usable).any():
            return int(np.where(safe, means[0] + wariness * errors[0], np.inf).argmin())
        return int(np.where(usable, self._violation().mean(1), np.inf).argmin())

    def log_gains(self, leader: int) -> tuple[Array, Array]:
        """Each design's log expected improvement on the leader, as a share of the spread, and the
        margins (rows, designs, draws) that must all be positive for it to improve."""
        scaled = self.outcomes / self.search.scales[:, None, None]
        if self.is_safe()[leader]:
            margins = np.concatenate([[scaled[0, leader] - scaled[0]], -scaled[1:]])
        else:
            violation = self._violation()
            margins = np.array([violation[leader] - violation])
            margins[0, leader] = -violation[leader]
        means, errors = margins.mean(2), margins.std(2)
        gains = log_hedged_improvement(means[0], errors[0])
        gains += log_hedged_chance(means[1:], errors[1:]).sum(0)
        # Draws know the shape of the distribution, but not its far tail.
        drawn = (np.maximum(margins[0], 0) * (margins[1:] >= 0).all(0)).mean(1)
        gains = np.logaddexp(np.log(drawn + 1e-300), gains + np.log(_TAIL_WEIGHT))
        if self.search.meets_failures:
            gains += log_discount(self.search.success(self.designs))
        return gains, margins

    def worth_of_runs(self, leader: int) -> dict[str, Array]:
        """For each of ``draws.points``: the gains at stake, each times the share of its doubt
        that a run there would remove."""
        log_gains, margins = self.log_gains(leader)
        means, errors = margins.mean(2), margins.std(2)
        doubts = log_hedged_chance(-np.abs(means), errors) + np.where(errors > 0, 0, -1e3)
        doubts = np.exp(doubts - doubts.max(0))
        stakes = (np.exp(log_gains) * doubts / doubts.sum(0)).ravel()
        count = margins.shape[2]
        signals = standardised(margins - means[..., None], errors[..., None]).reshape(-1, count)
        worth = {}
        for component, readings in self.draws.readings.items():
            explained = np.square(readings @ signals.T / count)
            if self.search.response.system.matrix is None:
                # An output may matter through its square, as in (k - 0.5)**2.
                explained += np.square(np.square(readings) @ signals.T / count) / 2
            worth[component] = explained.sum(0) @ stakes
        return worth

    def _violation(self) -> Array:
        scaled: Array = self.outcomes[1:] / self.search.scales[1:, None, None]
        worst: Array = scaled.max(0)
        return worst

    def is_safe(self) -> Array:
        # Polishing clears CAUTION errors in each scenario, which is less for their maximum.
        violations = self.outcomes[1:]
        safe: Array = (violations.mean(2) + 0.6 * CAUTION * violations.std(2) <= 0).all(0)
        return safe


def _threats(search: Search, designs: Array, active: Array, depth: int) -> Array:
    """For each design, its predicted worst cases and the scenarios that may be worse still."""
    response, worst, sources = search.response, search.problem.worst, search.space.sources
    count, rows = len(designs), np.arange(len(designs))[:, None]
    if not sources:
        return np.empty((count, 1, 0))
    pool = np.concatenate([active, search.pool])
    means, errors = _grids(search, designs, pool)
    starts = pool[means[worst].argmax(2).T]
    quantities = np.tile(worst, count)
    peaks, levels = climb(response, *pair(designs, starts), quantities, 5 * depth, precision=1e-3)
    peaks, levels = peaks.reshape(starts.shape), levels.reshape(count, len(worst))

    nearby = scatter(peaks.repeat(_NEIGHBOURS * depth, axis=1), 0.01, 0.7, search.rng)
    if sources > 3:
        flips = mirrored(peaks.reshape(-1, sources)).reshape(count, -1, sources)
        nearby = np.concatenate([nearby, flips], axis=1)
    nearby = search.space.project(nearby)
    each = depth * max((4 + sources // 2) * 3 // (2 + len(worst)), 2)
    chosen = [peaks]
    for scenarios, (mean, error) in (
        (np.tile(pool, (count, 1, 1)), (means, errors)),
        (nearby, _grids(search, designs, nearby)),
    ):
        for column, q in enumerate(worst):
            excess = log_improvement(mean[q] - levels[:, column, None], error[q])
            chosen.append(scenarios[rows, np.argsort(-excess, axis=1)[:, :each]])
    return np.concatenate(chosen, axis=1)


def _grids(search: Search, designs: Array, scenarios: Array) -> tuple[Array, Array]:
    mean, error = search.response.mean_and_sd(*pair(designs, scenarios))
    shape = (len(mean), len(designs), -1)
    return mean.reshape(shape), error.reshape(shape)

"""Worst cases, where every piece has worst scenarios of its own.

R(x) = max over pairs (piece p, scenario u) of p(x, u). Only the pairs near that maximum are
followed, so the cost hardly grows with the number of elements, and no kink is differentiated.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.ascent import SAME_HILL, climb, mirrored
from hpcrobust.optimize.minimax.estimators import DecidingPieces, Estimator, Terms
from hpcrobust.optimize.prediction.response import pair

# The pairs that are followed. An optimum rests on at most one more pair than there are variables,
# but a step changes which they are.
_PAIRS, _MOST_SCENARIOS_OF_PIECE = 60, 8
# The last look at a design follows this many times more pieces and scenarios.
_THOROUGH = 3


class WorstCaseEstimator(Estimator):
    """The maximum is over a finite set of scenarios, which grows by gradient ascent."""

    def estimate(self, designs: Array, candidates: Array, points: int | None) -> Array:
        worst: Array = self.response.grid(designs, candidates)[self.rows].max(2)
        return worst

    def screen(self, designs: Array, candidates: Array) -> tuple[Array, Array, Array]:
        # An error costs far more than a mean, so it is found only in the worst scenarios.
        deciding = np.zeros((len(self.rows), len(designs)), int)
        if len(candidates) > 1:
            deciding = self.response.grid(designs, candidates)[self.rows].argmax(2)
        builds, places = np.unique(deciding * len(designs) + range(len(designs)), False, True)
        scenario, design = np.divmod(builds, len(designs))
        mean, sd = self.response.mean_and_sd(designs[design], candidates[scenario])
        own = np.array(self.rows)[:, None], places
        return mean[own], sd[own], deciding

    def examine(
        self, design: Array, active: Array, pool: Array, climbs: int
    ) -> tuple[Array, Array]:
        # Where a piece bends upwards, the opposite corner is often worst.
        opposite = self.response.space.project(-active[:_MOST_SCENARIOS_OF_PIECE])
        values, _, found, _ = self._climb(design, np.concatenate([active, opposite, pool]), climbs)
        return values, _distinct(np.concatenate([found, active]))

    def worst_cases(self, design: Array, pool: Array, climbs: int) -> tuple[Array, Array]:
        _, pieces, found, levels = self._climb(design, pool, climbs, _THOROUGH)
        owners = self.response.pieces.owners[pieces]
        worst = [np.where(owners == row, levels, -np.inf).argmax() for row in self.rows]
        return levels[worst], found[worst]

    def terms_near(self, designs: list[Array], active: Array) -> Callable[[Array], Terms]:
        first, *others = (self._table(design, active) for design in designs)
        pairs = [self._separate(first, active), self._highest(first, _PAIRS)]
        pairs += [self._separate(table, active, most=1) for table in others]
        pieces, columns = np.unique(np.concatenate(pairs, axis=1), axis=1)
        rows, scenarios = self.response.pieces.owners[pieces], active[columns]

        def terms(design: Array) -> Terms:
            builds = pair(design[None], scenarios)
            return Terms(rows, *self.response.piece_gradients(*builds, pieces, self.pessimism)[:2])

        return terms

    def prune(self, design: Array, active: Array) -> Array:
        """Keep each piece's worst scenarios, and as many near them as an optimum may rest on."""
        table = self._table(design, active)
        pairs = np.hstack([self._separate(table, active), self._highest(table, len(design) + 2)])
        nearness = self._nearness(table, table.max(1))[tuple(pairs)]
        return _distinct(active[pairs[1, np.argsort(-nearness, kind="stable")]])

    def deciding_pieces(
        self, design: Array, active: Array, rng: np.random.Generator
    ) -> DecidingPieces:
        pieces, columns = self._separate(self._table(design, active), active)
        return self._with_gaps(design, pieces, active[columns])

    def from_samples(self, designs: Array, samples: Array, points: int) -> Array:
        worst: Array = samples[self.rows].max(2)
        return worst

    def _table(self, design: Array, scenarios: Array) -> Array:
        return self.response.piece_values(*pair(design[None], scenarios))

    def _climb(
        self, design: Array, pool: Array, climbs: int, depth: int = 1
    ) -> tuple[Array, Array, Array, Array]:
        """The quantities' worst values, and the pieces, scenarios and values that were reached."""
        table = self._table(design, pool)
        for _ in range(depth if pool.shape[1] > 1 else 0):
            table, pool = self._with_mirrored(design, table, pool)
        pieces, columns = self._separate(table, pool, depth)
        builds = pair(design[None], pool[columns])
        scenarios, levels = climb(self.response, *builds, pieces, climbs, self.pessimism)
        worst = table.max(1)
        worst[pieces] = -np.inf
        np.maximum.at(worst, pieces, levels)
        return self.response.pieces.largest(worst)[self.rows], pieces, scenarios, levels

    def _with_mirrored(self, design: Array, table: Array, pool: Array) -> tuple[Array, Array]:
        """Where a piece bends upwards every corner is a peak, and no ascent leaves it."""
        worst = table.max(1)
        order = np.argsort(-self._nearness(worst, worst), kind="stable")
        columns = list(dict.fromkeys(table.argmax(1)[order]))[: max(2 * _PAIRS // pool.shape[1], 2)]
        more = self.response.space.project(_distinct(mirrored(pool[columns])))
        return np.hstack([table, self._table(design, more)]), np.concatenate([pool, more])

    def _nearness(self, values: Array, worst: Array) -> Array:
        """How far values (pieces, ...) lie above the ``worst`` cost or above their limit, in their
        quantities' spreads. Pieces of other estimators are infinitely far."""
        every, quantities = self.response.pieces, self.response.quantities
        levels = np.full(len(quantities), np.inf)
        levels[self.rows] = 0
        levels[quantities.objective_rows] += quantities.cost(every.largest(worst))
        nearness: Array = ((values.T - levels[every.owners]) / self.scales[every.owners]).T
        return nearness

    def _highest(self, table: Array, count: int) -> Array:
        """The pairs nearest to deciding, as indices of shape (2, pairs)."""
        nearness = self._nearness(table, table.max(1)).ravel()
        count = min(count, int(np.isfinite(nearness).sum()))
        return np.array(np.divmod(np.argpartition(-nearness, count - 1)[:count], table.shape[1]))

    def _separate(
        self, table: Array, pool: Array, depth: int = 1, most: int | None = None
    ) -> Array:
        """The pieces that matter, each with its worst few scenarios on separate hills."""
        pieces = self._select_pieces(table.max(1), depth)
        count = int(np.clip(_PAIRS // len(pieces), 2, _MOST_SCENARIOS_OF_PIECE))
        values, chosen, columns = table[pieces], [], []
        for _ in range(most or count + depth - 1):
            best, left = values.argmax(1), values.max(1) > -np.inf
            chosen.append(pieces[left])
            columns.append(best[left])
            if not pool.size or not left.any():
                break
            values[cdist(pool[best], pool, "chebyshev") < SAME_HILL] = -np.inf
        return np.array([np.concatenate(chosen), np.concatenate(columns)])

    def _select_pieces(self, worst: Array, depth: int) -> Array:
        every = self.response.pieces
        own = np.flatnonzero(np.isin(every.owners, self.rows))
        limit = depth * max(_PAIRS * 4 // 5, 3 * self.response.space.size)
        if len(own) <= limit:
            return own
        nearness = self._nearness(worst, worst)[own]
        order = np.argsort(-nearness, kind="stable")
        # The highest pieces of a fine spectrum all belong to one peak, so each peak comes first.
        padded = np.pad(nearness, 1, constant_values=-np.inf)
        peaks = order[((nearness > padded[:-2]) & (nearness >= padded[2:]))[order]]
        evenly = np.linspace(0, len(own) - 1, limit // 3).astype(int)
        chosen = list(dict.fromkeys([*peaks[: limit // 2], *evenly, *order[:limit]]))[:limit]
        # The cost must be among them, and on the last look every quantity.
        needed = self.rows if depth > 1 else self.rows[:1]
        return np.union1d(own[chosen], every.deciding(worst, needed))


def _distinct(scenarios: Array) -> Array:
    """Each once, in their order."""
    firsts = {row.tobytes(): i for i, row in reversed([*enumerate(scenarios.round(4) + 0.0)])}
    return scenarios[sorted(firsts.values())]

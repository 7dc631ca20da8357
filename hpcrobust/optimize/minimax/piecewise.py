"""Worst cases of a large study, where every piece has worst scenarios of its own.

R(x) = max over pairs (piece p, scenario u) of p(x, u). Only the pairs near that maximum are
followed, so the cost hardly grows with the number of elements, and no kink is differentiated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.estimators import Terms, WorstCaseEstimator
from hpcrobust.optimize.minimax.worst_case import climb, mirrored
from hpcrobust.optimize.prediction.local_response import LocalResponse
from hpcrobust.optimize.prediction.response import pair

# So many pieces are followed, or three for each design variable if that is more. An optimum
# rests on at most one more pair than there are variables, but a step changes which they are.
_PIECES, _PIECES_PER_VARIABLE = 48, 3
# Each piece gets two scenarios, or more if that makes no more than so many pairs.
_PAIRS, _FEWEST_SCENARIOS, _MOST_SCENARIOS = 60, 2, 8
# Two scenarios of one piece differ by this much, so that they are on different hills.
_APART = 0.5
# The last look at a design follows this many times more pieces and scenarios.
_THOROUGH = 3
# So many scenarios are tried that reverse one source of error in those that are worst so far.
_MIRRORED = 128
# And so many that reverse all of them.
_OPPOSITE = 8


class Pairs(NamedTuple):
    pieces: Array
    scenarios: Array


class PiecewiseEstimator(WorstCaseEstimator):
    response: LocalResponse

    def examine(
        self, design: Array, active: Array, pool: Array, climbs: int
    ) -> tuple[Array, Array]:
        # Where a piece bends upwards, the opposite corner is often worst.
        values, found, _ = self._climb(
            design, np.concatenate([active, -active[:_OPPOSITE], pool]), climbs
        )
        joined = np.concatenate([found.scenarios, active])
        return values, joined[np.sort(np.unique(joined.round(4), axis=0, return_index=True)[1])]

    def worst_cases(self, design: Array, pool: Array, climbs: int) -> tuple[Array, Array]:
        _, found, levels = self._climb(design, pool, climbs, _THOROUGH)
        owners = self.response.pieces.owners[found.pieces]
        worst = [np.where(owners == row, levels, -np.inf).argmax() for row in self.rows]
        return levels[worst], found.scenarios[worst]

    def terms_near(self, designs: list[Array], active: Array) -> Callable[[Array], Terms]:
        tables = [self.response.piece_values(*pair(design[None], active)) for design in designs]
        pairs = [
            self._select(table, active, most=None if table is tables[0] else 1) for table in tables
        ]
        pieces, columns = np.unique(np.concatenate(pairs, axis=1), axis=1)
        scenarios = active[columns]

        def terms(design: Array) -> Terms:
            builds = pair(design[None], scenarios)
            values, gradients, _ = self.response.piece_gradients(*builds, pieces, self.pessimism)
            return Terms(self.response.pieces.owners[pieces], values, gradients)

        return terms

    def prune(self, design: Array, active: Array) -> Array:
        return np.unique(self.near_worst(design, active).scenarios, axis=0)

    def near_worst(self, design: Array, pool: Array) -> Pairs:
        """The pairs that are worst at a design or could become so, among these scenarios."""
        pieces, columns = self._select(self.response.piece_values(*pair(design[None], pool)), pool)
        return Pairs(pieces, pool[columns])

    def _climb(
        self, design: Array, pool: Array, climbs: int, depth: int = 1
    ) -> tuple[Array, Pairs, Array]:
        """The quantities' worst values, and the pairs that were climbed with their values."""
        table = self.response.piece_values(*pair(design[None], pool))
        for _ in range(depth if pool.shape[1] > 1 else 0):
            table, pool = self._with_mirrored(design, table, pool)
        pieces, columns = self._select(table, pool, depth)

        def evaluate(at: Array) -> tuple[Array, Array]:
            values, _, gradients = self.response.piece_gradients(
                np.tile(design, (len(at), 1)), at, np.resize(pieces, len(at)), self.pessimism
            )
            return values, gradients

        scenarios, levels = climb(
            self.response.space, evaluate, pool[columns], climbs, 1.0, 1e-2 / depth
        )
        worst = table.max(1)
        np.maximum.at(worst, pieces, levels)
        return self.response.pieces.largest(worst)[self.rows], Pairs(pieces, scenarios), levels

    def _with_mirrored(self, design: Array, table: Array, pool: Array) -> tuple[Array, Array]:
        """Where a piece bends upwards every corner is a peak, and no ascent leaves it."""
        order = np.argsort(-self._nearness(table.max(1)), kind="stable")
        columns = list(dict.fromkeys(table.argmax(1)[order]))[: max(_MIRRORED // pool.shape[1], 2)]
        more = np.unique(mirrored(pool[columns]), axis=0)
        values = self.response.piece_values(*pair(design[None], more))
        return np.concatenate([table, values], axis=1), np.concatenate([pool, more])

    def _nearness(self, worst: Array) -> Array:
        """How far each piece lies above the cost or its limit, in its quantity's spread."""
        every, quantities = self.response.pieces, self.response.quantities
        levels = np.zeros(len(quantities))
        levels[quantities.objective_rows] = quantities.cost(every.largest(worst))
        nearness: Array = (worst - levels[every.owners]) / self.scales[every.owners]
        return nearness

    def _select(self, table: Array, pool: Array, depth: int = 1, most: int | None = None) -> Array:
        """Pieces and their worst few separate scenarios, as indices of shape (2, pairs)."""
        pieces = self._select_pieces(table.max(1), depth)
        count = int(np.clip(_PAIRS // len(pieces), _FEWEST_SCENARIOS, _MOST_SCENARIOS))
        values, chosen, columns = table[pieces], [], []
        close = cdist(pool, pool, "chebyshev") < _APART if pool.size else np.ones((len(pool),) * 2)
        for _ in range(most or count + depth - 1):
            best, left = values.argmax(1), values.max(1) > -np.inf
            chosen.append(pieces[left])
            columns.append(best[left])
            values[close[best] > 0] = -np.inf
        return np.array([np.concatenate(chosen), np.concatenate(columns)])

    def _select_pieces(self, worst: Array, depth: int) -> Array:
        every = self.response.pieces
        own = np.flatnonzero(np.isin(every.owners, self.rows))
        limit = depth * max(_PIECES, _PIECES_PER_VARIABLE * self.response.space.size)
        if len(own) <= limit:
            return own
        nearness = self._nearness(worst)[own]
        order = np.argsort(-nearness, kind="stable")
        # The highest pieces of a fine spectrum all belong to one peak, so each peak comes first.
        padded = np.pad(nearness, 1, constant_values=-np.inf)
        peaks = order[((nearness > padded[:-2]) & (nearness >= padded[2:]))[order]]
        evenly = np.linspace(0, len(own) - 1, limit // 3).astype(int)
        chosen = list(dict.fromkeys([*peaks[: limit // 2], *evenly, *order[:limit]]))[:limit]
        # The cost must be among them, and on the last look every quantity.
        needed = self.rows if depth > 1 else self.rows[:1]
        return np.union1d(own[chosen], every.deciding(worst, needed))

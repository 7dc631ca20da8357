"""Set the tuned variables t of each build b, as is best on the surrogates.

    for the cost:     t*(b) = argmin_t f(b, t)   subject to   g_j(b, t) <= 0
    for the limits:   t*(b) = argmin_t max_j g_j(b, t) / spread_j

Every measure is then taken of the tuned builds, so a worst case is the min-max-min problem of
flexibility analysis (Halemane and Grossmann 1983). A build that no setting saves comes as close as
it can.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.setting_search import best_settings
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.optimize.problem.sampling import sobol
from hpcrobust.optimize.problem.space import Space
from hpcrobust.study.formula import joint_pieces

# Nodes along each of 1 to 4 tuned variables. More find narrower valleys. Variables that only
# formulas read need no surrogate, and get the second number.
_NODES = {1: (9, 33), 2: (5, 9), 3: (4, 5), 4: (3, 4)}
# Each piece counts in units of its spread over so many builds.
_REFERENCE_BUILDS = 64
# The weights against the cost: of a violation, and of the least margin, which decides ties. The
# other margins decide ties in that one.
_PENALTY, _FOR_ROOM, _FOR_OTHER_ROOM = 100.0, 3e-3, 3e-3
# An undefined piece counts as so many spreads too high.
_UNDEFINED = 100.0
# Slopes are compared this far to either side of a setting, and found by the second step.
_BRACKET, _STEP = 4e-3, 1e-5
# A setting is taken to stay put where it changes a value less than this share of what others do.
_IDLE = 2e-3
_RIDGE = 1e-6
_ENTRIES_AT_ONCE = 2**20
_REMEMBERED = 4


class Tuner:
    """Works on the smooth pieces of the formulas, each in units of its spread. ``table`` predicts
    the outputs of builds."""

    def __init__(
        self, problem: RobustProblem, table: Callable[[Array], Array], for_cost: bool
    ) -> None:
        self._table, self._system = table, problem.system
        self._space = space = problem.space
        self._columns, self._span = space.tuned_columns, space.tuned_high - space.tuned_low
        quantities = [*problem.quantities.objectives * for_cost]
        quantities += problem.quantities.constraints * problem.tunes_limits
        self._pieces = joint_pieces([(q.formula, q.sign) for q in quantities])
        owners = np.array([q.row for q in quantities])[self._pieces.owners]
        self._order = np.argsort(owners, kind="stable")
        self._costs = int(problem.quantities.is_cost(owners).sum())
        self._is_input = any(
            (inputs.feeds >= self._columns.start).any() for inputs in problem.inputs.values()
        )
        self._known: dict[bytes, Array] = {}
        low, high = space.reach(1.0)
        is_text = [variable.is_text for variable in problem.study.variables.values()]
        self._sizes = np.where(is_text, 0.0, high - low)

    def __call__(self, built: Array) -> Array:
        """The builds (m, variables) with their best settings."""
        if (key := built.tobytes()) not in self._known:
            if len(self._known) == _REMEMBERED:
                del self._known[next(iter(self._known))]
            nodes = _NODES[len(self._span)][not self._is_input]
            width = max(nodes ** len(self._span), 64) * (self._system.height + len(self._order))
            blocks = np.array_split(built, 1 + len(built) * width // _ENTRIES_AT_ONCE)
            parts = [self._tune(block, nodes) for block in blocks if len(block)]
            self._known[key] = np.concatenate(parts)
        return self._known[key].copy()

    def through_settings(self, built: Array, by_built: Array) -> Array:
        """Derivatives by built values (..., m, variables), with the settings following.

        At t* the merit is equal a little to either side, in each direction d. That holds at a kink
        and on a limit as at a smooth minimum, so dt*/db follows from keeping it so:
        (grad merit(t* + d) - grad merit(t* - d)) · (db, dt) = 0.
        """
        columns, settings = self._columns, self._settings_of(built)
        effects = np.abs(by_built * self._sizes).reshape(-1, *by_built.shape[-2:])
        is_free = (settings > 0) & (settings < 1)
        matters = (effects[..., columns] * is_free).sum(2) > _IDLE * effects.sum(2)
        if not (rows := np.flatnonzero(matters.any(0))).size:
            return by_built
        axes = np.eye(len(self._span))
        slants = [a + side * b for a, b in combinations(axes, 2) for side in (1, -1)]
        moves = np.zeros((len(rows), len(axes) + len(slants), len(self._sizes)))
        moves[..., columns] = (
            _BRACKET * self._span * np.vstack([axes, *slants]) * is_free[rows, None]
        )
        sides = built[rows, None, None] + np.stack([moves, -moves], axis=1)
        steps = np.vstack([0 * self._sizes, np.diag(_STEP * self._sizes)])
        points = (sides[..., None, :] + steps).reshape(len(rows), -1, len(self._sizes))
        pieces = self._scaled(self._table(np.concatenate(points)), len(rows))
        merits = self._merit(pieces).reshape(*sides.shape[:3], -1)
        slopes = (merits[..., 1:] - merits[..., :1]) / _STEP
        jumps = slopes[:, 0] - slopes[:, 1]
        own = (jumps[..., columns] * is_free[rows, None]).swapaxes(1, 2)
        follows = -np.linalg.solve(own @ own.swapaxes(1, 2) + _RIDGE * axes, own @ jumps)
        follows *= self._span[:, None] / np.where(self._sizes > 0, self._sizes, np.inf)
        total = by_built.copy()
        total[..., rows, :] += (by_built[..., rows, None, columns] @ follows)[..., 0, :]
        return total

    def _tune(self, built: Array, nodes: int) -> Array:
        fixed = None if self._is_input else self._table(built)

        def evaluate(rows: Array, settings: Array) -> Array:
            points = built[rows].repeat(settings.shape[1], 0)
            points[:, self._columns] = self._values_of(settings).reshape(len(points), -1)
            if fixed is None:
                return self._scaled(self._table(points), len(rows))
            table = fixed[:, rows].repeat(settings.shape[1], 1)
            table[self._system.variable_rows] = points.T
            return self._scaled(table, len(rows))

        settings = best_settings(evaluate, self._merit, len(built), len(self._span), nodes)
        tuned = built.copy()
        tuned[:, self._columns] = self._values_of(settings)
        return tuned

    def _merit(self, pieces: Array) -> Array:
        """Of scaled pieces (m, p, s)."""
        costs, limits = pieces[:, : self._costs], pieces[:, self._costs :]
        if not limits.size:
            return np.asarray(costs.max(1))
        worst = limits.max(1)
        merit = worst + _FOR_OTHER_ROOM * np.square(np.maximum(limits + 2, 0)).mean(1)
        if self._costs:
            merit = costs.max(1) + _PENALTY * np.maximum(worst, 0) + _FOR_ROOM * merit
        return np.asarray(merit)

    def _scaled(self, table: Array, builds: int) -> Array:
        """The pieces (m, p, s), from a table with s columns for each build in turn."""
        levels, spreads = self._reference
        pieces = (self._raw(table) - levels[:, None]) / spreads[:, None]
        if not np.isfinite(pieces.sum()):
            pieces = np.nan_to_num(pieces, nan=_UNDEFINED, posinf=_UNDEFINED, neginf=-_UNDEFINED)
        by_build: Array = np.swapaxes(pieces.reshape(len(pieces), builds, -1), 0, 1)
        return by_build

    def _raw(self, table: Array) -> Array:
        pieces = self._pieces(self._system.named(table))[self._order]
        return np.broadcast_to(pieces, (len(pieces), table.shape[1]))

    @cached_property
    def _reference(self) -> tuple[Array, Array]:
        """Each piece's zero and spread. Those of the cost share theirs."""
        space, count, costs = self._space, _REFERENCE_BUILDS, slice(self._costs)
        levels = sobol(count, space.size + space.sources + len(self._span))
        designs, errors, settings = np.split(levels, [space.size, space.size + space.sources], 1)
        built = space.build(designs, 2 * errors - 1)
        built[:, self._columns] = self._values_of(settings)
        raw = np.nan_to_num(self._raw(self._table(built)), posinf=0, neginf=0)
        low, middle, high = np.sort(raw, axis=1)[:, [count // 8, count // 2, -1 - count // 8]].T
        zeros, spreads = np.zeros(len(raw)), (high - low) / 2 + 1e-9 * np.abs(raw).max(1) + 1e-150
        if self._costs:
            zeros[costs], spreads[costs] = middle[costs].max(), spreads[costs].max()
        return zeros, spreads

    def _values_of(self, settings: Array) -> Array:
        values: Array = self._space.tuned_low + self._span * settings
        return np.where(settings < 1, values, self._space.tuned_high)

    def _settings_of(self, built: Array) -> Array:
        settings: Array = (built[:, self._columns] - self._space.tuned_low) / self._span
        return settings


class TunedSpace(Space):
    """A space whose builds come tuned. All that works on builds then needs to know no more."""

    def __init__(self, space: Space, tuner: Tuner) -> None:
        self._untuned, self.tuner = space, tuner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._untuned, name)

    def tuned(self, built: Array) -> Array:
        return (
            self.tuner(built.reshape(-1, built.shape[-1])).reshape(built.shape)
            if built.size
            else built
        )

    def build_values(self, values: Array, scenarios: Array) -> Array:
        return self.tuned(self._untuned.build_values(values, scenarios))

    def pull_back(self, designs: Array, scenarios: Array, by_built: Array) -> tuple[Array, Array]:
        built = self.build(designs, scenarios)
        by_built = np.broadcast_to(by_built, (*by_built.shape[:-2], *built.shape))
        return super().pull_back(designs, scenarios, self.tuner.through_settings(built, by_built))

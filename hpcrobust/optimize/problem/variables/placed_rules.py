"""One rule of a solver (``requires``), and by how much the worst build of a design breaks it."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.variables.builds import BuildMap
from hpcrobust.optimize.problem.variables.projection import MARGIN, STEP
from hpcrobust.study.component import Component
from hpcrobust.study.rules import Rule

# The search for a rule's worst build tries these moves of each source, as shares of a width that
# shrinks fourfold in each round.
_MOVES, _MOST_ROUNDS = np.array([-1, -0.5, -0.25, -1e-4, 1e-4, 0.25, 0.5, 1]), 18
_ROUNDING = 2e-15  # of a rule's arithmetic, in units of its size
_SAMPLES = 64
_PROBE = 2.0**40  # large enough that a piece's constant does not blur its coefficients


def _largest_excess(rule: Rule, inputs: Mapping[str, Array]) -> Array:
    largest: Array = np.reshape(rule.excess(inputs), (max(rule.excess.size, 1), -1)).max(0)
    return largest


def scaled_excess(rule: Rule, size: float, excess: Array) -> Array:
    """By how much a rule is broken, in units of its ``size``."""
    # 0.1 + 0.2 is at most 0.3, and not below it, whichever way its last digit is rounded.
    excess = np.where(np.abs(excess) < _ROUNDING * size, 0.0, excess / size)
    scaled: Array = np.nan_to_num(excess, nan=np.inf, posinf=np.inf) + rule.is_strict * MARGIN / 4
    return scaled


class PlacedRule:
    """A rule of one solver, in one of its uses. Its excess has ``rows`` smooth parts, or one."""

    rows = 1

    def __init__(self, space: BuildMap, part: Component, rule: Rule, use: int) -> None:
        self.rule, self.component, self._space = rule, part.name, space
        feeds = dict(zip(part.inputs, part.uses[use].variables, strict=True))
        self._names = tuple(name for name in rule.excess.names if name in feeds)
        self._columns = [space.names.index(feeds[name]) for name in self._names]
        self.variables = sorted(
            {i for i in self._columns if i < space.size} | {*space.scaling.read}
        )
        self._sources = space.sources_of(self._columns)
        self._limits = space.scenario_limits(space.normal_reach)
        self.size = self._typical_size()

    def at(self, designs: Array, scenarios: Array) -> Array:
        built = self._space.build(designs, scenarios)[:, self._columns]
        largest: Array = self.of_inputs(self._named(built)).max(1)
        return largest

    def of_inputs(self, inputs: Mapping[str, Array]) -> Array:
        """The excess of a solver's inputs, shape (m, rows)."""
        if self.rows > 1:
            return scaled_excess(self.rule, self.size, self.rule.excess.pieces()(inputs).T)
        return scaled_excess(self.rule, self.size, _largest_excess(self.rule, inputs)[:, None])

    def excess(self, designs: Array) -> Array:
        """That of each design's worst builds, shape (m, rows)."""
        return self.at(designs, self.worst_scenarios(designs))[:, None]

    def linearise(self, designs: Array) -> tuple[Array, Array]:
        """The same with its gradient, which by Danskin's theorem is that in the worst scenario."""
        steps = STEP * np.eye(self._space.size)[self.variables]
        moved = designs + np.concatenate([np.zeros((1, designs.shape[1])), steps, -steps])[:, None]
        scenarios = np.tile(self.worst_scenarios(designs), (len(moved), 1))
        values = self.at(np.concatenate(moved), scenarios).reshape(len(moved), -1)
        gradients, (ahead, behind) = np.zeros(designs.shape), np.split(values[1:], 2)
        with np.errstate(invalid="ignore"):
            gradients[:, self.variables] = (ahead - behind).T / (2 * STEP)
        return values[0][:, None], gradients[:, None]

    def _named(self, values: Array) -> dict[str, Array]:
        return dict(zip(self._names, values.T, strict=True))

    def worst_scenarios(self, designs: Array) -> Array:
        """For each design, the scenario that comes nearest to breaking the rule.

        It moves all sources at once to their best ends, and then one or all by shrinking moves.
        """
        if not self._sources.size:
            return np.zeros((len(designs), self._space.sources))
        low, high = self._limits
        scenarios = np.zeros((len(designs), self._space.sources))
        scenarios, _ = self._improve(designs, scenarios, np.array([low, high]))
        rows = np.arange(len(designs))
        for shrinking in 0.25 ** np.arange(_MOST_ROUNDS):
            moves = shrinking * _MOVES[:, None] * (high - low)
            scenarios[rows], is_open = self._improve(designs[rows], scenarios[rows], moves)
            if not (rows := rows[is_open]).size:
                break
        return scenarios

    def _improve(self, designs: Array, scenarios: Array, moves: Array) -> tuple[Array, Array]:
        """Better scenarios, and whether a finer look at each might still gain."""
        space, each = self._space, np.arange(len(designs))
        value = partial(self._values, designs)
        before, together = value(scenarios[:, None])[:, 0], scenarios.copy()
        singles, slopes = [], np.zeros(scenarios.shape)
        for source in self._sources:
            places = space.choice_places.get(int(source))
            tried = scenarios[:, None].repeat(len(moves if places is None else places), 1)
            tried[..., source] = tried[..., source] + moves[:, source] if places is None else places
            values = value(tried := self._inside(tried))
            singles.append(tried[each, values.argmax(1)])
            helps = values.max(1) > before
            together[helps, source] = singles[-1][helps, source]
            with np.errstate(invalid="ignore"):
                slopes[:, source] = np.nan_to_num(values[:, -1] - values[:, 0], posinf=1, neginf=-1)
        options = [scenarios, together, *singles]
        if space.ball:
            # On a ball the worst direction is that of the gradient, and no corner.
            errors = slopes[:, : space.ball]
            along = errors / (np.linalg.norm(errors, axis=1, keepdims=True) + 1e-300)
            options.append(np.hstack([along, together[:, space.ball :]]))
        values = value(found := self._inside(np.stack(options, axis=1)))
        return found[each, values.argmax(1)], np.isfinite(before) & (values.max(1) > before)

    def _values(self, designs: Array, scenarios: Array) -> Array:
        count = scenarios.shape[1]
        return self.at(designs.repeat(count, 0), np.concatenate(scenarios)).reshape(-1, count)

    def _inside(self, scenarios: Array) -> Array:
        space = self._space
        return np.where(space.is_normal, scenarios.clip(*self._limits), space.project(scenarios))

    def _typical_size(self) -> float:
        """The size of the rule's terms, on which its rounding error depends."""
        space, rng = self._space, np.random.default_rng(0)
        designs = rng.random((_SAMPLES, space.size))
        values = space.build(designs, np.zeros((len(designs), space.sources)))[:, self._columns]
        with np.errstate(invalid="ignore"):
            sizes = np.abs(base := _largest_excess(self.rule, self._named(values))) + sum(
                np.abs(_largest_excess(self.rule, self._named(values * (1 + STEP * axis))) - base)
                / STEP
                for axis in np.eye(len(self._columns))
            )
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        return float(np.median(sizes)) if sizes.size else 1.0


class LinearRule(PlacedRule):
    """A rule whose pieces are weighted sums, as in ``abs(diff(w)) <= 0.1``. Each is a row of its
    own, and its worst build has every error at one of its ends."""

    def __init__(self, space: BuildMap, part: Component, rule: Rule, use: int) -> None:
        super().__init__(space, part, rule, use)
        pieces, count = rule.excess.pieces(), len(self._columns)
        constants = pieces(self._named(np.zeros((1, count))))
        with np.errstate(all="ignore"):
            own = (pieces(self._named(_PROBE * np.eye(count))) - constants) / _PROBE
            # Values of both signs and of every size, so that any kink lies between some of them.
            tried = np.random.default_rng(0).standard_normal((count, _SAMPLES))
            tried *= np.logspace(-18, 18, _SAMPLES)
            misses = np.abs(own @ tried + constants - pieces(self._named(tried.T)))
            self.fits = bool(
                (misses <= 1e-13 * (np.abs(own) @ np.abs(tried) + np.abs(constants))).all()
            )
        self.fits &= space.is_linear and not rule.excess.has_branches
        self.fits &= pieces.size == 1 or not rule.is_equality
        if not self.fits:
            return
        self.rows, errors = pieces.size, len(space.erring)
        middle, ends = np.full((1, space.size), 0.5), np.stack([*map(np.diag, self._limits)])
        nominal = space.build(middle, np.zeros((1, space.sources)))
        self._matrix = own @ np.eye(nominal.shape[1])[self._columns]
        # The uncertain variables add the same to every design, and own errors grow with it.
        changes = [
            space.build(middle.repeat(len(end), 0), end) - nominal for end in ends[:, errors:]
        ]
        self._constants = constants[:, 0] + (np.array(changes) @ self._matrix.T).max(0).sum(0)
        self._of_errors = np.zeros((self.rows, space.size))
        self._of_errors[:, space.erring] = (
            np.abs(self._matrix[:, space.erring]) * self._limits[1][:errors]
        )

    def excess(self, designs: Array) -> Array:
        space = self._space
        values = space.to_values(designs)
        built = space.build_values(values, np.zeros((len(designs), space.sources)))
        worst = built @ self._matrix.T + space.error_at(values) @ self._of_errors.T
        return scaled_excess(self.rule, self.size, worst + self._constants)

    def linearise(self, designs: Array) -> tuple[Array, Array]:
        space = self._space
        values = space.to_values(designs)[:, None]
        slopes = self._matrix[:, : space.size] + self._of_errors * space.error_share * np.sign(
            values
        )
        return self.excess(designs), slopes * space.rate(values) / self.size


def place_rule(space: BuildMap, part: Component, rule: Rule, use: int) -> PlacedRule:
    linear = LinearRule(space, part, rule, use)
    return linear if linear.fits else PlacedRule(space, part, rule, use)

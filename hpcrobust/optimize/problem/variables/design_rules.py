"""The designs whose every build keeps the solvers' rules (``requires``)."""

import copy
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.variables.builds import BuildMap
from hpcrobust.optimize.problem.variables.projection import MARGIN, STEP, Projection
from hpcrobust.study import Study
from hpcrobust.study.formula.affine import affine_terms
from hpcrobust.study.rules import Rule

# Room is looked for from so many random designs, and from the second number before giving up.
_TRIALS = (64, 2048)
# The search for a rule's worst build tries these moves of each source, as shares of a width that
# shrinks fourfold in each round.
_MOVES, _MOST_ROUNDS = np.array([-1, -0.5, -0.25, -1e-4, 1e-4, 0.25, 0.5, 1]), 18
# An optimiser stops this close to a rule, in units of its size, and a projection does the rest.
_NEARLY = 1e-7
_ROUNDING = 2e-15  # of a rule's arithmetic, in the same units


def _largest_excess(rule: Rule, inputs: Mapping[str, Array]) -> Array:
    largest: Array = np.reshape(rule.excess(inputs), (max(rule.excess.size, 1), -1)).max(0)
    return largest


def rule_excess(rule: Rule, size: float, inputs: Mapping[str, Array]) -> Array:
    """By how much a solver's inputs break a rule, in units of the rule's ``size``."""
    excess = _largest_excess(rule, inputs) / size
    # 0.1 + 0.2 is at most 0.3, and not below it, whichever way its last digit is rounded.
    excess = np.where(np.abs(excess) < _ROUNDING, 0.0, excess)
    scaled: Array = np.nan_to_num(excess, nan=np.inf, posinf=np.inf) + rule.is_strict * MARGIN / 4
    return scaled


class PlacedRule:
    """A rule of one solver, in one of its uses."""

    def __init__(self, study: Study, space: BuildMap, component: str, rule: Rule, use: int) -> None:
        part = study.components[component]
        self.rule, self.component, self._space = rule, component, space
        feeds = dict(zip(part.inputs, part.uses[use].variables, strict=True))
        self._names = tuple(name for name in rule.excess.names if name in feeds)
        self._columns = [space.names.index(feeds[name]) for name in self._names]
        self.variables = sorted({i for i in self._columns if i < space.size})
        self._sources = space.sources_of(self._columns)
        self._limits = space.scenario_limits(space.normal_reach)
        self.size = self._typical_size()
        # The same scenario is worst for every design, if the rule is a weighted sum of errors.
        self._worst: Array | None = None
        is_sum = not rule.excess.size and not (space.ball or space.edges != "extend")
        if is_sum and self._is_affine(study):
            self._worst = self.worst_scenarios(np.full((1, space.size), 0.5))

    def at(self, designs: Array, scenarios: Array) -> Array:
        built = self._space.build(designs, scenarios)[:, self._columns]
        return rule_excess(self.rule, self.size, self._named(built))

    def _named(self, values: Array) -> dict[str, Array]:
        return dict(zip(self._names, values.T, strict=True))

    def worst_scenarios(self, designs: Array) -> Array:
        """For each design, the scenario that comes nearest to breaking the rule.

        It moves all sources at once to their best ends, and then one or all by shrinking moves.
        """
        if self._worst is not None or not self._sources.size:
            worst = np.zeros((1, self._space.sources)) if self._worst is None else self._worst
            return worst.repeat(len(designs), 0)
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

    def _is_affine(self, study: Study) -> bool:
        known = {*self._names, *study.numeric_constants}
        if not known.issuperset(self.rule.excess.names):
            return False
        return (
            affine_terms(self.rule.excess, list(self._names), study.numeric_constants) is not None
        )

    def _typical_size(self) -> float:
        """The size of the rule's terms, on which its rounding error depends."""
        space, rng = self._space, np.random.default_rng(0)
        designs = rng.random((_TRIALS[0], space.size))
        values = space.build(designs, np.zeros((len(designs), space.sources)))[:, self._columns]
        with np.errstate(invalid="ignore"):
            sizes = np.abs(base := _largest_excess(self.rule, self._named(values))) + sum(
                np.abs(_largest_excess(self.rule, self._named(values * (1 + STEP * axis))) - base)
                / STEP
                for axis in np.eye(len(self._columns))
            )
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        return float(np.median(sizes)) if sizes.size else 1.0


class DesignRules(Projection):
    """Its excesses are those of each design's worst builds, within the reach of the runs."""

    def __init__(self, space: BuildMap, rules: list[PlacedRule]) -> None:
        self._space, self.rules = space, rules
        self.is_equality = np.array([each.rule.is_equality for each in rules])
        self.low, self.high = np.zeros(space.size), np.ones(space.size)
        is_read = np.isin(np.arange(space.size), [i for each in rules for i in each.variables])
        tied = [i for each in rules if each.rule.is_equality for i in each.variables]
        self.is_tied = np.isin(np.arange(space.size), tied)  # by an equality
        self.is_free, self.cells = space.is_continuous & is_read, space.cells * is_read
        for count in _TRIALS:
            designs, failed = self.attempt(np.random.default_rng(0).random((count, space.size)))
            self.anchors = designs[~failed]
            if len(self.anchors):
                break

    @classmethod
    def of(cls, study: Study, space: BuildMap) -> "DesignRules | None":
        """None if there are no rules. ``InputError`` if they leave no room."""
        placed = [
            PlacedRule(study, space, name, rule, use)
            for name, component in study.components.items()
            for rule in component.rules
            for use in range(len(component.uses))
        ]
        if not placed:
            return None
        if len((rules := cls(space, placed)).anchors):
            return rules
        for each in list(placed):
            rest = [other for other in placed if other is not each]
            placed = rest if rest and not len(cls(space, rest).anchors) else placed
        texts = " together with ".join(dict.fromkeys(repr(each.rule.text) for each in placed))
        builds = " in all of its builds" * bool(space.sources)
        remedy = "Widen the ranges, tighten the errors" if space.sources else "Widen the ranges"
        problem = f"no design keeps {texts}{builds}. {remedy} or change the rule"
        raise study.mistake(f"{study.key_of(placed[0].component)}.requires", problem)

    def sound_builds(self) -> Array:
        """Builds that keep every rule."""
        return self._space.build(self.anchors, np.zeros((len(self.anchors), self._space.sources)))

    def rounded(self, points: Array) -> Array:
        return self._space.onto_grid(points)

    def excess(self, points: Array) -> Array:
        return np.stack([r.at(points, r.worst_scenarios(points)) for r in self.rules], axis=1)

    def linearise(self, points: Array) -> tuple[Array, Array]:
        """By Danskin's theorem, the gradient of a worst case is that in its worst scenario."""
        excess = np.empty((len(points), len(self.rules)))
        gradients = np.zeros((*excess.shape, self._space.size))
        for column, rule in enumerate(self.rules):
            steps = STEP * np.eye(self._space.size)[rule.variables]
            moved = (
                points + np.concatenate([np.zeros((1, points.shape[1])), steps, -steps])[:, None]
            )
            scenarios = np.tile(rule.worst_scenarios(points), (len(moved), 1))
            values = rule.at(np.concatenate(moved), scenarios).reshape(len(moved), -1)
            excess[:, column], (ahead, behind) = values[0], np.split(values[1:], 2)
            with np.errstate(invalid="ignore"):
                gradients[:, column, rule.variables] = (ahead - behind).T / (2 * STEP)
        return excess, gradients

    def first_broken(self, design: Array, nominal: bool = False) -> PlacedRule | None:
        """A rule that some build of a user's design breaks, or else its ``nominal`` one."""
        for each in self.rules:
            worst = each.worst_scenarios(design[None])
            excess = each.at(design[None], worst * (not nominal))[0]
            # A design that a person types may lie on the very edge of a rule.
            if not (abs(excess) if each.rule.is_equality else excess) <= MARGIN / 8:
                return each
        return None

    def completed(self, design: Array, may_move: Array) -> Array:
        """A design that keeps the rules by moving only these variables, or else this design."""
        limited = copy.copy(self)
        limited.is_free, limited.cells = self.is_free & may_move, self.cells * may_move
        (moved,), (failed,) = limited.attempt(design[None])
        return design if failed else np.where(may_move, moved, design)

    def mended(self, design: Array, may_move: Array) -> Array:
        """An attempt at the same, with these variables taken as continuous."""
        mended: Array = self.mend(design[None], may_move & (self.is_free | (self.cells > 0)))[0]
        return mended

    def breach(self, designs: Array) -> Array:
        """By how much each design misses the rules, beyond what an optimiser leaves."""
        excess = self.excess(designs)
        worst: Array = np.where(self.is_equality, np.abs(excess), excess).max(1)
        return np.maximum(worst - _NEARLY, 0)

    def as_constraint(self, extra: int) -> dict[str, Any]:
        """The rules for SLSQP, on a design followed by ``extra`` other unknowns.

        An equality is a narrow band, since SLSQP fails on equalities that depend on each other or
        on no free variable.
        """
        count, equalities = len(self.rules), np.flatnonzero(self.is_equality)
        rows = np.append(np.arange(count), equalities)
        signs = np.append(-np.ones(count), np.ones(len(equalities)))
        slack = MARGIN * self.is_equality[rows]

        @lru_cache(maxsize=1)
        def at(key: bytes) -> tuple[Array, Array]:
            (excess,), (gradients,) = self.linearise(np.frombuffer(key)[None, : self._space.size])
            gradients = np.nan_to_num(gradients[rows] * signs[:, None], posinf=0, neginf=0)
            room = np.nan_to_num(excess[rows] * signs + slack, posinf=1, neginf=-1)
            return room, np.hstack([gradients, np.zeros((len(rows), extra))])

        return {
            "type": "ineq",
            "fun": lambda v: at(v.tobytes())[0],
            "jac": lambda v: at(v.tobytes())[1],
        }

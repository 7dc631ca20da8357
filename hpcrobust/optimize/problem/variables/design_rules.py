"""The designs whose every build keeps the solvers' rules (``requires``)."""

import copy
from functools import lru_cache
from typing import Any

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.variables.builds import BuildMap
from hpcrobust.optimize.problem.variables.placed_rules import PlacedRule, place_rule
from hpcrobust.optimize.problem.variables.projection import MARGIN, Projection
from hpcrobust.study import Study

# Room is looked for from so many random designs, and from the second number before giving up.
_TRIALS = (64, 2048)
_MANY_ROWS = 32
# An optimiser stops this close to a rule, in units of its size, and a projection does the rest.
_NEARLY = 1e-7


class DesignRules(Projection):
    """Its excesses are those of each design's worst builds, within the reach of the runs."""

    def __init__(self, space: BuildMap, rules: list[PlacedRule]) -> None:
        self._space, self.rules = space, rules
        self.is_equality = np.array(
            [each.rule.is_equality for each in rules for _ in range(each.rows)]
        )
        self.low, self.high = np.zeros(space.size), np.ones(space.size)
        is_read = np.isin(np.arange(space.size), [i for each in rules for i in each.variables])
        tied = [i for each in rules if each.rule.is_equality for i in each.variables]
        self.is_tied = np.isin(np.arange(space.size), tied)  # by an equality
        self.is_free, self.cells = space.is_continuous & is_read, space.cells * is_read
        for count in _TRIALS:
            designs = np.random.default_rng(0).random((count, space.size))
            if len(self.is_equality) > _MANY_ROWS:
                # Random shapes are jagged, and slow to mend. Flat ones are neither.
                designs = designs[: count // 8, :1].repeat(space.size, 1)
            designs, failed = self.attempt(designs)
            self.anchors = designs[~failed]
            if len(self.anchors):
                break

    @classmethod
    def of(cls, study: Study, space: BuildMap) -> "DesignRules | None":
        """None if there are no rules. ``InputError`` if they leave no room."""
        placed = [
            place_rule(space, component, rule, use)
            for component in study.components.values()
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
        return np.hstack([rule.excess(points) for rule in self.rules])

    def linearise(self, points: Array) -> tuple[Array, Array]:
        excess, gradients = zip(*(rule.linearise(points) for rule in self.rules), strict=True)
        return np.hstack(excess), np.hstack(gradients)

    def first_broken(self, design: Array, nominal: bool = False) -> PlacedRule | None:
        """A rule that some build of a user's design breaks, or else its ``nominal`` one."""
        for each in self.rules:
            none = np.zeros((1, self._space.sources))
            excess = (each.at(design[None], none) if nominal else each.excess(design[None])).max()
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
        count, equalities = len(self.is_equality), np.flatnonzero(self.is_equality)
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

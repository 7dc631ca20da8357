"""The points at which one solver's rules let it run."""

from typing import Protocol

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.variables.design_rules import DesignRules
from hpcrobust.optimize.problem.variables.projection import STEP, Projection
from hpcrobust.study.component import Component
from hpcrobust.study.rules import Rule


class InputCoding(Protocol):
    """What the rules need of ``Inputs``."""

    component: Component
    low: Array
    high: Array

    def to_points(self, values: Array) -> Array: ...
    def to_values(self, points: Array) -> Array: ...
    def from_built(self, built: Array) -> Array: ...
    def settled(self, points: Array) -> Array: ...
    def by_name(self, values: Array) -> dict[str, Array]: ...


class InputRules(Projection):
    """A point is judged by the very numbers that the solver would get."""

    def __init__(
        self, inputs: InputCoding, designs: DesignRules, is_free: Array, cells: Array
    ) -> None:
        self._inputs, self.is_free, self.cells = inputs, is_free, cells
        placed = {r.rule: r for r in designs.rules if r.component == inputs.component.name}
        self._placed = [placed[rule] for rule in inputs.component.rules]
        self._rules = [each.rule for each in self._placed for _ in range(each.rows)]
        self.is_equality = np.array([rule.is_equality for rule in self._rules])
        self.low, self.high = inputs.to_points(inputs.low), inputs.to_points(inputs.high)
        anchors, failed = self.attempt(inputs.from_built(designs.sound_builds()))
        self.anchors = anchors[~failed]

    def rounded(self, points: Array) -> Array:
        return self._inputs.to_points(self._inputs.settled(points))

    def excess(self, points: Array) -> Array:
        return self._of_values(self._inputs.settled(points))

    def linearise(self, points: Array) -> tuple[Array, Array]:
        columns = np.flatnonzero(self.is_free | (self.cells > 0))
        steps = STEP * np.eye(points.shape[1])[columns]
        moved = points + np.concatenate([np.zeros((1, points.shape[1])), steps, -steps])[:, None]
        values = self._of_values(self._inputs.to_values(np.concatenate(moved)))
        values = values.reshape(len(moved), len(points), -1)
        gradients = np.zeros((*values.shape[1:], points.shape[1]))
        ahead, behind = np.split(values[1:], 2)
        with np.errstate(invalid="ignore"):
            gradients[..., columns] = (ahead - behind).transpose(1, 2, 0) / (2 * STEP)
        return values[0], gradients

    def broken_by(self, values: Array) -> list[Rule]:
        """The rules that one row of values breaks."""
        is_broken = self.is_excessive(self._of_values(values[None]))[0]
        return [rule for rule, broken in zip(self._rules, is_broken, strict=True) if broken]

    def _of_values(self, values: Array) -> Array:
        named = self._inputs.by_name(values)
        return np.hstack([each.of_inputs(named) for each in self._placed])

"""A component's inputs: their range, their scaling, and how the variables feed them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.errors import InputError
from hpcrobust.optimize.problem.space import Space
from hpcrobust.optimize.problem.variables.input_rules import InputRules
from hpcrobust.optimize.problem.variables.input_sets import IndicatorColumns, Intervals, input_set
from hpcrobust.study import Study
from hpcrobust.study.component import Component

# Runs beyond this, where the ranges span -1 to 1, would bend the surrogates.
_FARTHEST_POINT = 5.0
# Stands for a text that is not among the choices.
_NO_CHOICE = -1.0
_ROUNDING = 1e-9
# In the initial design, a run with its gradient stands for so many without.
_RUNS_PER_GRADIENT = 4


class Inputs:
    """Maps between a component's input values and its surrogate's points.

    Both have ``size`` columns for the ``count`` inputs. A text input has several: as values each
    holds the text's position among the choices, and as points each indicates one choice.
    """

    def __init__(self, component: Component, space: Space, study: Study) -> None:
        self.component, self.count = component, len(component.inputs)
        by_input = np.array([[space.names.index(v) for v in u.variables] for u in component.uses])
        variables = list(study.variables.values())
        self._variables = [variables[i] for i in by_input[0]]
        self._texts = IndicatorColumns(self._variables)
        self._first, self.size = self._texts.first, len(self._texts.owners)
        # The variable that feeds each column, shape (uses, size).
        self.feeds = by_input[:, self._texts.owners]
        self.wiring = np.eye(len(space.names))[self.feeds]
        self.low, self.high = self._hull(space, space.normal_reach)
        logs = np.concatenate([space.is_log, space.is_lognormal, np.zeros(len(study.tuned), bool)])
        self._is_log = logs[self.feeds].all(0) & (self.low > 0)
        self._any_log = bool(self._is_log.any())
        # Few runs belong in the far tails of normal errors.
        low, high = (self._stretch(end) for end in self._hull(space, space.typical_reach))
        self._centre = (low + high) / 2
        self._radius = np.where(high > low, (high - low) / 2, np.abs(self._centre) / 4 + 1e-30)
        self._radius[self._texts.is_text] = 1.0
        # By column, the values that a number may have, if not all in its range.
        self._sets = {
            column: allowed
            for column, feeds in enumerate(self.feeds.T)
            if not self._texts.is_text[column] and (allowed := input_set(space, variables, feeds))
        }
        varying = (self.high > self.low) & ~self._texts.is_text
        contrasts = ((self.high - self.low) * self._texts.is_text)[self._first]
        self.initial_runs = int(varying.sum() + contrasts.sum()) + 3
        if component.simulator.gradients:
            self.initial_runs = 3 + math.ceil((self.initial_runs - 3) / _RUNS_PER_GRADIENT)
        self._rules: InputRules | None = None
        if component.rules and space.rules:
            cells = np.zeros(self.size)
            cells[list(self._sets)] = [2 * allowed.cell for allowed in self._sets.values()]
            self._rules = InputRules(self, space.rules, varying & (cells == 0), cells)

    def to_points(self, values: Array) -> Array:
        points: Array = (self._stretch(values) - self._centre) / self._radius
        return self._texts.indicate(values, points)

    def to_values(self, points: Array) -> Array:
        values: Array = self._centre + points * self._radius
        values[..., self._is_log] = np.exp(values[..., self._is_log])
        return self._texts.choose(points, values)

    def from_built(self, built: Array) -> Array:
        """The points of each use in turn, shape (uses * m, size)."""
        return self.to_points(built[:, self.feeds].swapaxes(0, 1).reshape(-1, self.size))

    def by_use(self, built: Array) -> Array:
        """The same with the shape (uses, m, size)."""
        return self.from_built(built).reshape(len(self.feeds), -1, self.size)

    def from_levels(self, levels: Array) -> Array:
        """Points from shares (m, count) of each input's range, or of its list of texts."""
        levels = levels[:, self._texts.owners]
        codes = np.minimum(np.floor(levels * self._texts.counts), self._texts.counts - 1)
        return self._texts.indicate(codes, 2 * levels - 1)

    def nearer_middle(self, points: Array, share: float) -> Array:
        """Texts and sets stay as they are, or they might all fall on their middle value."""
        stays = self._texts.is_text.copy()
        stays[list(self._sets)] = True
        return np.where(stays, points, share * points)

    def is_near(self, values: list[float]) -> bool:
        """Whether a run is close enough to the study's ranges to say anything about them."""
        row = np.array(values)
        inside = (self.low <= row) & (row <= self.high)
        is_close = np.abs(self.to_points(row)) <= _FARTHEST_POINT
        return bool(np.where(self._texts.is_text, row != _NO_CHOICE, inside | is_close).all())

    def rate(self, values: Array) -> Array:
        """The derivative of a point by its input values."""
        rate: Array = ~self._texts.is_text / self._radius
        return rate / np.where(self._is_log, values, 1.0) if self._any_log else rate

    def allowed(self, points: Array) -> Array:
        """The nearest points at which the solver may be run."""
        return self._rules(points) if self._rules else self.to_points(self.settled(points))

    def settled(self, points: Array) -> Array:
        """The nearest values that the variables can give, rules aside."""
        values = np.clip(self.to_values(points), self.low, self.high)
        for column, allowed in self._sets.items():
            values[:, column] = allowed.nearest(values[:, column])
        return values

    def named(self, point: Array) -> dict[str, Any]:
        """The nearest allowed point as the solver receives it."""
        points = self._rules(point[None]) if self._rules else point[None]
        return self._for_solver(self.settled(points)[0])

    def for_solver(self, values: Array) -> dict[str, Any]:
        """One build's values as the solver receives them: the same, unless they break a rule."""
        if self._rules and self._rules.broken_by(values):
            return self.named(self.to_points(values))
        return self._for_solver(values)

    def objection(self, run: Mapping[str, Any]) -> str:
        """Why no method may ask for a run, or nothing: it leaves its choices, or breaks a rule."""
        values = self._row(run)
        for column, name in enumerate(map(self.name_of, range(self.size))):
            is_unlisted = self._texts.is_text[column] and values[column] == _NO_CHOICE
            if isinstance(listed := self._sets.get(column), Intervals):
                is_unlisted = not np.isclose(
                    listed.nearest(values[[column]]), values[column], _ROUNDING, 0
                )
            if is_unlisted:
                return f"{run[name]!r} is not among the choices of '{name}'"
        broken = self._rules.broken_by(values) if self._rules else []
        return f"it breaks the rule {broken[0].text!r}" if broken else ""

    def admits(self, run: Mapping[str, Any]) -> bool:
        """Whether a built-in method could have asked for a run."""
        points = self.to_points(self._row(run)[None])
        is_kept = np.allclose(self.to_points(self.settled(points)), points, 0, _ROUNDING)
        return is_kept and not self.objection(run)

    def informs(self, run: Mapping[str, Any]) -> bool:
        """Whether the surrogates take a run in."""
        return self.is_near(self._row(run).tolist())

    def point_of(self, run: Mapping[str, Any]) -> Array:
        return self.to_points(self._row(run))

    def _row(self, run: Mapping[str, Any]) -> Array:
        numbers = self.without_text(run)
        return np.array(self.columns([numbers[name] for name in self.component.inputs]), float)

    def columns(self, numbers: list[Any]) -> list[Any]:
        """A row of values, from one number for each input."""
        return [numbers[owner] for owner in self._texts.owners]

    def by_name(self, values: Array) -> dict[str, Array]:
        """Each input's numbers in these rows of values."""
        return dict(zip(self.component.inputs, values[:, self._first].T, strict=True))

    def name_of(self, column: int) -> str:
        return self.component.inputs[int(self._texts.owners[column])]

    def without_text(self, run: Mapping[str, Any]) -> Mapping[str, Any]:
        """A run's inputs, with each text as its position among the choices."""
        codes = {}
        for name, variable in zip(self.component.inputs, self._variables, strict=True):
            if variable.is_text and name in run:
                if not isinstance(run[name], str):
                    raise InputError(f"the input '{name}' should be text, not {run[name]!r}")
                is_listed = run[name] in (variable.levels or ())
                codes[name] = variable.to_number(run[name]) if is_listed else _NO_CHOICE
        return {**run, **codes} if codes else run

    def with_text(self, values: list[float]) -> dict[str, Any]:
        """A row of values by name, with texts as such."""
        rows = zip(self.component.inputs, self._variables, self._first, strict=True)
        return {name: v.from_number(values[i]) if v.is_text else values[i] for name, v, i in rows}

    def _for_solver(self, values: Array) -> dict[str, Any]:
        run = self.with_text(values.tolist())
        for column, allowed in self._sets.items():
            if allowed.is_whole:
                run[self.name_of(column)] = round(values[column])
        return run

    def _hull(self, space: Space, deviations: float) -> tuple[Array, Array]:
        low, high = space.reach(deviations)
        return low[self.feeds].min(0), high[self.feeds].max(0)

    def _stretch(self, values: Array) -> Array:
        if not self._any_log:
            return values
        # An imported run, or a far tail, may lie at or below zero.
        floor = np.where(self._is_log, 1e-3 * self.low, 1.0)
        return np.where(self._is_log, np.log(np.maximum(values, floor)), values)

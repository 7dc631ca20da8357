"""A component's inputs: their range, their scaling, and how the variables feed them."""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.space import Space, on_grid
from hpcrobust.study.component import Component

# Runs beyond this, where the ranges span -1 to 1, would bend the surrogates.
_FARTHEST_POINT = 5.0


class Inputs:
    """Maps between a component's input values and its surrogate's points."""

    def __init__(self, component: Component, space: Space) -> None:
        self.component = component
        self.size = len(component.inputs)
        # The variable that feeds each input, shape (uses, inputs).
        self.feeds = np.array([[space.names.index(v) for v in u.variables] for u in component.uses])
        self.wiring = np.eye(len(space.names))[self.feeds]
        self.low, self.high = self._hull(space, space.normal_reach)
        logs = np.append(space.is_log, space.is_lognormal)
        self._is_log = logs[self.feeds].all(0) & (self.low > 0)
        self._any_log = bool(self._is_log.any())
        # Few runs belong in the far tails of normal errors.
        low, high = (self._stretch(end) for end in self._hull(space, 1.0))
        self._centre = (low + high) / 2
        self._radius = np.where(high > low, (high - low) / 2, np.abs(self._centre) / 4 + 1e-30)
        exact = [i for i in space.stepped if i not in space.erring and not space.is_shifted[i]]
        self._grids = {
            position: [space.variables[i] for i in feeds]
            for position, feeds in enumerate(self.feeds.T)
            if all(i in exact for i in feeds)
        }
        self.initial_runs = int((self.high > self.low).sum()) + 3

    def to_points(self, values: Array) -> Array:
        points: Array = (self._stretch(values) - self._centre) / self._radius
        return points

    def to_values(self, points: Array) -> Array:
        values: Array = self._centre + points * self._radius
        values[..., self._is_log] = np.exp(values[..., self._is_log])
        return values

    def from_built(self, built: Array) -> Array:
        """The points of each use in turn, shape (uses * m, inputs)."""
        return self.to_points(built[:, self.feeds].swapaxes(0, 1).reshape(-1, self.size))

    def spread(self, by_input: Array, by_built: Array) -> None:
        """Copy derivatives (uses * m, inputs) to their variables (uses, m, variables)."""
        np.matmul(by_input.reshape(len(self.feeds), -1, self.size), self.wiring, out=by_built)

    def is_near(self, values: list[float]) -> bool:
        """Whether a run is close enough to the study's ranges to say anything about them."""
        row = np.array(values)
        inside = (self.low <= row) & (row <= self.high)
        return bool((inside | (np.abs(self.to_points(row)) <= _FARTHEST_POINT)).all())

    def rate(self, values: Array) -> Array:
        """The derivative of a point by its input values."""
        rate: Array = 1 / self._radius
        return rate / np.where(self._is_log, values, 1.0) if self._any_log else rate

    def allowed(self, points: Array) -> Array:
        """The nearest points at which the solver may be run."""
        values = np.clip(self.to_values(points), self.low, self.high)
        for position in self._grids:
            values[:, position] = [self._on_grid(position, value) for value in values[:, position]]
        return self.to_points(values)

    def named(self, point: Array) -> dict[str, float]:
        """One point as the solver receives it. Inputs on a grid of whole numbers are integers."""
        values = np.clip(self.to_values(point), self.low, self.high).tolist()
        for position, variables in self._grids.items():
            value = self._on_grid(position, values[position])
            whole = all(v.range[0] % 1 == (v.step or 0) % 1 == 0 for v in variables)
            values[position] = int(value) if whole else value
        return dict(zip(self.component.inputs, values, strict=True))

    def _on_grid(self, position: int, value: float) -> float:
        options = (on_grid(variable, value) for variable in self._grids[position])
        return min(options, key=lambda option: abs(option - value))

    def _hull(self, space: Space, deviations: float) -> tuple[Array, Array]:
        low, high = space.reach(deviations)
        return low[self.feeds].min(0), high[self.feeds].max(0)

    def _stretch(self, values: Array) -> Array:
        if not self._any_log:
            return values
        # An imported run, or a far tail, may lie at or below zero.
        floor = np.where(self._is_log, 1e-3 * self.low, 1.0)
        return np.where(self._is_log, np.log(np.maximum(values, floor)), values)

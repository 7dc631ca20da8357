"""The design variables' values, and their places in the unit cube that the searches work in."""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.study import Study

# A value this close to a listed one, as a share of it, differs only by rounding.
_ROUNDING = 1e-12


class DesignGrid:
    """Each variable is continuous, ``stepped``, ``listed`` (numbers from a list), text or fixed.

    Numbers lie in the cube by their values, so that a search may pass between the allowed ones.
    Texts have equal cells side by side. A fixed variable stays at 0.
    """

    def __init__(self, study: Study) -> None:
        self.variables = variables = list(study.design.values())
        self.size = len(variables)
        self.low, self.high = np.array([v.range for v in variables]).T
        self.is_log = np.array([v.scale == "log" for v in variables])
        self.movable = np.array([not v.is_fixed for v in variables])
        self.is_text = np.array([v.is_text for v in variables]) & self.movable
        self.is_ordered = self.movable & ~self.is_text
        self.is_continuous = np.array([not (v.step or v.levels) for v in variables])
        self.stepped = np.flatnonzero([bool(v.step) for v in variables])
        self.listed = np.flatnonzero(self.is_ordered & [bool(v.levels) for v in variables])
        self.texts, self._fixed = np.flatnonzero(self.is_text), np.flatnonzero(~self.movable)
        self._any_log = bool(self.is_log.any())
        self._origin = self._stretch(self.low) - self.is_text / 2
        self._extent = self._stretch(self.high) + self.is_text / 2 - self._origin
        self._levels = {int(i): np.array(variables[i].numbers) for i in self.listed}
        self._places = {i: self._place(i, levels) for i, levels in self._levels.items()}
        # How far apart allowed values typically lie in the cube: 0 for a continuous variable.
        self.cells = np.zeros(self.size)
        for i, variable in enumerate(variables):
            if variable.step:
                self.cells[i] = variable.step / (self.high[i] - self.low[i])
            elif variable.levels and self.movable[i]:
                self.cells[i] = 1 / len(variable.levels)

    def to_values(self, designs: Array) -> Array:
        """Designs in the user's units, with each text as its position among the choices."""
        values: Array = self._origin + designs * self._extent
        if self._any_log:
            values[..., self.is_log] = np.exp(values[..., self.is_log])
        # A grid value on a constraint's limit, as 0.3 is in x <= 0.3, must not miss it by rounding.
        for i in self.stepped:
            values[..., i] = values[..., i].round(self.variables[i].decimals)
        for k, places in self._places.items():
            nearest = nearest_index(places, designs[..., k])
            is_listed = np.abs(places[nearest] - designs[..., k]) < _ROUNDING
            values[..., k] = np.where(is_listed, self._levels[k][nearest], values[..., k])
        if self.texts.size:
            codes = np.maximum(np.rint(values[..., self.texts]), 0)
            values[..., self.texts] = np.minimum(codes, self.high[self.texts])
        if self._fixed.size:
            values[..., self._fixed] = self.low[self._fixed]
        return values

    def to_designs(self, values: Array) -> Array:
        extent = np.where(self.movable, self._extent, np.inf)
        designs: Array = (self._stretch(values) - self._origin) / extent
        return designs

    def exact_values(self, design: Array) -> Array:
        """One design in the user's units, with no rounding past a bound or off the grid."""
        values = np.clip(self.to_values(design), self.low, self.high)
        values = np.where(design > 1 - 1e-12, self.high, np.where(design < 1e-12, self.low, values))
        for i in (*self.stepped, *self.listed):
            values[i] = self.variables[i].nearest(values[i])
        return values

    def onto_grid(self, designs: Array, steps: Array | None = None) -> Array:
        """The nearest designs whose values are all allowed, moved by whole ``steps`` from one
        allowed value to the next. Steps through texts go round."""
        designs = np.clip(designs, 0, 1)
        if self.stepped.size:
            values = self.to_values(designs)
            for i in self.stepped:
                low, step = self.low[i], self.variables[i].step
                count = np.rint((values[..., i] - low) / step)
                count += 0 if steps is None else steps[..., i]
                last = np.floor((self.high[i] - low) / step + 1e-9)
                values[..., i] = low + step * np.clip(count, 0, last)
            designs = np.clip(self.to_designs(values), 0, 1)
        for k, places in self._places.items():
            index = nearest_index(places, designs[..., k]) + (0 if steps is None else steps[..., k])
            designs[..., k] = places[np.clip(index, 0, len(places) - 1).astype(int)]
        if self.texts.size:
            counts = self._extent[self.texts]
            codes = np.minimum(np.floor(designs[..., self.texts] * counts), counts - 1)
            codes += 0 if steps is None else steps[..., self.texts]
            designs[..., self.texts] = (codes % counts + 0.5) / counts
        designs[..., self._fixed] = 0
        return designs

    def sweep(self, variable: int, count: int, low: float = 0.0, high: float = 1.0) -> Array:
        """About ``count`` places along one variable, or all of its choices if they are few."""
        levels = np.array(self.variables[variable].numbers)
        if not 0 < len(levels) <= count and not self.is_text[variable]:
            return np.linspace(low, high, count)
        places = self._place(variable, levels)
        return places[(low - _ROUNDING <= places) & (places <= high + _ROUNDING)]

    def rate(self, values: Array) -> Array:
        """The derivative of each value by its place in the cube. A text has none."""
        rate: Array = self._extent * self.is_ordered
        return rate * np.where(self.is_log, values, 1.0) if self._any_log else rate

    def _place(self, variable: int, values: Array) -> Array:
        rows = np.tile(self.low, (len(values), 1))
        rows[:, variable] = values
        return self.to_designs(rows)[:, variable].clip(0, 1)

    def _stretch(self, values: Array) -> Array:
        return np.where(self.is_log, np.log(np.where(self.is_log, values, 1.0)), values)


def nearest_index(rising: Array, values: Array) -> Array:
    """For each value, the index of the nearest entry of ``rising``."""
    index: Array = np.searchsorted((rising[1:] + rising[:-1]) / 2, values)
    return index

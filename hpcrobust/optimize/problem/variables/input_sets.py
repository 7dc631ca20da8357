"""Solver inputs that cannot take every value in a range: texts, steps and catalogue parts."""

from collections.abc import Sequence

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.variables.builds import BuildMap
from hpcrobust.study.variables import DesignVariable, TunedVariable, UncertainVariable

_Variables = Sequence[DesignVariable | UncertainVariable | TunedVariable]


class IndicatorColumns:
    """Gives a text input a column for each choice, or one column if it has only two.

    Any two choices then lie √2 apart, so none is between others, and a run with one choice informs
    the rest. Each column has a length scale of its own, so a fit can find which choices are alike,
    and the trend's products give each choice its own slopes.
    """

    def __init__(self, inputs: _Variables) -> None:
        counts = np.array([len(v.levels or ()) * v.is_text for v in inputs])
        widths = np.where(counts > 2, counts, 1)
        self.owners = np.repeat(np.arange(len(inputs)), widths)  # the input of each column
        self.first = widths.cumsum() - widths  # the first column of each input
        self.counts = counts[self.owners]
        self.is_text = self.counts > 0
        self._columns = np.flatnonzero(self.is_text)
        self._groups = [
            slice(first, first + width)
            for first, width, count in zip(self.first, widths, counts, strict=True)
            if count
        ]
        self._codes = (np.arange(len(self.owners)) - self.first[self.owners])[self._columns]
        self._shares = 1 / self.counts[self._columns]
        self._heights = np.where(self.counts[self._columns] == 2, np.sqrt(2), 1.0)

    def indicate(self, values: Array, points: Array) -> Array:
        """Fill in the text columns of ``points``."""
        if self._groups:
            is_chosen = np.abs(values[..., self._columns] - self._codes) < 0.5
            points[..., self._columns] = (is_chosen - self._shares) * self._heights
        return points

    def choose(self, points: Array, values: Array) -> Array:
        """Fill in the text columns of ``values``, with the choices nearest to ``points``."""
        for group in self._groups:
            own, count = points[..., group], self.counts[group.start]
            values[..., group] = own.argmax(-1)[..., None] if count != 2 else own < 0
        return values


class InputSet:
    """``cell`` is the typical gap between its values, as a share of their range."""

    cell: float
    is_whole: bool

    def nearest(self, values: Array) -> Array:
        raise NotImplementedError


class Steps(InputSet):
    """The values of stepped variables that have no error."""

    def __init__(self, variables: list[DesignVariable]) -> None:
        self._variables = variables
        self.cell = max((v.step or 0) / (v.range[1] - v.range[0]) for v in variables)
        self.is_whole = all(v.range[0] % 1 == (v.step or 0) % 1 == 0 for v in variables)

    def nearest(self, values: Array) -> Array:
        options = np.array([[v.nearest(value) for v in self._variables] for value in values])
        options = options.reshape(len(values), len(self._variables))
        nearest: Array = options[np.arange(len(values)), np.abs(options.T - values).argmin(0)]
        return nearest


class Intervals(InputSet):
    """Listed values, each with the builds that its error can give."""

    def __init__(self, lows: Array, highs: Array, is_whole: bool) -> None:
        order = np.argsort(lows, kind="stable")
        # Intervals may overlap, so each is taken to end where any before it does.
        self._lows, self._highs = lows[order], np.maximum.accumulate(highs[order])
        self.cell, self.is_whole = 1 / len(lows), is_whole
        if len(lows) == 1 or (self._lows[1:] <= self._highs[:-1]).all():
            self.cell = 0.0

    def nearest(self, values: Array) -> Array:
        below = np.maximum(np.searchsorted(self._lows, values, side="right") - 1, 0)
        down = values.clip(self._lows[below], self._highs[below])
        up = self._lows[np.minimum(below + 1, len(self._lows) - 1)]
        return np.where(np.abs(up - values) < np.abs(down - values), up, down)


def input_set(space: BuildMap, variables: _Variables, feeds: Array) -> InputSet | None:
    """What a numeric input may be, given the variables that feed it. None if it has no gaps."""
    exact = [i for i in space.stepped if i not in space.erring and not space.is_shifted[i]]
    if all(i in exact for i in feeds):
        return Steps([space.variables[i] for i in feeds])
    if not all(variables[i].levels for i in feeds):
        return None
    lows, highs = np.hstack([_builds(space, variables, i) for i in feeds])
    is_whole = all(variables[i].is_count for i in feeds) and bool((lows == highs).all())
    return Intervals(lows, highs, is_whole and not (lows % 1).any())


def _builds(space: BuildMap, variables: _Variables, index: int) -> tuple[Array, Array]:
    """The least and greatest build of each listed value of one variable."""
    levels = np.array(variables[index].numbers)
    if index >= space.size:
        return levels, levels
    least, most = (np.tile(end, (len(levels), 1)) for end in (space.low, space.high))
    least[:, index] = most[:, index] = levels
    low, high = space.design_reach(least, most, space.normal_reach)
    return low[:, index], high[:, index]

"""Bring the rows of a solver's sweep onto the points of the study's axis."""

from __future__ import annotations

import cmath
import math
import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from hpcrobust.tables.numbers import Column
from hpcrobust.tables.units import convert, spell_unit

if TYPE_CHECKING:
    from hpcrobust.study.axes import Axis

# A sweep's ends are printed with as few as six digits, and so may fall just short of the axis.
_PRINTING_ERROR = 1e-5
_ROUNDING_AT_ZERO = 1e-12  # of the axis's span, for an end at 0, where a share allows nothing
# Two rows at one point may differ by this share of the column's range, as where a time step is
# shorter than the last digit of the time. A larger gap means that something else was swept too.
_REPEAT_TOLERANCE = 1e-2
# In steps of the axis: a row this near a point is at that point, and one that near is meant for it.
_AT_A_POINT, _NEAR_A_POINT = 0.01, 0.25
_MOST_MADE_UP = 1 / 3  # of the axis's points, where a sweep has lost rows
_ANGLE = re.compile(r"(?i)phase|(?<![a-z])(?:ang(?:le|s)?|arg|ph|[vi]p(?=\())(?![a-z])")
_FREQUENCY, _WAVELENGTH = re.compile(r"(?i)freq|hz\b"), re.compile(r"(?i)wavel|lambda|\bwl\b")

Parts = Sequence[tuple[Column, Column]]  # each file's values, and the key that they lie along


def in_order(column: Column, key: Column, name: str, axis: Axis) -> list[Any]:
    """A column with a row for each point, checked against a ``key`` that has the axis's name."""
    sweep = convert(key.values, key.unit, axis.unit) or key.values
    if _are_the_points(sweep, axis.points):
        return column.values
    if _are_the_points(sweep[::-1], axis.points):
        return column.values[::-1]
    raise ValueError(
        f"'{key.heading}' runs from {key.values[0]:g} to {key.values[-1]:g}, through other points "
        f'than the axis. To interpolate, give axis_column = "{name}"'
    )


def refuse_backwards(first: Column, name: str, axis: Axis) -> None:
    """Raise if a table's ``first`` column shows that its rows run against the axis."""
    sweep, points = first.values, axis.points
    kinds = [
        bool(_FREQUENCY.search(text)) - bool(_WAVELENGTH.search(text))
        for text in (first.heading, f"{name} {axis.unit}")
    ]
    is_opposed = math.prod(kinds) * (sweep[-1] - sweep[0]) * (points[-1] - points[0]) < 0
    is_mirrored = _are_the_points(sweep[::-1], points) and not _are_the_points(sweep, points)
    if is_opposed or (is_mirrored and not all(kinds)):
        raise ValueError(
            f"going by '{first.heading}', the rows are in the reverse order of the axis '{name}'. "
            "Name the column that they sweep as axis_column"
        )


def _are_the_points(sweep: Sequence[float], points: Sequence[float]) -> bool:
    """Whether these are the axis's points, rounded, and perhaps in nm where it has um."""
    ours, theirs = max(map(abs, points)), max(map(abs, sweep))
    scale = 1000.0 ** round(math.log(ours / theirs, 1000)) if ours and 0 < theirs < math.inf else 1
    slacks = _slacks(points, _NEAR_A_POINT)
    return all(
        abs(x * scale - p) <= slack for x, p, slack in zip(sweep, points, slacks, strict=True)
    )


def _slacks(points: Sequence[float], share: float) -> list[float]:
    steps = [abs(after - before) for before, after in pairwise(points)] or [abs(points[0]) / 100]
    return [share * min(pair) for pair in pairwise([steps[0], *steps, steps[-1]])][: len(points)]


def pick(parts: Parts, axis: Axis) -> list[Any]:
    """The value of the row at each point of the axis, or NaN where there is none."""
    sweep, values = _joined(parts, axis)
    return [math.nan if row is None else values[row] for row in _rows_at(sweep, axis)]


def interpolate(parts: Parts, axis: Axis) -> list[Any]:
    """The values at the axis's points: linear between rows, in the logarithm on a log axis."""
    sweep, values = _joined(parts, axis)
    low, high = min(axis.points), max(axis.points)
    near_zero = _ROUNDING_AT_ZERO * (high - low)
    if sweep[0] > low + _PRINTING_ERROR * abs(low) + near_zero or (
        sweep[-1] < high - _PRINTING_ERROR * abs(high) - near_zero
    ):
        raise ValueError(
            f"the sweep from {sweep[0]:g} to {sweep[-1]:g} does not span the axis, "
            f"from {low:g} to {high:g}"
        )
    _refuse_lost_rows(sweep, axis)
    rows, found = _Rows(parts[-1][0]._replace(values=values)), []
    for point in axis.points:
        right = min(bisect_left(sweep, point), len(sweep) - 1)
        x0, x1 = sweep[right - 1], sweep[right]
        if right == 0 or x1 <= point or math.isclose(x1, point, rel_tol=1e-14):
            found.append(values[right])
        elif math.isclose(x0, point, rel_tol=1e-14):  # a change of unit rounds
            found.append(values[right - 1])
        elif axis.scale == "log" and x0 > 0:
            found.append(rows.between(right, math.log(point / x0) / math.log(x1 / x0)))
        else:
            found.append(rows.between(right, (point - x0) / (x1 - x0)))
    return found


def _joined(parts: Parts, axis: Axis) -> tuple[list[float], list[Any]]:
    """The parts as one rising sweep. Where they overlap, the later one holds."""
    rows: list[tuple[float, Any]] = []
    for column, key in parts:
        sweep, values = _rising(column, key, axis)
        before, after = [r for r in rows if r[0] < sweep[0]], [r for r in rows if r[0] > sweep[-1]]
        rows = [*before, *zip(sweep, values, strict=True), *after]
    return [x for x, _ in rows], [y for _, y in rows]


def _rising(column: Column, key: Column, axis: Axis) -> tuple[list[float], list[Any]]:
    """The sweep in the axis's unit, and its values, in rising order."""
    if not all(map(math.isfinite, key.values)):
        raise ValueError("the axis column holds NaN or infinity")
    if (sweep := convert(key.values, key.unit, axis.unit)) is None:
        raise ValueError(f"'{key.heading}' is in {key.unit}, and the axis in {axis.unit}")
    values = column.values
    if sweep[0] > sweep[-1]:
        sweep, values = sweep[::-1], values[::-1]
    finite = [part for y in values if cmath.isfinite(y) for part in (y.real, y.imag or y.real)]
    allowed = _REPEAT_TOLERANCE * (max(finite, default=0) - min(finite, default=0))
    for (x0, y0), (x1, y1) in pairwise(zip(sweep, values, strict=True)):
        if x1 < x0 or (x1 == x0 and abs(y1 - y0) > allowed):
            raise ValueError(f"the axis column turns back or repeats at {x1:g}: print one sweep")
    return sweep, values


def _rows_at(sweep: Sequence[float], axis: Axis) -> list[int | None]:
    """For each point of the axis, the row that lies at it."""
    rows: list[int | None] = []
    for point, slack in zip(axis.points, _slacks(axis.points, _AT_A_POINT), strict=True):
        right = min(bisect_left(sweep, point), len(sweep) - 1)
        miss, row = min((abs(sweep[i] - point), i) for i in (max(right - 1, 0), right))
        rows.append(row if miss <= slack else None)
    return rows


def _refuse_lost_rows(sweep: Sequence[float], axis: Axis) -> None:
    """A sweep may be coarse or adaptive. One on a grid, with holes in it, has lost rows."""
    rows = _rows_at(sweep, axis)
    lacking = [point for point, row in zip(axis.points, rows, strict=True) if row is None]
    counts = Counter(bisect_left(sweep, point) - 1 for point in lacking)
    places = [*map(math.log, sweep)] if axis.scale == "log" and sweep[0] > 0 else sweep
    steps = [after - before for before, after in pairwise(places)]
    least = min(filter(None, steps), default=1.0)
    if len(sweep) != len(rows) - len(lacking) and not all(
        math.isfinite(step) and abs(math.remainder(step / least, 1)) < _AT_A_POINT for step in steps
    ):
        return
    holes = {
        i: counts[i]
        for i, step in enumerate(steps)
        if counts[i]
        and (step > 1.5 * least or len(steps) == 1)
        and sum(math.isclose(step, s, rel_tol=_AT_A_POINT) for s in steps[max(i - 1, 0) : i + 2])
        < 2
    }
    if (made_up := sum(holes.values())) > max(2, _MOST_MADE_UP * len(rows)):
        worst = max(holes, key=holes.__getitem__)
        raise ValueError(
            f"the sweep has no rows between {sweep[worst]:g} and {sweep[worst + 1]:g}, and such "
            f"gaps hold {made_up} of the axis's {len(rows)} points. "
            "With `optional = true`, they stay gaps"
        )


class _Rows:
    """A column in the order of its sweep, which may be a phase that wraps."""

    def __init__(self, column: Column) -> None:
        self._heading, self._values = column.heading, column.values
        finite = [value.real for value in column.values if cmath.isfinite(value)] or [0.0]
        low, high = min(finite), max(finite)
        is_small = max(high, -low) < 6.3 and spell_unit(column.unit) != "deg"
        self._turn = turn = 2 * math.pi if is_small else 360.0
        self._lowest = -turn / 2 if low < 0 else 0.0
        self._fits_a_turn = (
            self._lowest - turn / 1000 <= low and high <= self._lowest + 1.001 * turn
        )
        self._may_be_angle = spell_unit(column.unit) in ("", "deg", "rad")

    def between(self, right: int, share: float) -> Any:
        """The value at a share of the way from the row before ``right`` to that one."""
        before, after = self._values[right - 1 : right + 1]
        step, turn = after - before, self._turn
        if isinstance(step, complex):
            # A chord would cut the corner of a phase that turns, but is right across a null.
            if not (before and (ratio := after / before).real > 0):
                return before + share * step
            size = abs(before) + share * (abs(after) - abs(before))
            return cmath.rect(size, cmath.phase(before) + share * cmath.phase(ratio))
        if not (self._fits_a_turn and self._may_be_angle and turn / 2 < abs(step) < math.inf):
            return before + share * step
        if _ANGLE.search(self._heading):
            value = before + share * math.remainder(step, turn)
            return (value - self._lowest) % turn + self._lowest
        steps = [b - a for a, b in pairwise(self._values[max(right - 2, 0) : right + 2])]
        if abs(step) > 0.75 * turn and sum(each * step < 0 for each in steps) == 2:
            raise ValueError(
                f"'{self._heading}' jumps from {before:g} to {after:g}, like a phase that wraps. "
                "Put 'phase' in its heading, or print a row at each point of the axis"
            )
        return before + share * step

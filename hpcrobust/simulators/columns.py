"""Outputs from a column of a table that the solver printed or wrote."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import TYPE_CHECKING

from hpcrobust.simulators.logs import pieces
from hpcrobust.tables.printed import tecplot
from hpcrobust.tables.printed.headers import search_word, suggest_column
from hpcrobust.tables.printed.lines import Likeness, header_likeness
from hpcrobust.tables.printed.scanner import NoSuchColumnError, TableScanner
from hpcrobust.tables.printed.table import PrintedTable

if TYPE_CHECKING:
    from hpcrobust.study.axes import Axis

_MOST_TECPLOT_MIB = 32  # of a file that is read whole, to count the values of its zone
# The search for a header starts this many times further from the end at each try. Each try reads
# through the file, so there should be few.
_REACH_GROWTH = 16
# A sweep's ends are printed with as few as six digits, and so may fall just short of the axis.
_PRINTING_ERROR = 1e-5
_ROUNDING_AT_ZERO = 1e-12  # of the axis's span, for an end at 0, where a share allows nothing
# Two rows at one point may differ by this share of the column's range, as where a time step is
# shorter than the last digit of the time. A larger gap means that something else was swept too.
_REPEAT_TOLERANCE = 1e-2


def find_table(path: Path, names: Sequence[str], *, whole: bool) -> PrintedTable:
    """The last table with the column ``names[0]``. Raises ``ValueError``."""
    texts = pieces(path)
    first = next(texts, "")
    if tecplot.find_variables(first):
        is_small = path.stat().st_size <= _MOST_TECPLOT_MIB * 2**20
        if is_small and (zone := tecplot.counted_zone("".join(pieces(path)), names)):
            return zone
        if not is_small and tecplot.is_not_in_rows(first):
            limit = f"at most {_MOST_TECPLOT_MIB} MiB"
            raise ValueError(f"a Tecplot file in blocks or with elements may have {limit}")
        first = tecplot.with_plain_header(first)
    elif not whole and (table := _table_near_the_end(path, names)):
        return table
    scanner = TableScanner(names, whole=whole)
    for text in chain([first], texts):
        scanner.feed(text)
    try:
        return scanner.finish()
    except NoSuchColumnError as error:
        raise ValueError(f"{error}. {suggest_column(names[0], first)}".strip()) from None


def _table_near_the_end(path: Path, names: Sequence[str]) -> PrintedTable | None:
    """A short cut through a long log that repeats its header, if the last one is beyond doubt."""
    word = search_word(names[0])
    counts, last = [], 0
    for index, text in enumerate(pieces(path)):
        counts.append(text.count("\n"))
        last = index if word in text.lower() else last
    reach = 1
    while (first := last - reach) > 0:
        scanner = TableScanner(names, whole=False, first_line=sum(counts[:first]) + 1)
        for text in islice(pieces(path), first, None):
            scanner.feed(text)
        if table := scanner.table:
            is_sure = header_likeness(table.header.text) == Likeness.STRONG or table.pages > 1
            return scanner.finish() if is_sure and not table.layout.distance(names[0]) else None
        reach *= _REACH_GROWTH
    return None


def interpolate(sweep: Sequence[float], values: Sequence[float], axis: Axis) -> list[float]:
    """The values at the axis's points: linear between rows, in the logarithm on a log axis."""
    if not all(map(math.isfinite, sweep)):
        raise ValueError("the axis column holds NaN or infinity")
    if sweep[0] > sweep[-1]:
        sweep, values = sweep[::-1], values[::-1]
    finite = [value for value in values if math.isfinite(value)] or [0.0]
    allowed = _REPEAT_TOLERANCE * (max(finite) - min(finite))
    for (x0, y0), (x1, y1) in pairwise(zip(sweep, values, strict=True)):
        if x1 < x0 or (x1 == x0 and abs(y1 - y0) > allowed):
            raise ValueError(f"the axis column turns back or repeats at {x1:g}: print one sweep")
    low, high = min(axis.points), max(axis.points)
    near_zero = _ROUNDING_AT_ZERO * (high - low)
    if sweep[0] > low + _PRINTING_ERROR * abs(low) + near_zero or (
        sweep[-1] < high - _PRINTING_ERROR * abs(high) - near_zero
    ):
        raise ValueError(
            f"the sweep from {sweep[0]:g} to {sweep[-1]:g} does not span the axis, "
            f"from {low:g} to {high:g}"
        )
    return [_value_at(point, sweep, values, axis.scale == "log") for point in axis.points]


def _value_at(point: float, sweep: Sequence[float], values: Sequence[float], log: bool) -> float:
    right = min(bisect_left(sweep, point), len(sweep) - 1)
    if right == 0 or sweep[right] <= point:
        return values[right]
    x0, x1 = sweep[right - 1], sweep[right]
    share = math.log(point / x0) / math.log(x1 / x0) if log and x0 > 0 else (point - x0) / (x1 - x0)
    return values[right - 1] + share * (values[right] - values[right - 1])

"""Rows such as "Total" or "Mean of 3 runs", which sum up a table and are none of its data."""

import math
import re
import statistics
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from decimal import Decimal

from hpcrobust.tables.grid import Cell, Row
from hpcrobust.tables.numbers import Notation, is_number, parse_number
from hpcrobust.text import shorten

_EXTREME = r"(?:min|max)(?:imum|ima)?|best|worst"
_AGGREGATE = (
    r"(?:grand |sub-?)?totals?|sums?|net|overall|means?|averages?|avg|median|summary|variance"
    r"|st(?:an)?d(?:ard)?\.?(?:[ _-]?dev(?:iation)?)?|stdev|sd|count|rms"
)
_QUALIFIER = r"\.?(?: values?| all| (?:of|over|across) .*| ?\(.*\))? ?[:=]?"
_AGGREGATE_LABEL = re.compile(f"(?:{_AGGREGATE}){_QUALIFIER}", re.IGNORECASE)
_EXTREME_LABEL = re.compile(f"(?:{_EXTREME}){_QUALIFIER}", re.IGNORECASE)
_SUMMARY_WORD = re.compile(rf"\b(?:{_AGGREGATE}|{_EXTREME})\b", re.IGNORECASE)
# These bound the time on a large table. Summaries are few, and stand at its end.
_MOST_ROWS_TESTED = 100
_MOST_COLUMNS_TESTED = 20
_MOST_SUMMARIES_AT_END = 10
# A value shown as 0.1 is no evidence for all of 0.05 to 0.15, so rounding may explain only this
# share of it.
_MOST_ROUNDING = 1 / 200
_FLOAT_ERROR = 1e-12  # of a sum that is shown with all its digits
_STATISTICS: tuple[Callable[[Sequence[float]], float], ...] = (
    math.fsum,
    statistics.fmean,
    statistics.median,
    min,
    max,
    statistics.stdev,
    statistics.pstdev,
)


def is_aggregate_label(text: str) -> bool:
    """Whether the text is "Total", "Mean of 3 runs" or the like."""
    return bool(_AGGREGATE_LABEL.fullmatch(text.strip()))


def is_summary_label(text: str) -> bool:
    """An aggregate's label, or one such as "Max", which may also be the name of a corner."""
    return is_aggregate_label(text) or bool(_EXTREME_LABEL.fullmatch(text.strip()))


def find_summaries(
    rows: Sequence[Row], places: Sequence[int], notation: Notation, texts: Collection[str]
) -> set[int]:
    """The numbers of the rows that sum up the others, going by the columns at ``places``.

    No cell among ``texts`` is a label.

    A label alone is not proof, since a corner may be called "max", and numbers alone are not,
    since the centre of a sweep is its mean. Raises ``ValueError`` for a row that could be either.
    """
    found: set[int] = set()
    data: list[list[Cell]] = []
    group_start = 0  # a subtotal covers the rows since the last one
    numeric: set[int] = set()  # the columns in which every run so far has a number
    tests_left = _MOST_ROWS_TESTED
    for index, (number, cells) in enumerate(rows):
        words = {i: c for i, c in enumerate(cells) if isinstance(c, str) and c not in texts}
        labels = [i for i, word in words.items() if is_summary_label(word)]
        labels = [i for i in labels if not data or not is_summary_label(str(data[-1][i]))]
        is_near_end = len(rows) - index <= _MOST_SUMMARIES_AT_END
        # A word or a gap where runs have their number marks a summary in any language.
        is_odd = is_near_end and any(
            not is_number(str(cells[i])) for i in numeric.difference(places)
        )
        is_summary = bool(numeric.intersection(labels))
        if not is_summary and ((labels and tests_left > 0) or is_near_end):
            tests_left -= 1
            has_words = any(map(_SUMMARY_WORD.search, words.values()))
            is_marked = bool(labels) or is_odd or has_words
            is_summary = (is_marked or index == len(rows) - 1) and any(
                _sums_up(cells, above, places, notation, is_marked=is_marked)
                for above in (data, data[group_start:])
            )
        if is_summary:
            found.add(number)
            group_start = len(data)
            continue
        aggregates = [i for i in labels if is_aggregate_label(str(cells[i]))]
        if aggregates and (index == len(rows) - 1 or not any(cells[: aggregates[0]])):
            raise ValueError(
                f"row {number}: it looks like a summary, not a run: remove it, or its label "
                f"{shorten(str(cells[aggregates[0]]))!r}"
            )
        numeric = {i for i in (numeric if data else range(len(cells))) if is_number(str(cells[i]))}
        data.append(cells)
    return found


def _sums_up(
    cells: Sequence[Cell],
    above: Sequence[Sequence[Cell]],
    places: Sequence[int],
    notation: Notation,
    *,
    is_marked: bool,
) -> bool:
    """Whether one statistic of each column gives the row's values, as far as they were rounded."""
    pairs = []
    for place in places[:_MOST_COLUMNS_TESTED]:
        if (shown := _finite(cells[place], notation)) is not None:
            column = (_finite(row[place], notation) for row in above)
            pairs.append((shown, [value for value in column if value is not None]))
    # A constant column fits most statistics, and so is no evidence.
    pairs = [(shown, column) for shown, column in pairs if set(column) != {shown}]
    # A row with no label needs more evidence, and can only be a total.
    fewest_rows, fewest_columns = (2, 1) if is_marked else (3, 2)
    if len(pairs) < fewest_columns or min(len(column) for _, column in pairs) < fewest_rows:
        return False
    for statistic in _STATISTICS if is_marked else (math.fsum,):
        with suppress(OverflowError):
            if all(_rounds_to(statistic(column), shown) for shown, column in pairs):
                return True
    return False


def _finite(cell: Cell, notation: Notation) -> float | None:
    try:
        value = parse_number(cell, notation) if isinstance(cell, str) else cell
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _rounds_to(exact: float, shown: float) -> bool:
    last_place = 10.0 ** int(Decimal(repr(shown)).as_tuple().exponent)
    rounding = min(last_place / 2, _MOST_ROUNDING * abs(shown))
    return abs(exact - shown) <= max(rounding, _FLOAT_ERROR * abs(shown))

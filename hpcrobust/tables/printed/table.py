"""The rows that have been found under one header, and which other lines could be rows of it."""

import re
from collections import deque
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from hpcrobust.errors import suggest
from hpcrobust.tables.grid import COMMENT
from hpcrobust.tables.numbers import FAILURE_WORD, is_number
from hpcrobust.tables.printed.layout import TableLayout
from hpcrobust.tables.printed.lines import Line, is_message, is_rule, is_value
from hpcrobust.tables.printed.series import Series
from hpcrobust.tables.summaries import is_aggregate_label, is_summary_label
from hpcrobust.text import shorten

MAX_PRINTED_ROWS = 500_000
_RECENT_ROWS = 32  # enough to show the decimal mark and the number of digits
_DIGITS_THAT_SUFFICE = 10  # a cut after so many changes nothing that matters
_FAILURE = re.compile(rf"\b(?:{FAILURE_WORD}|nan)\b|\d\*\*|\*\*\d", re.IGNORECASE)


class LineKind(Enum):
    ROW = auto()
    BROKEN = auto()  # begins as a row does, but has other cells
    SUMMARY = auto()  # fits the table, under a label such as "Total"
    TEXT = auto()


class PrintedRow(NamedTuple):
    number: int
    cells: tuple[str, ...]  # at the wanted places, and then the first


class PrintedTable:
    """With ``whole``, it keeps every row. Otherwise its memory does not grow."""

    def __init__(self, header: Line, layout: TableLayout, first: Line, *, whole: bool) -> None:
        self.header, self.layout = header, layout
        self.rows: deque[PrintedRow] = deque(maxlen=None if whole else _RECENT_ROWS)
        self.last_line = first
        self.units: list[str] = []  # from a row under the header
        self.pages = 1  # how often its header was printed
        self._places = [place for places in layout.places.values() for place in places] + [0]
        self._numeric = set(self._places[:1])
        cells = self._padded(layout.split(first.text))
        self.series = Series(cells)
        self._keep(first, cells)

    @property
    def begins_with_a_number(self) -> bool:
        return 0 in self._numeric

    def classify(self, text: str) -> tuple[LineKind, list[str]]:
        """What a line would be as part of this table, and its cells."""
        width = len(self.layout.headings)
        overflow = width == 1 and not text.strip("* ")
        if COMMENT.match(text) or (is_rule(text) and not overflow):
            return LineKind.TEXT, []
        found = self.layout.split(text)
        if not any(found) or self.layout.tag not in ("", found[0]):
            return LineKind.TEXT, []
        cells = self._padded(found)
        if len(cells) == width and max(self._numeric) < len(found) and self._fits(text, cells):
            return (LineKind.SUMMARY if self._is_summary(cells) else LineKind.ROW), cells
        return (LineKind.BROKEN if self._is_broken(text, found) else LineKind.TEXT), found

    def add(self, line: Line, cells: Sequence[str]) -> None:
        self.series.add(cells)
        self._keep(line, cells)

    def cells(self, name: str) -> list[tuple[int, str]]:
        """A column's cells, each after the number of its line. Raises ``ValueError``."""
        if name not in self.layout.places:
            hint = suggest(name, map(shorten, self.layout.headings))
            raise ValueError(
                f"line {self.header.number}: the header has no column '{name}'. {hint}"
            )
        first, *repeats = (self._places.index(place) for place in self.layout.places[name])
        for number, cells in self.rows if repeats else ():
            if any(cells[repeat] != cells[first] for repeat in repeats):
                raise ValueError(f"line {number}: several columns are called '{name}', and differ")
        return [(number, cells[first]) for number, cells in self.rows]

    def unit_under(self, name: str) -> str:
        is_whole = len(self.units) == len(self.layout.headings)
        return self.units[self.layout.places[name][0]].strip("()[]-=") if is_whole else ""

    def looks_cut(self) -> bool:
        """Whether the last cell is wanted, and has fewer digits than any of those above it."""
        last = len(self.layout.headings) - 1
        if last not in self._places[:-1] or len(self.rows) < 2:
            return False
        cells = [row.cells[self._places.index(last)] for row in self.rows]
        *above, tail = (cell.lstrip("+-").lstrip("0123456789").lower() for cell in cells)
        if not self.last_line.text.endswith(cells[-1]) or not is_number(cells[-1]):
            return False
        exponents = [re.sub(r"^[^ed]*", "", text) for text in (*above, tail)]
        if len(exponents[-1]) < min(map(len, exponents[:-1])):
            return True
        return len(tail) < min(*map(len, above), _DIGITS_THAT_SUFFICE)

    def _keep(self, line: Line, cells: Sequence[str]) -> None:
        if len(self.rows) == MAX_PRINTED_ROWS:
            raise ValueError(f"the table has more than the limit of {MAX_PRINTED_ROWS:,} rows")
        self.rows.append(PrintedRow(line.number, tuple(cells[place] for place in self._places)))
        self.last_line = line
        if len(self._numeric) < len(cells):
            self._numeric |= {place for place, cell in enumerate(cells) if is_number(cell)}

    def _padded(self, cells: list[str]) -> list[str]:
        # Between spaces, there is no telling which cell is the empty one.
        missing = len(self.layout.headings) - len(cells) if self.layout.is_delimited else 0
        return cells + [""] * missing

    def _fits(self, text: str, cells: Sequence[str]) -> bool:
        if words := [place for place in self._numeric if not is_value(cells[place])]:
            # Between delimiters, a column of numbers may hold a remark now and then.
            is_one = len(words) == 1 and 0 not in words and len(self._numeric) > 2
            return is_one and self.layout.is_delimited
        if self.begins_with_a_number:
            return bool(cells[0])
        label = self.series.last[0]
        if label[:1].isdigit() and not cells[0][:1].isdigit():
            return False  # the rows begin with a date or the time of day
        return not is_message(text) or is_message(self.last_line.text)

    def _is_summary(self, cells: Sequence[str]) -> bool:
        pairs = zip(cells, self.series.last, strict=True)
        labels = [
            cell for cell, above in pairs if is_summary_label(cell) and not is_summary_label(above)
        ]
        if not labels or any(map(is_aggregate_label, labels)):
            return bool(labels)
        # "max" may name a corner, but then its value would not be one from the rows above.
        value = cells[self._places[0]]
        return len(self.rows) > 1 and any(row.cells[0] == value for row in self.rows)

    def _is_broken(self, text: str, cells: Sequence[str]) -> bool:
        if any(map(is_summary_label, cells)):
            return False
        has_a_value = len(cells) > 1 and is_value(cells[1])
        if self.layout.tag:
            return has_a_value
        if not self.begins_with_a_number:
            return (has_a_value or self.series.is_alike(cells[:1])) and not is_message(text)
        if len(cells) == 1 or self.layout.is_delimited:
            return is_value(cells[0]) and not cells[0].endswith("%")  # a report of progress
        is_ours = self.series.is_in_step(cells) or _FAILURE.search(text)
        return is_value(cells[0]) and (has_a_value or bool(is_number(cells[0]) and is_ours))

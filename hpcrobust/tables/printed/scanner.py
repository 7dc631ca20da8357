"""Follow a solver's output line by line, keeping the last table that has a wanted column."""

import re
from collections import deque
from collections.abc import Sequence
from itertools import filterfalse

from hpcrobust.tables.grid import COMMENT
from hpcrobust.tables.numbers import MissingValueError
from hpcrobust.tables.printed.belonging import Owner, Strays, owner_of
from hpcrobust.tables.printed.headers import header_starts
from hpcrobust.tables.printed.layout import TableLayout, bind
from hpcrobust.tables.printed.lines import (
    END_OF_LAMMPS_RUN,
    Likeness,
    Line,
    could_head,
    cut_phrases,
    header_likeness,
    is_message,
    is_row_of_numbers,
    is_rule,
    is_units_row,
    uncommented,
)
from hpcrobust.tables.printed.series import Series
from hpcrobust.tables.printed.skimming import skim
from hpcrobust.tables.printed.table import LineKind, PrintedTable
from hpcrobust.tables.summaries import is_summary_label
from hpcrobust.text import shorten

_GAP_LINES = 64  # the most lines between a header and its first row
_CANDIDATES = 4  # Fluent and OpenFOAM name a column in several lines above the first row
_MAY_HOLD_A_VALUE = re.compile(r"\d|\*\*|nan|inf", re.IGNORECASE)


class NoSuchColumnError(MissingValueError):
    """No line of the text could be a header with the column."""


class TableScanner:
    """Feed it the text, then call ``finish``. ``names[0]`` is the column that picks the table."""

    def __init__(self, names: Sequence[str], *, whole: bool, first_line: int = 1) -> None:
        self._names, self._whole = names, whole
        self._number = first_line - 1
        self.table: PrintedTable | None = None
        self._strays: Strays | None = None
        self._ended = False
        self._gap: deque[Line] = deque(maxlen=_GAP_LINES)  # the text since the last row
        self._headers: deque[Line] = deque(maxlen=_CANDIDATES)  # those of it that name the column
        self._unbound: Line | None = None  # a header of the column with no row under it
        self._doubt = ""  # why the last row that was found may not be the last
        self._hole = ""  # why a row may be missing
        self._terminated = True

    def feed(self, text: str) -> None:
        """Take whole lines. Only the last piece may lack a line end."""
        start = 0
        for header in header_starts(text, self._names[0]):
            self._read_stretch(text, start, header)
            start = text.find("\n", header) + 1 or len(text)
            self._read_lines(text[header:start], names_column=True)
        self._read_stretch(text, start, len(text))

    def finish(self) -> PrintedTable:
        """The table. Raises ``ValueError`` if there is none, or if its end is in doubt."""
        table, name = self.table, self._names[0]
        if self._unbound:
            number, text = self._unbound
            has_rows = table or any(is_row_of_numbers(line.text) for line in self._gap)
            raise (ValueError if has_rows else MissingValueError)(
                f"line {number}: there is no row with a cell for each heading of {shorten(text)!r}"
            )
        if not table:
            raise NoSuchColumnError(f"the header has no column '{name}'")
        if problem := self._doubt or (self._hole if self._whole else ""):
            raise ValueError(problem)
        if not self._terminated and table.last_line.number == self._number and table.looks_cut():
            raise ValueError(
                f"line {self._number}: the last row seems cut short: it has no line end, and "
                "fewer digits than the rows above. If it is whole, end it with a line end"
            )
        return table

    def _read_stretch(self, text: str, start: int, stop: int) -> None:
        """Read as much as matters of lines among which there is no header with the column."""
        while start < stop:
            table = self.table
            if self._headers:
                end = text.find("\n", start, stop) + 1 or stop
                head, tail = slice(start, end), slice(end, end)
            elif not table or self._ended:
                head, tail = slice(start, start), slice(stop, stop)
            elif not table.begins_with_a_number:
                head, tail = slice(start, stop), slice(stop, stop)
            else:
                width = len(table.layout.headings)
                head, tail = skim(text, start, stop, width, rows=not self._whole)
            self._read_lines(text[head])
            if skipped := text.count("\n", head.stop, tail.start):
                self._number += skipped
                if self.table:
                    self.table.series.forget_step()
            self._read_lines(text[tail])
            start = tail.stop

    def _read_lines(self, text: str, *, names_column: bool = False) -> None:
        *lines, rest = text.split("\n")
        for index, content in enumerate([*lines, rest] if rest else lines):
            self._number += 1
            self._terminated = index < len(lines)
            line = Line(self._number, content)
            while self._headers and self._headers[0].number < line.number - _GAP_LINES:
                self._headers.popleft()
            if not (self._start_table(line) or self._place(line)):
                self._gap.append(line)
                self._ended |= bool(self.table) and content.startswith(END_OF_LAMMPS_RUN)
                if names_column:
                    self._note_header(line)

    def _note_header(self, line: Line) -> None:
        self._headers.append(line)
        ours = self.table.layout if self.table else None
        if header_likeness(line.text) and (
            not ours or ours.shared_headings(line.text) >= min(2, len(ours.headings))
        ):
            self._unbound = line

    def _start_table(self, line: Line) -> bool:
        """Take the line as the first row under one of the latest headers, if it is that."""
        if not self._headers or COMMENT.match(line.text):
            return False
        for header in reversed(self._headers) if _MAY_HOLD_A_VALUE.search(line.text) else ():
            layout = bind(header.text, line.text, self._names)
            if layout and self._is_next(header, layout) and self._heads(header, layout, line):
                self._open(header, layout, line)
                return True
        return False

    def _is_next(self, header: Line, layout: TableLayout) -> bool:
        """Whether no other header has come since, apart from a row of units, and no other row."""
        for number, text in () if layout.tag else self._gap:
            is_below = number > header.number and layout.could_share(text)
            if is_below and is_row_of_numbers(text) and len(text.split()) > 1:
                return False
            likeness = header_likeness(text) if is_below else Likeness.NONE
            if likeness == Likeness.WEAK:
                is_header = not COMMENT.match(text) and len(text.split()) >= len(layout.headings)
            else:
                is_header = likeness == Likeness.STRONG
            if is_header and not (is_units_row(text) and number <= header.number + 2):
                return False
        return True

    def _heads(self, header: Line, layout: TableLayout, row: Line) -> bool:
        """Whether a line that names the column is a header, and not a remark among the rows."""
        table, name = self.table, self._names[0]
        commented = cut_phrases(header.text).commented
        prefixed = header.text.split()[0] == row.text.split()[0]
        if is_message(header.text) and not (commented or prefixed):
            return False
        likeness = header_likeness(header.text)
        if not table:
            # Headings such as "time to failure" read as a sentence, but have their rows next.
            below = (text for number, text in self._gap if number > header.number)
            is_next = all(is_rule(text) or is_units_row(text) for text in below)
            return bool(likeness) or commented or prefixed or is_next
        if layout.headings == table.layout.headings:
            return True
        if layout.distance(name) > table.layout.distance(name):
            return False
        if likeness == Likeness.STRONG or table.layout.shared_headings(header.text) > 1:
            return True
        if table.classify(row.text)[0] == LineKind.ROW and not self._ended:
            return bool(likeness) and layout.places == table.layout.places
        return bool(likeness) or commented

    def _open(self, header: Line, layout: TableLayout, row: Line) -> None:
        table = self.table
        if table and is_summary_label(layout.split(row.text)[0]):
            # A table of statistics may have the headings of the one that it sums up.
            self._clear()
            self._ended, self._doubt = True, "" if self._whole else _summary_problem(row)
            return
        cells = table.classify(row.text)[1] if table and table.layout == layout else []
        is_page = table and len(cells) == len(layout.headings) and table.series.turns_a_page(cells)
        if table and is_page and not (self._ended or self._strays):
            table.add(row, cells)  # ngspice and Fluent repeat the header every so many rows
            table.pages += 1
        else:
            self.table, self._hole = PrintedTable(header, layout, row, whole=self._whole), ""
            under = (uncommented(text) for at, text in self._gap if 0 < at - header.number <= 2)
            for text in filter(is_units_row, filterfalse(is_rule, under)):
                self.table.units = self.table.units or layout.split(text)
        self._ended = False
        self._clear()

    def _clear(self) -> None:
        self._gap.clear()
        self._headers.clear()
        self._strays, self._unbound, self._doubt = None, None, ""

    def _place(self, line: Line) -> bool:
        """Take the line as a row of the table or of another. False if it is neither."""
        table = self.table
        if not table or self._ended:
            return False
        kind, cells = table.classify(line.text)
        if kind == LineKind.TEXT:
            return False
        gap = [] if table.layout.tag else [text for _, text in self._gap]
        if kind == LineKind.BROKEN:
            if self._is_our_broken_row(table, cells, gap):
                self._doubt = self._hole = (
                    f"line {line.number}: the row {shorten(line.text)!r} is incomplete or broken: "
                    f"the header has {len(table.layout.headings)} cells"
                )
            return False
        owner = owner_of(cells, gap, table, self._strays) if gap or self._strays else Owner.TABLE
        if owner == Owner.TABLE and gap and not self._terminated:
            # It may be the first part of a wider table's row.
            is_wider = any(is_row_of_numbers(text) or header_likeness(text) for text in gap)
            owner = Owner.UNKNOWN if is_wider else owner
        if owner == Owner.TABLE and kind == LineKind.SUMMARY:
            self._doubt = self._doubt if self._whole else _summary_problem(line)
            return False
        if owner == Owner.TABLE:
            unbound = self._unbound
            table.add(line, cells)
            self._clear()
            self._unbound = (
                unbound if unbound and header_likeness(unbound.text) == Likeness.STRONG else None
            )
        else:
            self._note_stray(line, cells, owner)
        return True

    def _note_stray(self, line: Line, cells: Sequence[str], owner: Owner) -> None:
        if self._strays and self._strays.owner == owner and not self._gap:
            self._strays.series.add(cells)
        else:
            self._strays = Strays(owner, Series(cells))
        if owner == Owner.UNKNOWN and self.table and not self._doubt:
            self._doubt = (
                f"line {line.number}: it is unclear whether {shorten(line.text)!r} is a row of the "
                f"table at line {self.table.header.number}. Print the table to a file of its own"
            )
            if self.table.series.advances(cells) and self.table.series.is_alike(cells):
                self._hole = self._doubt
        self._gap.clear()
        self._headers.clear()

    def _is_our_broken_row(self, table: PrintedTable, cells: list[str], gap: list[str]) -> bool:
        series = table.series
        if not gap and not self._strays:
            return not (series.goes_back(cells) and self._terminated)
        if not self._terminated and series.advances(cells) and series.is_close(cells[:-1]):
            return True
        is_elsewhere = self._strays and self._strays.owner != Owner.UNKNOWN
        is_elsewhere = is_elsewhere or any(could_head(text, len(cells)) for text in gap)
        return (series.is_in_step(cells) or series.could_follow(cells)) and not is_elsewhere


def _summary_problem(line: Line) -> str:
    return (
        f"line {line.number}: the table ends in a summary, {shorten(line.text)!r}. "
        "Use a regex to read that row, or the one above it"
    )

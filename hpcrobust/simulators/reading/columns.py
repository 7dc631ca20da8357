"""Outputs from a column of a table that the solver printed or wrote."""

from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path

from hpcrobust.simulators.logs import pieces
from hpcrobust.tables.headings import unit_of
from hpcrobust.tables.numbers import Column, Notation, NumberParser, rough_value
from hpcrobust.tables.printed import wrapped
from hpcrobust.tables.printed.headers import search_word, suggest_column
from hpcrobust.tables.printed.lines import Likeness, header_likeness
from hpcrobust.tables.printed.scanner import NoSuchColumnError, TableScanner
from hpcrobust.tables.printed.table import PrintedTable

_MOST_WRAPPED_MIB = 32  # of a file that is read whole, to count its values
# The search for a header starts this many times further from the end at each try. Each try reads
# through the file, so there should be few.
_REACH_GROWTH = 16


def find_table(
    path: Path, names: Sequence[str], *, whole: bool, is_cut: bool = False
) -> PrintedTable:
    """The last table with the column ``names[0]``. Raises ``ValueError``.

    With ``is_cut``, a last line that has no end is left out.
    """
    texts = pieces(path)
    first = next(texts, "")
    is_small = path.stat().st_size <= _MOST_WRAPPED_MIB * 2**20
    if wrapped.find_variables(first):
        if is_small and (zone := wrapped.counted_zone("".join(pieces(path)), names)):
            return zone
        if not is_small and wrapped.is_not_in_rows(first):
            limit = f"at most {_MOST_WRAPPED_MIB} MiB"
            raise ValueError(f"a Tecplot file in blocks or with elements may have {limit}")
        first = wrapped.with_plain_header(first)
    elif (
        is_small
        and wrapped.wrapped_header(first, names[0])
        and (table := wrapped.wrapped_rows("".join(pieces(path)), names))
    ) or (not whole and (table := _table_near_the_end(path, names))):
        return table
    scanner = TableScanner(names, whole=whole)
    for text in chain([first], texts):
        scanner.feed(text[: text.rfind("\n") + 1] if is_cut else text)
    try:
        return scanner.finish()
    except NoSuchColumnError as error:
        raise NoSuchColumnError(f"{error}. {suggest_column(names[0], first)}".strip()) from None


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


def read_column(
    table: PrintedTable, name: str, parse: NumberParser, *, last_only: bool = False
) -> Column:
    """Raises ``ValueError`` that names the line."""
    cells = table.cells(name)
    notation = Notation.of((cell for _, cell in cells), semicolons=table.layout.separator == ";")
    values = []
    for number, cell in cells[-1:] if last_only else cells:
        try:
            values.append(parse(cell, notation))
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
    heading = table.layout.headings[table.layout.places[name][0]]
    return Column(values, heading, unit_of(heading, name) or table.unit_under(name))


def first_column(table: PrintedTable) -> Column | None:
    """The column that a table most likely sweeps, if it holds numbers."""
    values = [rough_value(row.cells[-1]) for row in table.rows]
    return None if None in values else Column(values, table.layout.headings[0])

"""Find the header and the rows in a grid of cells, and split text into such a grid."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from hpcrobust.errors import suggest
from hpcrobust.tables.headings import find_headings, split_unit
from hpcrobust.tables.numbers import Notation, is_number, shorten

MAX_ROWS_ABOVE_HEADER = 1000
# In order of preference. A file with one column is read with tabs, which keeps "1,5" whole.
_DELIMITERS = ("\t", ";", ",", "|", " ")
_SUMMARIES = ("total", "totals", "sum", "average", "mean", "median")
_COMMENT = re.compile(r"\s*(?:[#%!]+|//)\s*")

# A workbook's numbers are floats already; all else is text.
Cell = str | float
Row = tuple[int, list[Cell]]  # the row's number in the file, and its cells


@dataclass(frozen=True)
class Table:
    """The rows under a header, cut down to the columns that were asked for."""

    header_row: int
    header: list[str]
    headings: dict[str, str]  # of the names that were found
    units: dict[str, str]  # from those headings, or from a row of units under them
    rows: list[tuple[int, dict[str, Cell]]]
    summaries: list[int]  # rows labelled "Total" or the like
    notation: Notation

    def missing(self, name: str) -> str:
        """What to say of a name that has no column."""
        others = [shorten(text) for text in self.header if text not in self.headings.values()]
        hint = suggest(name, filter(None, others)) if any(others) else ""
        return f"row {self.header_row}: the header has no column '{name}'. {hint}".strip()


def parse_table(text: str, names: Collection[str], most_rows: int | None = None) -> Table:
    """Read delimited text whose header has some of ``names``. Raises ``ValueError``."""

    def fit(delimiter: str) -> tuple[int, bool, int]:
        try:
            matches, width = header_fit(_split(text, delimiter, strict=False), names)[0]
        except ValueError:
            return -1, False, 0
        return matches, delimiter != " ", width

    delimiter = max(_DELIMITERS, key=fit)
    _, header_row = header_fit(_split(text, delimiter, strict=False), names)
    grid = _split(text, delimiter, first_row=header_row)
    return build_table(grid, names, most_rows, semicolons=delimiter == ";")


def header_fit(grid: Iterable[Row], names: Collection[str]) -> tuple[tuple[int, int], int]:
    """How many names and cells the likeliest header has, and the number of its row."""
    best = (0, 0), 1
    for number, cells in islice(grid, MAX_ROWS_ABOVE_HEADER + 1):
        header = _as_header(cells)
        words = [text for text in header if text and not is_number(text)]
        fit = len(find_headings(names, header)) if words else 0, len(words)
        if fit > best[0]:
            best = fit, number
    return best


def build_table(
    grid: Iterator[Row], names: Collection[str], most_rows: int | None, *, semicolons: bool = False
) -> Table:
    """The table whose header is the first row of ``grid``."""
    header_row, first = next(grid, (1, []))
    header = _as_header(first)
    if not any(header):
        raise ValueError("there is no header row that names the columns")
    columns = find_headings(names, header)
    rows: list[tuple[int, dict[str, Cell]]] = []
    summaries = []
    for number, cells in grid if columns else ():
        cells = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
        if all(cell == "" for cell in cells) or _as_header(cells) == header or _is_remark(cells):
            continue
        if any(cell != "" for cell in cells[len(header) :]):
            raise ValueError(
                f"row {number}: it has {len(cells)} cells and the header has {len(header)}. "
                "Name every column, and with decimal commas put semicolons between cells"
            )
        cells += [""] * (len(header) - len(cells))
        for name, places in columns.items():
            if len({cells[place] for place in places}) > 1:
                both = " and ".join(str(place + 1) for place in places)
                raise ValueError(f"row {number}: columns {both} are both '{name}', and differ")
        rows.append((number, {name: cells[places[0]] for name, places in columns.items()}))
        if str(next(cell for cell in cells if cell != "")).lower().rstrip(":") in _SUMMARIES:
            summaries.append(number)
        if most_rows and len(rows) > most_rows:
            raise ValueError(f"more than the limit of {most_rows} rows")
    texts = (cell for _, row in rows for cell in row.values() if isinstance(cell, str))
    headings = {name: header[places[0]] for name, places in columns.items()}
    notation = Notation.of(texts, semicolons=semicolons)
    units = {name: split_unit(heading)[1] for name, heading in headings.items()}
    if len(rows) > 1 and all(map(_is_unit, rows[0][1].values())):
        units |= {name: str(cell).strip("()[]-") for name, cell in rows.pop(0)[1].items() if cell}
    return Table(header_row, header, headings, units, rows, summaries, notation)


def _is_unit(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell[:1].isdigit() and not is_number(cell)


def _as_header(cells: list[Cell]) -> list[str]:
    header = [str(cell).strip() for cell in cells]
    # NumPy and COMSOL write the header as a comment.
    if header and (mark := _COMMENT.match(header[0])):
        header[0] = header[0][mark.end() :]
    return header


def _is_remark(cells: list[Cell]) -> bool:
    """A comment or a rule, as opposed to a row that begins with a label such as '#3'."""
    texts = [str(cell) for cell in cells]
    if any("--" in text for text in texts) and not "".join(texts).strip("-=:+"):
        return True
    return bool(_COMMENT.match(texts[0])) and not any(map(is_number, texts[1:]))


def _split(text: str, delimiter: str, first_row: int = 1, *, strict: bool = True) -> Iterator[Row]:
    lines = islice(io.StringIO(text), first_row - 1, None)
    if delimiter == " ":
        for number, line in enumerate(lines, first_row):
            mark = _COMMENT.match(line)
            if not (mark and strict and number > first_row):
                yield number, list(line[mark.end() if mark else 0 :].split())
        return
    if not strict:
        # Line by line, so that a stray quote in a title cannot swallow the header.
        for number, line in enumerate(lines, first_row):
            yield number, list(next(csv.reader([line[:100_000]], delimiter=delimiter), []))
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = first_row
    try:
        for cells in reader:
            # A quote that is never closed takes in the rest of the file.
            if cells and cells[-1].count("\n") > 1 and text.endswith(cells[-1][-200:]):
                raise csv.Error("a quote is never closed")
            yield number, list(cells)
            number = first_row + reader.line_num
    except csv.Error as error:
        raise ValueError(f"row {number}: {error}") from None

"""Find the header and the rows in a grid of cells."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from hpcrobust.errors import suggest
from hpcrobust.tables.grid import COMMENT, DELIMITERS, SPACES, Cell, Row, split_lines, split_rows
from hpcrobust.tables.headings import find_headings, unit_of
from hpcrobust.tables.numbers import Notation, is_number
from hpcrobust.tables.summaries import find_summaries
from hpcrobust.text import shorten

MAX_ROWS_ABOVE_HEADER = 1000
# Past this many cells, a wide table is not searched further for its header.
_MOST_CELLS_ABOVE_HEADER = 50_000
_NUMBERED_LABEL = re.compile(r"#\d+")


@dataclass(frozen=True)
class Hints:
    """What a reader knows of a table, beyond the names of its columns."""

    texts: Collection[str] = ()  # cells that are data, though they look like "#4-40" or "mean"
    also: Callable[[str], bool] = lambda heading: False  # the other columns to keep
    spell: Callable[[str], str] = str  # a heading, as a name would spell it


NO_HINTS = Hints()


@dataclass(frozen=True)
class DataTable:
    """The rows under a header, cut down to the columns that were asked for."""

    header_row: int
    header: list[str]
    headings: dict[str, str]  # of the names that were found
    units: dict[str, str]  # from those headings, or from a row of units under them
    rows: list[tuple[int, dict[str, Cell]]]
    summaries: list[int]  # rows such as "Total", which are left out
    commented: list[int]  # rows of numbers behind a comment mark, which are left out
    notation: Notation
    others: list[str]  # the headings that `Hints.also` kept, each of which is its own name

    def missing(self, name: str) -> str:
        """What to say of a name that has no column."""
        others = [shorten(text) for text in self.header if text not in self.headings.values()]
        hint = suggest(name, filter(None, others)) if any(others) else ""
        return f"row {self.header_row}: the header has no column '{name}'. {hint}".strip()


def parse_table(
    text: str, names: Collection[str], most_rows: int | None = None, hints: Hints = NO_HINTS
) -> DataTable:
    """Read delimited text whose header has some of ``names``. Raises ``ValueError``."""

    def fit(delimiter: str) -> tuple[tuple[int, bool, bool, int], int]:
        grid = list(_top(split_lines(text, delimiter), extra=1))
        (matches, words), header_row = header_fit(grid, names)
        widths = [len(cells) for _, cells in grid[header_row - 1 :] if cells][:2]
        return (matches, delimiter not in SPACES, len(set(widths)) == 1, words), header_row

    fits = {delimiter: fit(delimiter) for delimiter in DELIMITERS}
    delimiter = max(fits, key=lambda delimiter: fits[delimiter][0])
    grid = split_rows(text, delimiter, first_row=fits[delimiter][1])
    return build_table(grid, names, most_rows, hints, delimiter)


def header_fit(grid: Iterable[Row], names: Collection[str]) -> tuple[tuple[int, int], int]:
    """How many names and cells the likeliest header has, and the number of its row."""
    best = (0, 0), 1
    for number, cells in _top(grid):
        header = _as_header(cells)
        words = [text for text in header if text and not is_number(text)]
        if not words or len(words) < best[0][0]:
            continue
        fit = len(find_headings(names, header)), len(words)
        if fit > best[0]:
            best = fit, number
    return best


def _top(grid: Iterable[Row], extra: int = 0) -> Iterator[Row]:
    """The rows that may be the header, and ``extra`` more."""
    cells_left = _MOST_CELLS_ABOVE_HEADER
    for row in islice(grid, MAX_ROWS_ABOVE_HEADER + 1 + extra):
        yield row
        cells_left -= len(row[1])
        extra -= cells_left < 0
        if extra < 0:
            return


def build_table(
    grid: Iterator[Row],
    names: Collection[str],
    most_rows: int | None,
    hints: Hints,
    delimiter: str = "",
) -> DataTable:
    """The table whose header is the first row of ``grid``."""
    header_row, first = next(grid, (1, []))
    header = _as_header(first)
    if all(not text or is_number(text) for text in header):
        raise ValueError("there is no header row that names the columns")
    columns = find_headings(names, [*map(hints.spell, header)])
    body, commented = _body(grid if columns else iter(()), header, most_rows, hints, delimiter)
    places = {name: found[0] for name, found in columns.items()}
    texts = (cells[place] for _, cells in body for place in places.values())
    notation = Notation.of((t for t in texts if isinstance(t, str)), semicolons=delimiter == ";")
    headings = {name: header[place] for name, place in places.items()}
    units = {name: unit_of(heading, name) for name, heading in headings.items()}
    if len(body) > 1 and all(_is_unit(body[0][1][place]) for place in places.values()):
        cells = body.pop(0)[1]
        units |= {name: str(cells[at]).strip("()[]-") for name, at in places.items() if cells[at]}
    summaries = find_summaries(body, list(places.values()), notation, hints.texts)
    body = [row for row in body if row[0] not in summaries]
    for name, found in columns.items():
        for number, cells in body if len(found) > 1 else ():
            if len({cells[place] for place in found}) > 1:
                both = " and ".join(str(place + 1) for place in found)
                raise ValueError(f"row {number}: columns {both} are both '{name}', and differ")
    taken = {place for found in columns.values() for place in found}
    others = {text: at for at, text in enumerate(header) if at not in taken and hints.also(text)}
    places, headings = places | others, headings | {text: text for text in others}
    rows = [(number, {name: cells[at] for name, at in places.items()}) for number, cells in body]
    return DataTable(
        header_row, header, headings, units, rows, sorted(summaries), commented, notation, [*others]
    )


def _body(
    grid: Iterator[Row], header: list[str], most_rows: int | None, hints: Hints, delimiter: str
) -> tuple[list[Row], list[int]]:
    """The rows under the header, each as wide as that, and the numbers of those commented out."""
    rows: list[Row] = []
    for number, cells in grid:
        cells = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
        if (
            cells
            and delimiter in SPACES
            and (word := str(cells[0]).replace(" ", "")) in hints.texts
        ):
            cells[0] = word
        if all(cell == "" for cell in cells) or (cells[0] not in hints.texts and _is_remark(cells)):
            continue
        short = len(cells) < len(header) and (len(cells) == 1 or delimiter in SPACES)
        if short and rows and not any(is_number(str(cell)) for cell in cells):
            continue  # words under the table
        if _as_header(cells[:2]) != header[:2] or _as_header(cells) != header:
            rows.append((number, cells))
        if most_rows and len(rows) > most_rows:
            raise ValueError(f"more than the limit of {most_rows} rows")
    commented = _commented_out([row for row in rows if row[1][0] not in hints.texts])
    body = [
        (number, _fit_to_header(number, cells, len(header), delimiter))
        for number, cells in rows
        if number not in commented
    ]
    return body, sorted(commented)


def _commented_out(rows: list[Row]) -> set[int]:
    """The rows behind a comment mark. "#3" is a run's name, unless others are numbered plainly."""
    firsts = {number: str(cells[0]) for number, cells in rows}
    are_numbered = any(map(is_number, firsts.values()))
    return {
        number
        for number, text in firsts.items()
        if COMMENT.match(text) and (are_numbered or not _NUMBERED_LABEL.fullmatch(text))
    }


def _fit_to_header(number: int, cells: list[Cell], width: int, delimiter: str) -> list[Cell]:
    # Between spaces, there is no telling which cell is the empty one.
    if any(cell != "" for cell in cells[width:]) or (delimiter in SPACES and len(cells) < width):
        raise ValueError(
            f"row {number}: it has {len(cells)} cells and the header has {width}. "
            "Name every column, and with decimal commas put semicolons between cells"
        )
    return cells + [""] * (width - len(cells))


def _is_unit(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell[:1].isdigit() and not is_number(cell)


def _as_header(cells: list[Cell]) -> list[str]:
    header = [str(cell).strip() for cell in cells]
    # NumPy and COMSOL write the header as a comment.
    if header and (mark := COMMENT.match(header[0])):
        header[0] = header[0][mark.end() :]
    return header


def _is_remark(cells: list[Cell]) -> bool:
    """A comment or a rule, as opposed to a row that begins with a label such as '#3'."""
    first = str(cells[0])
    if COMMENT.match(first):
        return not any(is_number(str(cell)) for cell in cells[1:])
    texts = [] if first.strip("-=:+") else [str(cell) for cell in cells]
    return any("--" in text for text in texts) and not "".join(texts).strip("-=:+")

"""Find the header and the rows in a grid of cells."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from hpcrobust.errors import suggest
from hpcrobust.tables.grid import COMMENT, DELIMITERS, SPACES, Cell, Row, split_lines, split_rows
from hpcrobust.tables.headings import find_headings, split_unit
from hpcrobust.tables.numbers import Notation, is_number, shorten

MAX_ROWS_ABOVE_HEADER = 1000
_SUMMARIES = ("total", "totals", "sum", "average", "mean", "median")


@dataclass(frozen=True)
class DataTable:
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


def parse_table(text: str, names: Collection[str], most_rows: int | None = None) -> DataTable:
    """Read delimited text whose header has some of ``names``. Raises ``ValueError``."""

    def fit(delimiter: str) -> tuple[tuple[int, bool, bool, int], int]:
        grid = list(islice(split_lines(text, delimiter), MAX_ROWS_ABOVE_HEADER + 2))
        (matches, words), header_row = header_fit(grid, names)
        widths = [len(cells) for _, cells in grid[header_row - 1 :] if cells][:2]
        return (matches, delimiter not in SPACES, len(set(widths)) == 1, words), header_row

    delimiter = max(DELIMITERS, key=lambda delimiter: fit(delimiter)[0])
    grid = split_rows(text, delimiter, first_row=fit(delimiter)[1])
    return build_table(grid, names, most_rows, delimiter)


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
    grid: Iterator[Row], names: Collection[str], most_rows: int | None, delimiter: str = ""
) -> DataTable:
    """The table whose header is the first row of ``grid``."""
    header_row, first = next(grid, (1, []))
    header = _as_header(first)
    if all(not text or is_number(text) for text in header):
        raise ValueError("there is no header row that names the columns")
    columns = find_headings(names, header)
    rows: list[tuple[int, dict[str, Cell]]] = []
    summaries = []
    for number, cells in grid if columns else ():
        cells = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
        if all(cell == "" for cell in cells) or _as_header(cells) == header or _is_remark(cells):
            continue
        short = len(cells) < len(header) and (len(cells) == 1 or delimiter in SPACES)
        if short and rows and not any(is_number(str(cell)) for cell in cells):
            continue  # words under the table
        cells = _fit_to_header(number, cells, len(header), delimiter)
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
    notation = Notation.of(texts, semicolons=delimiter == ";")
    units = {name: split_unit(heading)[1] for name, heading in headings.items()}
    if len(rows) > 1 and all(map(_is_unit, rows[0][1].values())):
        units |= {name: str(cell).strip("()[]-") for name, cell in rows.pop(0)[1].items() if cell}
    return DataTable(header_row, header, headings, units, rows, summaries, notation)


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
    texts = [str(cell) for cell in cells]
    if any("--" in text for text in texts) and not "".join(texts).strip("-=:+"):
        return True
    return bool(COMMENT.match(texts[0])) and not any(map(is_number, texts[1:]))

"""Read a user's table from a text file or a workbook."""

import io
import warnings
import zipfile
from collections.abc import Collection, Iterator
from itertools import dropwhile
from pathlib import Path
from typing import Any

from hpcrobust.errors import InputError, suggest
from hpcrobust.tables.grid import Row
from hpcrobust.tables.table import NO_HINTS, DataTable, Hints, build_table, header_fit, parse_table
from hpcrobust.text import HEAD_BYTES, decode, read_bytes

MAX_TABLE_BYTES = 64 * 2**20
MAX_UNPACKED_BYTES = 512 * 2**20
_MOST_NULLS = 8  # near the start: text may have a few stray ones, and a binary file has many
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_table(
    path: Path,
    names: Collection[str],
    most_rows: int,
    sheet: str | None = None,
    hints: Hints = NO_HINTS,
) -> DataTable:
    """The columns called ``names`` of a CSV, TSV or xlsx file, whatever its suffix."""
    data = read_bytes(path, MAX_TABLE_BYTES)
    try:
        if data.startswith(_ZIP):
            return _read_workbook(data, names, most_rows, sheet, hints)
        if data.startswith(_OLD_EXCEL):
            raise ValueError("is an old or encrypted Excel file: save it as plain xlsx or CSV")
        text = decode(data)
        if text[:HEAD_BYTES].count("\0") > _MOST_NULLS:
            raise ValueError("is neither text nor an xlsx workbook")
        if sheet:
            raise ValueError("is no workbook, so it has no sheets")
        return parse_table(text, names, most_rows, hints)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _read_workbook(
    data: bytes, names: Collection[str], most_rows: int, sheet: str | None, hints: Hints
) -> DataTable:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which play no part here
        sheets = _open_sheets(data)
        if sheet and sheet not in sheets:
            raise ValueError(f"there is no sheet '{sheet}'. {suggest(sheet, sheets)}")
        titles = [sheet] if sheet else sheets
        fits = {title: header_fit(_rows(sheets[title]), names) for title in titles}
        most = max((matches for (matches, _), _ in fits.values()), default=0)
        best = [title for title, ((matches, _), _) in fits.items() if matches == most]
        if not best:
            raise ValueError("the workbook has no sheet of cells")
        if most and len(best) > 1:
            both = " and ".join(map(repr, best))
            raise ValueError(f"sheets {both} each have the columns: choose one with --sheet")
        grid = dropwhile(lambda row: row[0] < fits[best[0]][1], _rows(sheets[best[0]]))
        return build_table(grid, names, most_rows, hints)


def _open_sheets(data: bytes) -> dict[str, Any]:
    import openpyxl

    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if size > MAX_UNPACKED_BYTES:
            raise ValueError(f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception as error:  # a damaged workbook raises errors of many kinds
        raise ValueError(f"cannot be read as an xlsx workbook: {error}") from None
    return {sheet.title: sheet for sheet in book.worksheets}


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record them wrongly
    try:
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells = ("" if value is None else value for value in values)
            yield number, [float(c) if type(c) in (int, float) else str(c) for c in cells]
    except Exception as error:
        raise ValueError(f"sheet '{sheet.title}' is damaged: {error}") from None

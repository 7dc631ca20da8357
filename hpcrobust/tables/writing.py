"""Write a table whose numbers read back exactly, and whose text stays text in a spreadsheet."""

import csv
import io
import math
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from hpcrobust.errors import InputError
from hpcrobust.text import printable

Rows = Sequence[Sequence[str | float | None]]
_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_LONGEST_CELL = 32_767  # Excel's limit
_MOST_COLUMNS = 16_384  # Excel's limit
_NOT_IN_XML = re.compile(r"[\ud800-\udfff\ufffe\uffff]")


def table_bytes(path: Path, rows: Rows) -> bytes:
    """A file of CSV, TSV or xlsx, as the suffix says. None and NaN become empty cells."""
    suffix = path.suffix.lower()
    if suffix not in (*_DELIMITERS, ".xlsx"):
        raise InputError(f"{path}: the name should end in .csv, .tsv or .xlsx")
    if suffix == ".xlsx" and max(map(len, rows), default=0) > _MOST_COLUMNS:
        raise InputError(f"{path}: a sheet holds at most {_MOST_COLUMNS:,} columns: use .csv")
    rows = [[None if isinstance(c, float) and math.isnan(c) else c for c in row] for row in rows]
    return _workbook(rows) if suffix == ".xlsx" else _text(rows, _DELIMITERS[suffix])


def as_text_cell(text: str) -> str:
    """The text, with an apostrophe before it if a spreadsheet would take it for a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def as_workbook_cell(text: str) -> str:
    """As much of the text as XML allows and a cell holds. Excel counts in UTF-16 units."""
    units = _NOT_IN_XML.sub("\ufffd", printable(text)).encode("utf-16-le")
    return units[: 2 * _LONGEST_CELL].decode("utf-16-le", errors="ignore")


def _text(rows: Rows, delimiter: str) -> bytes:
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
    writer.writerows([as_text_cell(c) if isinstance(c, str) else c for c in row] for row in rows)
    return stream.getvalue().encode(errors="replace")


def _workbook(rows: Rows) -> bytes:
    import openpyxl

    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title, sheet.freeze_panes = "evaluations", "A2"
    for number, row in enumerate(rows, 1):
        for column, value in enumerate(row, 1):
            if value is not None:
                # Left to itself, openpyxl rounds to 16 digits and takes "=..." for a formula.
                cell = sheet.cell(number, column, as_workbook_cell(str(value)))
                is_text = isinstance(value, str) or abs(value) > sys.float_info.max
                cell.data_type = "s" if is_text else "n"
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()

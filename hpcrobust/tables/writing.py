"""Write a table whose numbers read back exactly, and whose text stays text in a spreadsheet."""

import csv
import io
import math
import os
from collections.abc import Sequence
from pathlib import Path

from hpcrobust.errors import InputError
from hpcrobust.text import printable

Rows = Sequence[Sequence[str | float | None]]
_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_LONGEST_CELL = 32_767  # Excel's limit


def write_table(path: Path, rows: Rows) -> None:
    """Write CSV, TSV or xlsx, as the suffix says. None and NaN become empty cells."""
    suffix = path.suffix.lower()
    if suffix not in (*_DELIMITERS, ".xlsx"):
        raise InputError(f"{path}: the name should end in .csv, .tsv or .xlsx")
    rows = [[None if isinstance(c, float) and math.isnan(c) else c for c in row] for row in rows]
    data = _workbook(rows) if suffix == ".xlsx" else _text(rows, _DELIMITERS[suffix])
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(data)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def as_text_cell(text: str) -> str:
    """The text, with an apostrophe before it if a spreadsheet would take it for a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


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
                cell = sheet.cell(number, column, printable(str(value))[:_LONGEST_CELL])
                cell.data_type = "s" if isinstance(value, str) else "n"
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()

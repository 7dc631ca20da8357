"""Texts in a table, as an export writes them and as a spreadsheet saves them again."""

import unicodedata

from hpcrobust.tables.grid import Cell
from hpcrobust.tables.numbers import is_number, parse_number
from hpcrobust.tables.writing import as_text_cell, as_workbook_cell


def holds_text(cell: str, text: str) -> bool:
    """Whether a cell is this text, plain or guarded against being run as a formula."""
    cell, text = (unicodedata.normalize("NFC", each) for each in (cell, text))
    return cell in (text.strip(), as_text_cell(text).strip(), as_workbook_cell(text).strip())


def read_choice(name: str, cell: Cell, choices: tuple[str, ...]) -> str:
    """The choice that a cell stands for, or else its own text."""
    if cell == "":
        raise ValueError(f"'{name}' is empty")
    text = cell if isinstance(cell, str) else f"{cell:.15g}"
    found = [text] if text in choices else [each for each in choices if holds_text(text, each)]
    plain = unicodedata.normalize("NFKC", text).casefold().removesuffix(".")
    found = found or [each for each in choices if each.casefold() == plain]
    if not found and is_number(text):
        # A spreadsheet turns the package size 0402 into the number 402.
        found = [c for c in choices if is_number(c) and parse_number(c) == parse_number(text)]
    return found[0] if len(found) == 1 else text

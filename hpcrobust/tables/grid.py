"""Split text into rows of cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from hpcrobust.tables.numbers import is_number

SPACES = (" ", "  ")  # with two, a heading may have several words
# In order of preference. A file with one column is read with tabs, which keeps "1,5" whole.
DELIMITERS = ("\t", ";", ",", "|", *SPACES)
# A spreadsheet's #DIV/0! stands where a number should, and is no comment.
COMMENT = re.compile(r"\s*(?!#(?:N/A|[A-Z/0]+[!?])(?!\w))(?:[#%!]+|//)\s*")
WORD_AND_UNIT = re.compile(r"\S+(?: \([^()]{0,40}\)| \[[^\[\]]{0,40}\])?")
_LONGEST_HEADER = 100_000
_END_COMPARED = 200  # characters of a cell, which show that it runs to the end of the file

Cell = str | float  # only a workbook has floats
Row = tuple[int, list[Cell]]  # the row's number in the file, and its cells


def split_lines(text: str, delimiter: str) -> Iterator[Row]:
    """Each line by itself, so that a stray quote in a title cannot swallow the header."""
    for number, line in enumerate(io.StringIO(text), 1):
        start = line[:_LONGEST_HEADER]
        if delimiter in SPACES:
            yield number, _split_at_spaces(start, delimiter)
        else:
            yield number, list(next(csv.reader([start], delimiter=delimiter), []))


def split_rows(text: str, delimiter: str, first_row: int) -> Iterator[Row]:
    """The header at ``first_row`` and all below it. A quoted cell may span lines."""
    lines = islice(io.StringIO(text), first_row - 1, None)
    if delimiter in SPACES:
        for number, line in enumerate(lines, first_row):
            mark = COMMENT.match(line) if number > first_row else None
            words = _split_at_spaces(line, delimiter)
            if mark and words:
                words[0] = f"{mark[0].strip()} {words[0]}"
            yield number, words
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = first_row
    try:
        for cells in reader:
            # A quote that is never closed takes in the rest of the file.
            if cells and "\n" in cells[-1].strip() and text.endswith(cells[-1][-_END_COMPARED:]):
                raise csv.Error("a quote is never closed")
            yield number, list(cells)
            number = first_row + reader.line_num
    except csv.Error as error:
        raise ValueError(f"row {number}: {error}") from None


def _split_at_spaces(line: str, delimiter: str) -> list[Cell]:
    mark = COMMENT.match(line)
    line = line[mark.end() if mark else 0 :].strip()
    if delimiter == " " or not line or any(map(is_number, line.split())):
        return WORD_AND_UNIT.findall(line)
    return list(re.split(r"\s{2,}", line))

"""Find the lines of an output that may be the header over a column."""

import re
from collections.abc import Iterator
from itertools import pairwise

from hpcrobust.errors import suggest
from hpcrobust.tables.headings import find_headings
from hpcrobust.tables.numbers import is_number
from hpcrobust.tables.printed.layout import split_header
from hpcrobust.tables.printed.lines import Likeness, cut_phrases, header_likeness
from hpcrobust.text import shorten

_REPORTS_A_VALUE = re.compile(r"[ \t]*+\w[^\n]*?[:=][ \t]++[-+]?\.?\d")
_LINES_FOR_A_HINT = 2000
_LONGEST_LINE_FOR_A_HINT = 2000


def search_word(name: str) -> str:
    """A part of a column's name, in lower case, that any heading which fits the name holds too."""
    return max(re.findall(r"[a-z0-9]+", name.lower()), key=len, default="")


def header_starts(text: str, name: str) -> Iterator[int]:
    """Where the lines begin that may be a header with the column."""
    word = search_word(name)
    if word not in text.lower():
        return
    pattern = re.compile(rf"(?i){word}(?![a-z0-9])(?<![a-z0-9]{word})" if word else ".")
    position = 0
    while mention := pattern.search(text, position):
        start = text.rfind("\n", 0, mention.start()) + 1
        position = text.find("\n", mention.end()) + 1 or len(text)
        reports = _REPORTS_A_VALUE.match(text, start, position)
        if not reports and _names_column(text[start:position].rstrip("\n"), name):
            yield start


def suggest_column(name: str, text: str) -> str:
    """A hint from the headers in the first stretch of an output."""
    lines = text.split("\n", _LINES_FOR_A_HINT)[:_LINES_FOR_A_HINT]
    headings: list[str] = []
    for line, below in pairwise(line[:_LONGEST_LINE_FOR_A_HINT] for line in [*lines, ""]):
        if header_likeness(line) == Likeness.STRONG:
            headings += cut_phrases(line).cells
        elif header_likeness(line) and any(map(is_number, below.split())):
            headings += cut_phrases(line).cells[0].split()
    return suggest(name, dict.fromkeys(map(shorten, filter(None, headings)))) if headings else ""


def _names_column(text: str, name: str) -> bool:
    phrases = cut_phrases(text)
    if not (phrases.commented or phrases.delimiter) and any(map(is_number, text.split())):
        return False
    # Some splits need the row, so a comment that holds the name anywhere may be a header.
    if phrases.commented and name.casefold() in text.casefold():
        return True
    return any(find_headings([name], split) for split in split_header(text))

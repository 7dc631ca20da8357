"""What one line of a solver's output looks like: a rule, a sentence, or the header of a table."""

import csv
import re
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from hpcrobust.tables.grid import COMMENT, WORD_AND_UNIT
from hpcrobust.tables.numbers import COMPLEX, NO_VALUE, is_number

DELIMITERS = ("\t", ";", "|", ",")  # in order of preference
# 12.3u, 48.2-3.1i, 5% or <1e-12 cannot be read as a real number, but is a cell of a row.
_NEARLY_A_NUMBER = re.compile(
    r"[(<>~]?[-+]?\.?\d[^\s:]*(?:,? \S{1,3}|,\s+[-+]?\d\S*| ?[-+±] ?\d\S*)?"
)
_MAGNITUDE = re.compile(r"(?<![\w|)\]])\|[^\s|,]+\|(?![\w|])")  # a heading such as |S21|
# Tecplot begins each block of one table with such lines.
TECPLOT_ZONE = re.compile(
    r"\s*(?:ZONE\s*$|(?:ZONE[\s,]+\w+|[IJK]|STRANDID|SOLUTIONTIME|DATAPACKING|DT)\s*=)", re.I
)
# LAMMPS ends a table with this line, and follows it with tables of timings.
END_OF_LAMMPS_RUN = "Loop time of "
_RULE = re.compile(r"[-=_+|:*~#%\s]*")
_QUOTED = re.compile(r'"([^"]*)"')
_ONLY_QUOTED = re.compile(r'\(?"[^"]*+"(?:(?:\s*+,)?\s*+"[^"]*+")*+\)?')
_WIDE_GAP = re.compile(r"\s{2,}|\t")
_LOG_LEVEL = re.compile(r"\W*(?:(?:warning|info|debug|notice)\b|(?:error|note|warn)\s*:)", re.I)
_PUNCTUATED = re.compile(r"[^\d]:$|\.\.\.$|!$|^[:=](?: |$)| = ")
_FUNCTION_WORD = re.compile(
    r" (?:the|is|are|was|were|has|have|been|for|with|from|of|to|not|at|on|in|and|done) "
)
_PROGRESS_REPORT = re.compile(r"[A-Z][a-z]{2,}(?:ing|ed)(?: [a-z][\w./-]*)+|.* [a-z]{4,}\.")
_UNIT = re.compile(r"|[(\[].*[)\]]|.{1,3}|\S*[/^*%°]\S*")
_ONLY_NUMBERS = re.compile(r"[\s|(+.-]*+\d[-+.:\deEdD\s,;|()]*+")
_LINES_REMEMBERED = 256


class Line(NamedTuple):
    number: int
    text: str


class Likeness(IntEnum):
    """How much a line looks like a header."""

    NONE = 0
    WEAK = 1  # words between single spaces, which a log line has too
    STRONG = 2  # words that are aligned, delimited or quoted


class Phrases(NamedTuple):
    """A line cut where it is plain that a cell ends."""

    cells: tuple[str, ...]
    delimiter: str  # one of DELIMITERS, a quote, two spaces, or empty for a line in one piece
    commented: bool


def is_value(cell: str) -> bool:
    """A number, or what stands in the place of one that went wrong."""
    return is_number(cell) or bool(
        NO_VALUE.fullmatch(cell) or _NEARLY_A_NUMBER.fullmatch(cell) or COMPLEX.fullmatch(cell)
    )


def is_rule(text: str) -> bool:
    """A line drawn across the page. A row of asterisks may be one of overflowed fields instead."""
    overflow = "*" in text and len(text.split()) > 1 and not text.strip("* \t")
    return len(text.strip()) > 1 and bool(_RULE.fullmatch(text)) and not overflow


def is_units_row(text: str) -> bool:
    phrases = cut_phrases(text)
    return all(map(_UNIT.fullmatch, phrases.cells if phrases.delimiter else text.split()))


def uncommented(text: str) -> str:
    """The line with spaces for its comment mark, so that all else keeps its position."""
    mark = COMMENT.match(text)
    return " " * mark.end() + text[mark.end() :] if mark else text


def split_delimited(text: str, delimiter: str) -> list[str]:
    """The cells between delimiters, without the frame of a table drawn with bars."""
    if delimiter == "|":
        text = text.strip().removeprefix("|")
    if delimiter == "," and "(" in text and '"' not in text:
        text = COMPLEX.sub(r'"\g<0>"', text)
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = text.split(delimiter)
    return [cell.strip() for cell in cells]


@lru_cache(_LINES_REMEMBERED)
def cut_phrases(text: str) -> Phrases:
    bare = uncommented(text)
    commented = bare != text
    if _ONLY_QUOTED.fullmatch(bare.strip(" ")):
        between = _QUOTED.sub("", bare).strip(" ")
        delimiter = next((mark for mark in DELIMITERS if mark in between), '"')
        return Phrases(tuple(_QUOTED.findall(bare)), delimiter, commented)
    aligned = _WIDE_GAP.split(bare.strip())
    for delimiter in filter(_MAGNITUDE.sub("", bare).__contains__, DELIMITERS):
        cells = split_delimited(bare.lstrip(" "), delimiter)
        while cells and not cells[-1]:
            cells.pop()
        # In "Time (s)    Temperature (K), Probe 1" the comma is part of a heading.
        if len(cells) > 1 and not (delimiter == "," and any(map(_WIDE_GAP.search, cells))):
            return Phrases(tuple(cells), delimiter, commented)
    return Phrases(tuple(aligned), "  " if len(aligned) > 1 else "", commented)


@lru_cache(_LINES_REMEMBERED)
def header_likeness(text: str) -> Likeness:
    if not text.strip() or is_rule(text) or is_message(text) or TECPLOT_ZONE.match(text):
        return Likeness.NONE
    phrases = cut_phrases(text)
    if any(map(is_number, phrases.cells if phrases.delimiter else text.split())):
        return Likeness.NONE
    if phrases.delimiter:
        first = phrases.cells[0]
        may_be_prose = phrases.delimiter == "," or first.endswith(".")
        is_sentence = bool(may_be_prose and _PROGRESS_REPORT.fullmatch(first))
        return Likeness.NONE if is_sentence else Likeness.STRONG
    words = phrases.cells[0]
    is_sentence = bool(_FUNCTION_WORD.search(f"{words} ") or _PROGRESS_REPORT.fullmatch(words))
    return Likeness.NONE if is_sentence else Likeness.WEAK


def is_message(text: str) -> bool:
    """Whether the line has a log level, or the punctuation of a message."""
    phrases = cut_phrases(text)
    cells = phrases.cells if phrases.delimiter else text.split()
    return bool(_LOG_LEVEL.match(text)) or any(map(_PUNCTUATED.search, cells))


def could_head(text: str, width: int) -> Likeness:
    """How much a line looks like the header of a table with so many columns."""
    phrases = cut_phrases(text)
    if not phrases.delimiter:
        fits = width in (
            len(phrases.cells[0].split()),
            len(WORD_AND_UNIT.findall(uncommented(text))),
        )
    else:
        # Aligned headings may run together, and a column of names may have none.
        words = sum(len(cell.split()) or 1 for cell in phrases.cells)
        fits = len(phrases.cells) <= width <= words + (phrases.delimiter == "  ")
    return header_likeness(text) if fits else Likeness.NONE


def is_row_of_numbers(text: str) -> bool:
    return bool(_ONLY_NUMBERS.fullmatch(text))

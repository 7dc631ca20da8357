"""Bind headings to the cells of a row.

A heading may hold spaces, so a header cannot always be split by itself. Each way to split it is
tried against the first row, and the first that gives a heading for every cell is taken.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from hpcrobust.tables.grid import WORD_AND_UNIT
from hpcrobust.tables.headings import find_headings, heading_distance
from hpcrobust.tables.numbers import COMPLEX, is_number
from hpcrobust.tables.printed.lines import (
    DELIMITERS,
    cut_phrases,
    is_message,
    is_value,
    split_delimited,
    uncommented,
)

# OpenFOAM puts vectors in brackets, and Tecplot may put commas between values.
_CELL = re.compile(rf'{COMPLEX.pattern}(?!\S)|"[^"]*"|(?<=\w)\(\w*\)|[^\s()]+(?:\(\w*\))?')
# ngspice prints a complex number as "real,<tab>imaginary" under one heading.
_COMPLEX_CELL = re.compile(r"\S+,\s+\S+|\S+")
_TRAILING_COMMENT = re.compile(r"\s+(?:#|//|!)\s.*")
# COMSOL leaves one space after a heading that is too long for its column. Such a heading ends in a
# unit, a probe's number or a parameter's value, and "@ t=60" or a unit belongs to what precedes it.
_END_OF_LONG_HEADING = re.compile(r"(?<=[)\]\d]) (?=[^\s@(\[])|\s{2,}")
_VECTOR_GROUP = re.compile(r"(\w+)\(([\w ]+)\)|(\S+)")
_WIDE_GAP = re.compile(r"\s{2,}")
_COUNT_IN_A_SENTENCE = re.compile(r"(?:[A-Za-z]+ )*+\d+(?: [a-z]+){2,}|(?:[A-Za-z]+ )++\d+ [a-z]+")
_FIGURE = re.compile(r"\W{0,3}(?:\d|\*\*|nan|inf(?:inity)?$)", re.IGNORECASE)
_WORDS = re.compile(r"[^\W\d]\S* [^\W\d]")
# The ways to split a row that has no delimiter.
_SPACES, _COMPLEX, _ALIGNED, BARE_WORDS = "spaces", "complex", "aligned", "words"
_HEADER_SHIFTS = (0, 1, 2)  # a comment mark may push the headings to the right of their columns


@dataclass(frozen=True)
class TableLayout:
    """How the rows of one table are split, and where the wanted columns are."""

    headings: tuple[str, ...]
    separator: str
    places: dict[str, list[int]]  # several if a heading is repeated
    tag: str = ""  # a word such as "INFO:" or "tefreqs:" before the header and every row

    @property
    def is_delimited(self) -> bool:
        return self.separator in DELIMITERS

    def split(self, text: str) -> list[str]:
        return _split_row(text, self.separator, len(self.headings))

    def could_share(self, header: str) -> bool:
        """Whether a line could head rows in this layout. Any sentence may have a comma."""
        delimiter = cut_phrases(header).delimiter
        return delimiter not in (",", ";") or delimiter == self.separator or ", " not in header

    def shared_headings(self, text: str) -> int:
        """How many of the headings a line has."""
        return max(len({*self.headings} & {*split}) for split in split_header(text))

    def distance(self, name: str) -> int:
        """How loosely the name fits its heading; 0 is exactly."""
        return heading_distance(name, self.headings[self.places[name][0]])


def bind(header: str, row: str, names: Sequence[str]) -> TableLayout | None:
    """The layout in which ``row`` has a value under the heading ``names[0]``, if there is one."""
    delimiter = cut_phrases(header).delimiter
    delimited = [delimiter] if delimiter in DELIMITERS else []
    has_long_label = delimiter == "  " and any(map(_WORDS.match, _WIDE_GAP.split(row.strip())))
    spaced = (_ALIGNED, _SPACES) if has_long_label else (_SPACES, _COMPLEX, _ALIGNED)
    for separator in (*delimited, *spaced, ",", ";"):
        if separator in delimited:
            headings: Sequence[str] | None = cut_phrases(header).cells
            cells = _split_row(row, separator, len(headings or ()))
            # A short row lacks its last cells, but one with no delimiter at all is no row.
            if not 1 < len(cells) <= len(headings or ()):
                continue
        else:
            cells = _split_row(row, separator, 0)
            if separator in (",", ";") and not all(map(is_number, cells)):
                continue
            splits = split_header(header, row)
            headings = next((split for split in splits if len(split) == len(cells)), None)
        places = find_headings(names, headings or ())
        if headings and names[0] in places and _is_first_row(header, row, cells, places[names[0]]):
            tag = cells[0] if cells[0] == headings[0] and cells[0].endswith(":") else ""
            return TableLayout(tuple(headings), separator, places, tag)
    return None


def split_header(header: str, row: str = "") -> Iterator[list[str]]:
    """Each way to split a header, the surest first. ``row`` may show where its columns begin."""
    phrases, bare = cut_phrases(header), uncommented(header)
    yield list(phrases.cells)
    if phrases.delimiter == '"':
        return
    if "(" in row or not row:
        yield from _split_vectors(bare)
    words = WORD_AND_UNIT.findall(bare)
    yield words
    if words[-1:] == ["time/iter"]:
        yield [*words, "iterations left"]  # Fluent prints two cells under that heading
    starts = [cell.start() for cell in re.finditer(r"\S+", row)][1:]
    for shift in _HEADER_SHIFTS if _WIDE_GAP.search(row.strip()) else ():
        cuts = [start + shift for start in starts]
        if all(re.fullmatch(r" \S", bare[cut - 1 : cut + 1]) for cut in cuts):
            yield [bare[start:end].strip() for start, end in pairwise([0, *cuts, len(bare)])]
    yield _END_OF_LONG_HEADING.split(bare.strip())
    yield bare.split()
    if phrases.commented and words and words[0].endswith(":"):
        yield words[1:]  # "# columns: time drag"


def _split_vectors(header: str) -> Iterator[list[str]]:
    """OpenFOAM's three ways to head vectors, with a heading for each of x, y and z."""
    yield re.findall(r"[^\s()]+", header)  # (total_x total_y total_z)
    vectors = [
        f"{group}_{part}" if group else plain
        for group, parts, plain in _VECTOR_GROUP.findall(header)
        for part in parts.split() or [""]
    ]  # forces(pressure viscous), or a probe's number
    yield vectors[:1] + [f"{vector}_{axis}" for vector in vectors[1:] for axis in "xyz"]


def _is_first_row(header: str, row: str, cells: list[str], places: list[int]) -> bool:
    if places[-1] >= len(cells) or not any(map(_FIGURE.match, cells)):
        return False
    if not is_value(cells[places[0]]) or _COUNT_IN_A_SENTENCE.fullmatch(row.strip()):
        return False
    # A logger may put the same "INFO:" before the header and before each row.
    return is_value(cells[0]) or not is_message(row) or row.split()[0] == header.split()[0]


def _split_row(text: str, separator: str, width: int) -> list[str]:
    if separator in DELIMITERS:
        cells = split_delimited(text, separator)
        while len(cells) > width and not cells[-1]:
            cells.pop()
        return cells
    if separator == BARE_WORDS:
        return text.split()
    text = _TRAILING_COMMENT.sub("", text) if "#" in text or "!" in text or "//" in text else text
    if separator == _ALIGNED:
        return _WIDE_GAP.split(text.strip())
    if separator == _COMPLEX:
        return _COMPLEX_CELL.findall(text)
    return [c[0].strip('"').removesuffix(",") for c in _CELL.finditer(text) if c[0] != ","]

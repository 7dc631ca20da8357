"""Decide whose row it is, when other lines have come between it and the table's last row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from hpcrobust.tables.printed.layout import split_header
from hpcrobust.tables.printed.lines import (
    TECPLOT_ZONE,
    Likeness,
    could_head,
    header_likeness,
    is_row_of_numbers,
    is_rule,
    uncommented,
)
from hpcrobust.tables.printed.series import Series
from hpcrobust.tables.printed.table import PrintedTable
from hpcrobust.tables.summaries import is_summary_label


class Owner(Enum):
    TABLE = auto()
    OTHER = auto()  # a table with a header of its own
    SUCCESSOR = auto()  # the same, and it shares a heading, so its key may go on from ours
    UNKNOWN = auto()


@dataclass
class Strays:
    """The latest run of rows that are not known to be the table's."""

    owner: Owner
    series: Series
    is_headed: bool  # a line above it could be its header


def owner_of(
    cells: Sequence[str], gap: Sequence[str], table: PrintedTable, strays: Strays | None
) -> Owner:
    """``gap`` is the text since the last row, and ``strays`` that row's run if it was not ours."""
    ours = table.series
    gap = ["" if TECPLOT_ZONE.match(text) else text for text in gap]
    for index in reversed(range(len(gap))):
        if is_row_of_numbers(gap[index]):
            break  # any header above has rows of its own, of another width
        if is_summary_label(uncommented(gap[index])):
            return Owner.OTHER
        if likeness := could_head(gap[index], len(cells)):
            set_off = any(not text.strip() or is_rule(text) for text in gap[:index])
            return _owner_under(gap[index], likeness, set_off, cells, table)
        if header_likeness(gap[index]) == Likeness.STRONG and not ours.is_in_step(cells):
            return Owner.UNKNOWN
    if strays and (strays.owner != Owner.UNKNOWN or strays.is_headed or not gap):
        return _owner_after_strays(cells, ours, strays, interrupted=bool(gap))
    words = [text for text in gap if text.strip() and not is_rule(text)]
    if not words and not strays:
        # Totals are printed under a rule, and the blocks of one table after an empty line.
        under_a_rule = any(map(is_rule, gap)) and ours.count > 1
        follows = ours.is_in_step(cells) if under_a_rule else ours.is_alike(cells)
        return Owner.TABLE if follows or not gap else Owner.UNKNOWN
    titled = bool(words) and words[-1].rstrip().endswith(":") and not re.search(r"\d", words[-1])
    if ours.goes_back(cells) or (titled and not ours.is_ordered):
        return Owner.OTHER if titled and not _could_restart(cells, ours) else Owner.UNKNOWN
    follows = ours.is_in_step(cells) or (ours.is_alike(cells) and not ours.leaps(cells))
    return Owner.TABLE if follows else Owner.UNKNOWN


def shared_headings(text: str, table: PrintedTable) -> int:
    """How many of the table's headings the line has."""
    ours = set(table.layout.headings)
    return max(len(ours.intersection(split)) for split in split_header(text))


def _owner_under(
    header: str, likeness: Likeness, set_off: bool, cells: Sequence[str], table: PrintedTable
) -> Owner:
    ours = table.series
    if likeness == Likeness.STRONG:
        return Owner.SUCCESSOR if shared_headings(header, table) else Owner.OTHER
    if header.split()[0] == table.header.text.split()[0] and header.split()[0].isalnum():
        return Owner.SUCCESSOR
    if ours.is_in_step(cells) and ours.is_alike(cells):
        return Owner.UNKNOWN if set_off or shared_headings(header, table) else Owner.TABLE
    if ours.goes_back(cells):
        return Owner.OTHER if set_off or not _could_restart(cells, ours) else Owner.UNKNOWN
    goes_on = ours.is_ordered or (ours.advances(cells) and ours.is_close(cells))
    could_follow = goes_on and ours.is_alike(cells) and not ours.leaps(cells)
    return Owner.OTHER if set_off and not could_follow else Owner.UNKNOWN


def _owner_after_strays(
    cells: Sequence[str], ours: Series, strays: Strays, *, interrupted: bool
) -> Owner:
    """A table may go on, with no new header, after a small one was printed between its rows."""
    theirs = strays.series
    resumes = ours.is_alike(cells) and ours.advances(cells) and not ours.leaps(cells)
    could_be_next = ours.is_in_step(cells) or (ours.count == 1 and ours.is_close(cells))
    goes_on_theirs = theirs.is_in_step(cells) and not (interrupted and could_be_next)
    if strays.owner == Owner.SUCCESSOR or not resumes or goes_on_theirs:
        return strays.owner
    if strays.owner == Owner.UNKNOWN:
        told_apart = ours.is_in_step(cells) or theirs.leaps(cells) or not theirs.is_alike(cells)
        return Owner.TABLE if told_apart and not strays.is_headed else Owner.UNKNOWN
    if theirs.counts_on(cells) and not (interrupted or ours.is_in_step(cells)):
        return strays.owner
    is_suspect = ours.is_in_step(cells) or ours.is_close(cells) or not theirs.is_close(cells)
    return Owner.UNKNOWN if is_suspect else strays.owner


def _could_restart(cells: Sequence[str], ours: Series) -> bool:
    return ours.is_alike(cells) and ours.is_close(cells)

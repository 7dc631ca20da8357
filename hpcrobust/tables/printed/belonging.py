"""Decide whose row it is, when other lines have come between it and the table's last row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from hpcrobust.tables.printed.layout import split_header
from hpcrobust.tables.printed.lines import (
    LOG_LEVEL,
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
    gap = ["" if TECPLOT_ZONE.match(text) else text for text in gap]
    if owner := _owner_by_header(cells, gap, table):
        return owner
    if strays and (strays.owner != Owner.UNKNOWN or strays.is_headed or not gap):
        return _owner_after_strays(cells, table.series, strays, interrupted=bool(gap))
    words = [text for text in gap if text.strip() and not is_rule(text)]
    if words or strays:
        return _owner_after_messages(cells, table.series, words)
    return Owner.TABLE if _follows_a_break(cells, gap, table) else Owner.UNKNOWN


def shared_headings(text: str, table: PrintedTable) -> int:
    """How many of the table's headings the line has."""
    ours = set(table.layout.headings)
    return max(len(ours.intersection(split)) for split in split_header(text))


def _owner_by_header(cells: Sequence[str], gap: Sequence[str], table: PrintedTable) -> Owner | None:
    """The row's owner, going by the nearest line that could be a header or title, if any."""
    ours = table.series
    for index, text in reversed(list(enumerate(gap))):
        if is_row_of_numbers(text):
            break  # any header above has rows of its own, of another width
        if is_summary_label(uncommented(text)):
            return Owner.UNKNOWN if _could_follow(cells, ours) else Owner.OTHER
        if not table.layout.could_share(text):
            continue
        if could_head(text, len(cells)) == Likeness.STRONG:
            if shared_headings(text, table):
                return Owner.SUCCESSOR
            is_near = ours.is_in_step(cells) or ours.is_close(cells)
            return Owner.UNKNOWN if is_near and _could_follow(cells, ours) else Owner.OTHER
        if could_head(text, len(cells)):
            set_off = any(not line.strip() or is_rule(line) for line in gap[:index])
            return _owner_under_words(cells, ours, shared_headings(text, table), set_off=set_off)
        if header_likeness(text) == Likeness.STRONG and not ours.is_in_step(cells):
            return Owner.UNKNOWN
    return None


def _owner_under_words(cells: Sequence[str], ours: Series, shared: int, *, set_off: bool) -> Owner:
    """Under a line with a word for each cell, which may as well be a message as a header."""
    if shared > 1 or (shared and not ours.advances(cells)):
        return Owner.SUCCESSOR
    if ours.is_in_step(cells) and ours.is_alike(cells):
        return Owner.UNKNOWN if set_off or shared else Owner.TABLE
    if ours.goes_back(cells):
        return Owner.OTHER if set_off or not _could_restart(cells, ours) else Owner.UNKNOWN
    could_be_ours = _could_follow(cells, ours) and (ours.is_ordered or ours.is_close(cells))
    return Owner.OTHER if set_off and not could_be_ours else Owner.UNKNOWN


def _owner_after_messages(cells: Sequence[str], ours: Series, words: Sequence[str]) -> Owner:
    titled = bool(words) and words[-1].rstrip().endswith(":") and not re.search(r"\d", words[-1])
    if ours.goes_back(cells) or (titled and not ours.is_ordered):
        return Owner.OTHER if titled and not _could_restart(cells, ours) else Owner.UNKNOWN
    # A warning does not introduce another table, as any other sentence may.
    leaps = ours.leaps(cells) and not (words and all(map(LOG_LEVEL.match, words)))
    follows = ours.is_in_step(cells) or (ours.is_alike(cells) and not leaps)
    return Owner.TABLE if follows else Owner.UNKNOWN


def _owner_after_strays(
    cells: Sequence[str], ours: Series, strays: Strays, *, interrupted: bool
) -> Owner:
    """A table may go on, with no new header, after a small one was printed between its rows."""
    theirs = strays.series
    could_be_next = ours.is_in_step(cells) or (ours.count == 1 and ours.is_close(cells))
    goes_on_theirs = theirs.is_in_step(cells) and not (interrupted and could_be_next)
    if strays.owner == Owner.SUCCESSOR or not _could_follow(cells, ours) or goes_on_theirs:
        return strays.owner
    if strays.owner == Owner.UNKNOWN:
        told_apart = ours.is_in_step(cells) or theirs.leaps(cells) or not theirs.is_alike(cells)
        return Owner.TABLE if told_apart and not strays.is_headed else Owner.UNKNOWN
    if theirs.counts_on(cells) and not (interrupted or ours.is_in_step(cells)):
        return strays.owner
    is_suspect = ours.is_in_step(cells) or ours.is_close(cells) or not theirs.is_close(cells)
    return Owner.UNKNOWN if is_suspect else strays.owner


def _follows_a_break(cells: Sequence[str], gap: Sequence[str], table: PrintedTable) -> bool:
    """Totals are printed under a rule, and the blocks of one table after an empty line."""
    ours = table.series
    if any(map(is_rule, gap)) and ours.count > 1:
        return ours.is_in_step(cells)
    if ours.is_alike(cells):
        return True
    if table.begins_with_a_number:
        return not (ours.goes_back(cells) or ours.leaps(cells))
    # Any footer may be a word and a number.
    return len(cells) > 2 or table.layout.is_delimited


def _could_follow(cells: Sequence[str], ours: Series) -> bool:
    return ours.advances(cells) and ours.is_alike(cells) and not ours.leaps(cells)


def _could_restart(cells: Sequence[str], ours: Series) -> bool:
    return ours.is_alike(cells) and ours.is_close(cells)

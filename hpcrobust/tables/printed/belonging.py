"""Decide whose row it is, when other lines have come between it and the table's last row."""

import re
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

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

_TITLE = re.compile(r"\D*:\s*")


class Owner(Enum):
    TABLE = auto()
    OTHER = auto()  # a table with a header of its own
    SUCCESSOR = auto()  # the same, and it shares a heading, so its key may go on from ours
    UNKNOWN = auto()


class Strays(NamedTuple):
    """The latest run of rows that are not known to be the table's."""

    owner: Owner
    series: Series


def owner_of(
    cells: Sequence[str], gap: Sequence[str], table: PrintedTable, strays: Strays | None
) -> Owner:
    """``gap`` is the text since the last row, and ``strays`` that row's run if it was not ours.

    A row is given to the table, or to another, only if the other reading is implausible.
    """
    ours = table.series
    gap = ["" if TECPLOT_ZONE.match(text) else text for text in gap]
    if owner := _owner_by_header(cells, gap, table):
        return owner
    if strays:
        # A table may go on, with no new header, after a small one was printed between its rows.
        theirs = strays.series
        goes_on_theirs = not gap and (
            theirs.is_in_step(cells) or (theirs.counts_on(cells) and not ours.is_in_step(cells))
        )
        if strays.owner == Owner.SUCCESSOR or goes_on_theirs or not ours.could_follow(cells):
            return strays.owner
        is_apart = theirs.leaps(cells) or not theirs.is_alike(cells)
        return Owner.TABLE if is_apart and strays.owner == Owner.UNKNOWN else Owner.UNKNOWN
    words = [text for text in gap if text.strip() and not is_rule(text)]
    if words and _TITLE.fullmatch(words[-1]) and (ours.goes_back(cells) or not ours.is_ordered):
        return Owner.UNKNOWN if ours.could_restart(cells) else Owner.OTHER
    if ours.is_in_step(cells):
        return Owner.TABLE
    if words:
        follows = ours.is_alike(cells) and not (ours.goes_back(cells) or ours.leaps(cells))
    elif any(map(is_rule, gap)) and ours.count > 1:
        follows = False  # totals are printed under a rule
    elif table.begins_with_a_number:
        follows = ours.is_alike(cells) or not (ours.goes_back(cells) or ours.leaps(cells))
    else:
        # Any footer may be a word and a number.
        follows = ours.is_alike(cells) or len(cells) > 2 or table.layout.is_delimited
    return Owner.TABLE if follows else Owner.UNKNOWN


def _owner_by_header(cells: Sequence[str], gap: Sequence[str], table: PrintedTable) -> Owner | None:
    """The row's owner, going by the nearest line that could be a header or title, if any."""
    ours = table.series
    is_next = ours.is_in_step(cells) and ours.is_alike(cells)
    for index, text in reversed(list(enumerate(gap))):
        if is_row_of_numbers(text):
            break  # any header above has rows of its own, of another width
        if is_summary_label(uncommented(text)):
            return Owner.UNKNOWN if ours.could_follow(cells) else Owner.OTHER
        if not table.layout.could_share(text):
            continue
        likeness, shared = could_head(text, len(cells)), table.layout.shared_headings(text)
        if likeness and shared > (likeness == Likeness.WEAK and ours.advances(cells)):
            return Owner.SUCCESSOR
        if likeness == Likeness.STRONG:
            is_near = is_next or (ours.could_follow(cells) and ours.is_close(cells))
            return Owner.UNKNOWN if is_near else Owner.OTHER
        if likeness:
            # A word for each cell may as well be a message as a header.
            is_set_off = shared or any(not line.strip() or is_rule(line) for line in gap[:index])
            if is_next and not is_set_off:
                return Owner.TABLE
            is_other = ours.goes_back(cells) and (is_set_off or not ours.could_restart(cells))
            return Owner.OTHER if is_other else Owner.UNKNOWN
        if header_likeness(text) == Likeness.STRONG and not is_next:
            return Owner.UNKNOWN
    return None

"""Pass over the middle of a long run of like lines, so that a log of gigabytes takes seconds.

Only the ends of a run can change which row is a table's last. A regular expression finds the run
about a hundred times as fast as its lines could be judged.
"""

import re
from functools import lru_cache

from hpcrobust.tables.printed.lines import END_OF_LAMMPS_RUN

# More lines at each end cost time. Fewer could hide the header above a run.
_LINES_KEPT = 80
_NUMBER = r"[-+.0-9][-+.:0-9eEdD]*+"
_WORDS = rf"[ \t]*+(?:(?!(?i:nan|inf|{END_OF_LAMMPS_RUN}))[A-Za-z\[<][^\n]*+)?\n"
# Such a line cannot be the header of another table.
_MESSAGE = rf"[ \t]*+(?:(?!{END_OF_LAMMPS_RUN})[A-Za-z\[<][^\n]*?(?:[:=] | [-+]?[0-9])[^\n]*+)?\n"
_ONLY_WORDS = re.compile(f"(?:{_WORDS})++")
_HEAD = re.compile(rf"(?:[^\n]*+\n){{{_LINES_KEPT}}}")


def skim(text: str, start: int, stop: int, width: int, *, rows: bool) -> tuple[slice, slice]:
    """The next two stretches to read of ``text[start:stop]``, in a table of so many columns.

    Rows are passed over only with ``rows``.
    """
    end = start
    for pattern in (*_runs_of_rows(width), _ONLY_WORDS) if rows else (_ONLY_WORDS,):
        if run := pattern.match(text, start, stop):
            end = max(end, run.end())
            if (head := _HEAD.match(text, start, run.end())) is not None:
                tail = run.end()
                for _ in range(_LINES_KEPT):
                    if tail > head.end():
                        tail = text.rfind("\n", start, tail - 1) + 1
                return slice(start, head.end()), slice(tail, run.end())
    end = max(end, text.find("\n", start, stop) + 1 or stop)
    return slice(start, end), slice(end, end)


@lru_cache(16)
def _runs_of_rows(width: int) -> tuple[re.Pattern[str], ...]:
    row = rf"[ \t|(]*+{_NUMBER}(?:[ \t,;|()]++{_NUMBER}){{{width - 1}}}[ \t,;|)]*+\n"
    among_messages = f"(?:(?:{_MESSAGE})++(?:{row}){{1,{_LINES_KEPT // 4}}}+(?!{row}))++"
    of_other_widths = rf"(?:(?!{row})[-+.:0-9eEdD \t,;|()]++\n)++"
    return re.compile(f"(?:{row})++"), re.compile(among_messages), re.compile(of_other_widths)

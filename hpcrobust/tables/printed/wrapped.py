"""Tables whose header and rows each run over several lines, and are read by counting values.

Such are a Tecplot zone that says how many points it has, and a SPICE file of measures.
"""

import math
import re
from collections.abc import Iterator, Sequence

from hpcrobust.errors import suggest
from hpcrobust.tables.headings import find_headings
from hpcrobust.tables.numbers import is_number
from hpcrobust.tables.printed.layout import BARE_WORDS, TableLayout
from hpcrobust.tables.printed.lines import Line, is_value, uncommented
from hpcrobust.tables.printed.table import PrintedTable
from hpcrobust.text import HEAD_BYTES

_VARIABLES = re.compile(r"^[ \t]*VARIABLES[ \t]*=", re.IGNORECASE | re.MULTILINE)
_ZONE = re.compile(r"^[ \t]*ZONE\b", re.IGNORECASE | re.MULTILINE)
_DATA = re.compile(r"^[ \t]*(?:[-+]?\.?\d|\*{3,20}[ \t]+[-+.\d]|failed\b)", re.MULTILINE)
_END_OF_NAMES = re.compile(r"^[ \t]*(?:ZONE\b|#|\w+AUXDATA\b|[-+.0-9*])", re.I | re.MULTILINE)
_NAME = re.compile(r"\"([^\"\n]*)\"|'([^'\n]*)'|([^\s,\"']+)")
_SETTING = re.compile(r'\b(\w+)\s*+=\s*+("[^"\n]*"|\([^()]*\)|[^\s,]+)')
_VALUE = re.compile(r"^[ \t]*#.*|([^\s,]+)", re.MULTILINE)
_REPEATED = re.compile(r"(\d{1,9})\*([^*]+)")  # 3*0.5 stands for three values
MAX_ZONE_VALUES = 1_000_000


def find_variables(text: str) -> tuple[list[str], int, int] | None:
    """The names after ``VARIABLES =`` near the top, and where that record begins and ends."""
    start = _VARIABLES.search(text, 0, HEAD_BYTES)
    end = start and _END_OF_NAMES.search(text, start.end())
    if not start or not end:
        return None
    names = ["".join(forms) for forms in _NAME.findall(text, start.end(), end.start())]
    return (names, start.start(), end.start()) if names else None


def with_plain_header(text: str) -> str:
    """The text with its variables on one line, and every other line at its own number."""
    if not (found := find_variables(text)):
        return text
    names, start, end = found
    return text[:start] + _quoted(names) + "\n" * text.count("\n", start, end) + text[end:]


def is_not_in_rows(text: str) -> bool:
    """Whether a zone is in blocks, or has elements under its points."""
    return bool(re.search(r"(?i)=\s*(?:FE)?BLOCK\b|\b(?:E|ELEMENTS)\s*=", text))


def counted_zone(text: str, wanted: Sequence[str]) -> PrintedTable | None:
    """The last zone, if it says how many points it has. Raises ``ValueError``."""
    found = find_variables(text)
    zones = [zone.start() for zone in _ZONE.finditer(text)] if found else []
    data = _DATA.search(text, zones[-1]) if zones else None
    if not found or not data:
        return None
    names = found[0]
    pairs = _SETTING.findall(text, zones[-1], data.start())
    settings = {key.upper(): value.upper() for key, value in pairs}
    where = f"the zone at line {text.count(chr(10), 0, zones[-1]) + 1}"
    in_blocks = "BLOCK" in settings.get("DATAPACKING", settings.get("F", ""))
    if "CELLCENTERED" in settings.get("VARLOCATION", "") or any("LIST" in key for key in settings):
        raise ValueError(f"{where} has cell-centred, shared or passive variables: write POINT data")
    nodes = settings.get("NODES", settings.get("N"))
    counts = [nodes] if nodes else [settings[key] for key in "IJK" if key in settings]
    if not counts or not all(re.fullmatch(r"[0-9]{1,9}", count) for count in counts):
        if in_blocks:
            raise ValueError(f"{where} is in blocks, and does not say how many points it has")
        return None
    points, width = math.prod(map(int, counts)), len(names)
    if not 0 < points * width <= MAX_ZONE_VALUES:
        raise ValueError(f"{where} should have from 1 to {MAX_ZONE_VALUES:,} values")
    # A mesh's elements follow its nodes. After any other zone, more numbers are a mistake.
    values = _values(text, data.start(), points * width + (not nodes))
    if len(values) != points * width:
        raise ValueError(f"{where} is cut short or too long: it should have {points} points")
    rows = (
        values[i::points] if in_blocks else values[i * width : (i + 1) * width]
        for i in range(points)
    )
    table = _tabulate(text.count("\n", 0, found[1]) + 1, names, wanted, rows)
    if not text[-1].isspace() and table.looks_cut():
        raise ValueError(
            f"{where} seems cut short: it has no line end, and its last value few digits"
        )
    return table


def wrapped_header(text: str, name: str) -> tuple[list[str], int] | None:
    """The names in a header that breaks just where the first row does, and where that begins."""
    if not (data := _DATA.search(text, 0, HEAD_BYTES)):
        return None
    above = [
        *filter(None, (uncommented(line).split() for line in text[: data.start()].split("\n")))
    ]
    below = text[data.start() : data.start() + HEAD_BYTES].split("\n")
    widths = [*filter(None, (len(line.split()) for line in below))]
    for count in range(min(len(above), len(widths)), 1, -1):
        # With lines of one width, the second line of a header may as well hold its units.
        is_wrapped = widths[count - 1] < widths[0] or above[-1][-1] == "alter#"
        if is_wrapped and [*map(len, above[-count:])] == widths[:count]:
            names = [word for line in above[-count:] for word in line]
            is_ours = find_headings([name], names) and not any(map(is_number, names))
            return (names, data.start()) if is_ours else None
    return None


def wrapped_rows(text: str, wanted: Sequence[str]) -> PrintedTable | None:
    """The table under such a header, if nothing else follows. Raises ``ValueError``."""
    names, start = wrapped_header(text, wanted[0]) or ([], len(text))
    values = _values(text, start, MAX_ZONE_VALUES + 1)
    if not values or not all(is_value(value) for _, value in values):
        return None
    if len(values) % len(names) or len(values) > MAX_ZONE_VALUES or not text[-1].isspace():
        raise ValueError(f"line {values[-1][0]}: the last row of {len(names)} values is cut short")
    rows = (values[i : i + len(names)] for i in range(0, len(values), len(names)))
    return _tabulate(values[0][0] - 1, names, wanted, rows)


def _tabulate(
    line: int, names: Sequence[str], wanted: Sequence[str], rows: Iterator[list[tuple[int, str]]]
) -> PrintedTable:
    places = find_headings(wanted, names)
    if wanted[0] not in places:
        raise ValueError(f"no variable is called '{wanted[0]}'. {suggest(wanted[0], names)}")
    layout = TableLayout(tuple(names), BARE_WORDS, places)
    lines = (Line(row[0][0], " ".join(value for _, value in row)) for row in rows)
    table = PrintedTable(Line(line, _quoted(names)), layout, next(lines), whole=True)
    for row in lines:
        table.add(row, row.text.split())
    return table


def _quoted(names: Sequence[str]) -> str:
    return " ".join(f'"{name}"' for name in names)


def _values(text: str, start: int, most: int) -> list[tuple[int, str]]:
    """Up to ``most`` values from ``start`` on, each after the number of its line."""
    values: list[tuple[int, str]] = []
    line, position = text.count("\n", 0, start) + 1, start
    for match in _VALUE.finditer(text, start):
        line, position = line + text.count("\n", position, match.start()), match.start()
        if len(values) == most or (match[1] or "").upper() in ("TEXT", "GEOMETRY", "CUSTOMLABELS"):
            break
        if repeated := _REPEATED.fullmatch(match[1] or ""):
            values += [(line, repeated[2])] * min(int(repeated[1]), most - len(values))
        elif match[1]:
            values.append((line, match[1]))
    return values

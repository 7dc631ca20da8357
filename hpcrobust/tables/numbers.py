"""Numbers as solvers print them and people type them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from hpcrobust.text import shorten

FAILURE_WORD = r"diverg\w*|fail(?:ed|ure)?|error|overflow|undefined|invalid|none|null|n/?a|missing"
# Fortran fills a field with asterisks when the number does not fit.
NO_VALUE = re.compile(rf"[-+]?(?:\*+|\?+|#+|-*|#[a-z/0]+[!?]?|{FAILURE_WORD})", re.IGNORECASE)
_LONGEST = 1100  # any double, written out in full
_NOT_FINITE = re.compile(r"([-+]?)(?:(inf(?:inity)?|∞|1\.#inf\d*)|[qs]?nan(?:\(\w*\))?|1\.#\w+)")
# Fortran writes D or Q for E, and drops the letter before three digits. Mathematica writes *^.
_EXPONENT = r"(?:(?:[edq]|\*\^)([-+]?[0-9]+)|(?<=[0-9])([-+][0-9]{3}))?"
# Minus signs from word processors, and the wide forms of East Asian keyboards.
_TYPOGRAPHY = {ord("−"): "-", ord("–"): "-"} | {c + 0xFEE0: chr(c) for c in range(33, 127)}
# What programs mostly write, and can be read in only one way: 1.234 is not among it.
_PLAIN_FRACTION = re.compile(r"-?[0-9]+\.(?:[0-9]+[eE][-+]?[0-9]+|[0-9]{4,}|[0-9]{1,2})")
_BETWEEN_NUMBERS = re.compile(r"\s*[,;]\s+|[\s;]+")
_SUFFIXED = re.compile(r"[-+]?[\d.]+ ?[a-zA-Zµμ]{1,4}")
_UNSIGNED = r"(?:(?<![\d.])(?:\d++\.?\d*+|\.\d++)(?:[ed][-+]?\d+)?|nan|inf)"
# 1.5-2i and 1.5 - 2j, or the pair (1.5,-2). Without brackets, only a space tells that from 1,5.
COMPLEX = re.compile(
    rf"(?i:\(?(?:([-+]?{_UNSIGNED}) ?(?=[-+]))?((?:[-+] ?)?{_UNSIGNED})\*?(?:im|[ij])\b\)?"
    rf"|\(\s*([-+]?{_UNSIGNED})\s*,\s*([-+]?{_UNSIGNED})\s*\))"
)
_SPICE_PAIR = re.compile(rf"(?i)([-+]?{_UNSIGNED}),\s+([-+]?{_UNSIGNED})")
_OTHER_MARK = {".": ",", ",": "."}
_FORMS = {
    mark: re.compile(
        rf"([-+]?)(?=[{mark}]?[0-9])([1-9][0-9]{{0,2}}(?:[{other}'\u2019\s][0-9]{{3}})+|[0-9]*)"
        rf"(?:[{mark}]([0-9]*))?{_EXPONENT}"
    )
    for mark, other in _OTHER_MARK.items()
}


class MissingValueError(ValueError):
    """A solver gave no value, as opposed to one that cannot be read."""


class Column(NamedTuple):
    """Numbers under a heading. They may be complex."""

    values: list[Any]
    heading: str
    unit: str = ""


@dataclass(frozen=True)
class Notation:
    """What points and commas mean in one file, which settles a number such as ``1,234``."""

    decimal: frozenset[str] = frozenset()
    grouping: frozenset[str] = frozenset()

    @classmethod
    def of(cls, cells: Iterable[str], *, semicolons: bool = False) -> "Notation":
        """Learn from the cells that can be read in only one way."""
        decimal, grouping, some_lack_a_point = set(), set(), False
        for cell in cells:
            readings = _readings(cell)
            some_lack_a_point |= bool(readings) and "." not in cell
            if len(readings) == 1:
                (mark,) = readings
                decimal |= {mark} & set(cell)
                grouping |= {_OTHER_MARK[mark]} & set(cell)
        # Spreadsheets put semicolons between cells when the comma is taken, and then 1.250
        # beside 950 may well be thousands.
        if semicolons and some_lack_a_point and not decimal and not grouping:
            decimal = {","}
        return cls(frozenset(decimal), frozenset(grouping))

    def decimal_mark(self, mark: str) -> str | None:
        """The decimal mark of a number whose only mark is ``mark``; None if there is no telling."""
        if mark in self.grouping:
            return None if mark in self.decimal else _OTHER_MARK[mark]
        return mark if (self.decimal or {"."}) == {mark} else None


_UNKNOWN_NOTATION = Notation()


def is_number(text: str) -> bool:
    """Whether the text can be read as a number, even if in two ways or as NaN."""
    return bool(_readings(text))


def parse_number(text: str, notation: Notation = _UNKNOWN_NOTATION) -> float:
    """The number, which may be NaN or infinite. Raises ``ValueError`` with the cause."""
    readings = _readings(text)
    if not readings:
        if _parts(text):
            raise ValueError(f"{shorten(text)!r} is complex: give the output `complex = true`")
        hint = ": print it with an exponent, and no suffix" * bool(_SUFFIXED.fullmatch(text))
        raise ValueError(f"{shorten(text)!r} is not a number{hint}")
    if len(readings) == 1 or not {".", ","} & set(text):
        return next(iter(readings.values()))
    mark = notation.decimal_mark("." if "." in text else ",")
    if mark is None:
        low, high = sorted(readings.values(), key=abs)
        raise ValueError(
            f"{text.strip()!r} could mean {low!r} or {high:.0f}: "
            "use one decimal mark throughout, and no thousands separator"
        )
    return readings[mark]


def parse_complex(text: str, notation: Notation = _UNKNOWN_NOTATION) -> complex:
    """The same for a number that may be complex."""
    if not (parts := _parts(text)):
        return complex(parse_number(text, notation))
    return complex(*(float(part.replace(" ", "").lower().replace("d", "e")) for part in parts))


def _parts(text: str) -> tuple[str, str] | None:
    text = text.strip().translate(_TYPOGRAPHY)
    if len(text) > 2 * _LONGEST:
        return None
    if match := COMPLEX.fullmatch(text):
        return match[1] or match[3] or "0", match[2] or match[4]
    return (match[1], match[2]) if (match := _SPICE_PAIR.fullmatch(text)) else None


class NumberParser(Protocol):
    def __call__(self, text: str, notation: Notation = ...) -> Any: ...


def value_parser(*, is_complex: bool, is_optional: bool) -> NumberParser:
    """What reads one output's numbers. For an optional one, "null" or "****" is NaN."""

    def parse(text: str, notation: Notation = _UNKNOWN_NOTATION) -> Any:
        if is_optional and NO_VALUE.fullmatch(text.strip()):
            return math.nan
        return parse_complex(text, notation) if is_complex else parse_number(text, notation)

    return parse


def rough_value(text: str) -> float | None:
    """The number with a point as its decimal mark where that can be, for comparing sizes."""
    return next(iter(_readings(text).values()), None)


def _readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that makes sense of the text."""
    if _PLAIN_FRACTION.fullmatch(text):
        return {".": float(text)}
    text = text.strip().lower().translate(_TYPOGRAPHY)
    if len(text) > _LONGEST:
        return {}
    if match := _NOT_FINITE.fullmatch(text):
        return {".": float(match[1] + ("inf" if match[2] else "nan"))}
    readings = {}
    for mark, form in _FORMS.items():
        if match := form.fullmatch(text):
            sign, whole, fraction, exponent, bare_exponent = match.groups()
            digits = re.sub(r"\D", "", whole)
            if (exponent or bare_exponent) and digits != whole:
                continue  # nobody groups thousands before an exponent
            if bare_exponent and not fraction:
                continue  # 100-200 is a range
            power = exponent or bare_exponent or 0
            readings[mark] = float(f"{sign}0{digits}.{fraction or 0}e{power}")
    return readings


def split_numbers(text: str) -> list[str]:
    """The words of a list such as "1 2 3", "1,2,3" or "[1, 2, 3]"."""
    if COMPLEX.search(text):
        return [word[0] for word in re.finditer(rf"{COMPLEX.pattern}|[^\s,;\[\]]+", text)]
    words = _BETWEEN_NUMBERS.split(text.strip().strip("[]()").strip().rstrip(",;"))
    return words[0].split(",") if len(words) == 1 and not _is_one_number(words[0]) else words


def _is_one_number(text: str) -> bool:
    return is_number(text) and text.count(",") < 2

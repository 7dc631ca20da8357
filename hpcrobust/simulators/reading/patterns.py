"""Outputs by a user's regular expression, which was written with only good runs in view.

Such a pattern often matches digits alone. It then passes over a last iteration that printed NaN,
or takes 1.2 from 1.2e+30, and neither may become the result.
"""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from hpcrobust.simulators.logs import line_around, pieces, windows
from hpcrobust.tables.numbers import (
    COMPLEX,
    FAILURE_WORD,
    MissingValueError,
    NumberParser,
    is_number,
    split_numbers,
)
from hpcrobust.tables.units import is_known_unit, units_differ
from hpcrobust.text import shorten

# What a solver prints for a number that diverged or overflowed its field.
_NON_FINITE = rf"[-+]?(?:[qs]?nan(?:\(\w*\))?|inf(?:inity)?|∞|1\.#\w+|\*{{2,40}}|{FAILURE_WORD})"
_NON_FINITE_WORD = re.compile(rf"(?<![\w*+-]){_NON_FINITE}(?![\w*])", re.IGNORECASE)
_NUMBER = re.compile(r"(?<![\w.])[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?")
_VALUE = rf"(?i:{_NON_FINITE})(?![\w*])|[^\s,;|)\]]*"
_EXPONENT = r"(?:[eEdD][-+]?\d+(?![a-zA-Z])|\.?#[A-Z]+\d*)"
_REST_OF_WHOLE_NUMBER = re.compile(rf"(?:\.\d+)?{_EXPONENT}?")
_REST_OF_FRACTION = re.compile(rf"{_EXPONENT}|[-+]\d{{3}}(?![\d.])|")
# What changes the value of the digits before it, and cannot be read with them.
_SUFFIX = re.compile(r"(?:(?i:meg|[fpnuµμmkgtx])|a)(?:[sVAFHWSΩ]|Hz|[oO]hms?)?(?![\w/^])")
_IMAGINARY = re.compile(r"(?: ?[-+] ?[\d.]+(?:[eEdD][-+]?\d+)?)?[ij]\b")
_POWER_OF_TEN = re.compile(r"\*\^| ?[x×*·] ?10(?:\^|\*\*|[⁻⁰¹²³⁴-⁹])")
_AFTER_A_COMMA = re.compile(r",\d+(?:\.\d+)?(?![\d.]|,\D*\d)|(?:,\d{3})+\.\d")
_WORD_AFTER = re.compile(r" ?([^\W\d]+)(?![\w/^*]| ?[=:])")
_LONGEST_NUMBER = 40  # in characters
_CONTEXT_CHARACTERS = 300  # on each side of a value, in which the pattern is tried again
_LABEL_WORDS = 3  # of those before the number, by which later lines like its own are found


def last_value(
    paths: Sequence[Path], regex: str, parse: NumberParser, unit: str
) -> tuple[list[Any], str]:
    """The number of the last match, and its line. Raises ``ValueError``."""
    pattern = re.compile(regex, re.MULTILINE)
    for later, window in enumerate(_from_the_end(paths)):
        for text in _forms(window, regex):
            for match in deque(pattern.finditer(text), maxlen=1):
                value = _number(match, parse, unit)
                _refuse_later_misses(match, text, match.end())
                for _, other in zip(range(later), _from_the_end(paths), strict=False):
                    _refuse_later_misses(match, other, 0)
                return [value], line_around(text, match.start(_group(match)))
    raise MissingValueError(f"nothing matches the pattern {regex}")


def all_values(
    paths: Sequence[Path], regex: str, size: int, parse: NumberParser, unit: str
) -> tuple[list[Any], str]:
    """An array from one match for each element, or from a last match that holds them all."""
    pattern = re.compile(regex, re.MULTILINE)
    matches: deque[re.Match[str]] = deque(maxlen=size)
    count = 0
    for piece in chain.from_iterable(map(pieces, paths)):
        for match in pattern.finditer(next(_forms(piece, regex))):
            matches.append(match)
            count += 1
        if count > size:
            matches = deque([matches[-1]], maxlen=size)  # each holds on to its piece of the log
    if not count:
        raise MissingValueError(f"nothing matches the pattern {regex}")
    last = matches[-1]
    line = line_around(last.string, last.start(_group(last)))
    words = split_numbers(last[_group(last)])
    if len(words) > 1:
        return [parse(word) for word in words], line
    if count != size:
        raise ValueError(f"the pattern matches {count} time(s), and the array has {size} elements")
    return [_number(match, parse, unit) for match in matches], line


def _from_the_end(paths: Sequence[Path]) -> Iterator[str]:
    return chain.from_iterable(map(windows, reversed(paths)))


def _forms(text: str, regex: str) -> Iterator[str]:
    # Fortran pads its lines, which nobody sees when writing a pattern.
    if "$" in regex:
        yield "\n".join(map(str.rstrip, text.split("\n")))
    yield text


def _group(match: re.Match[str]) -> int:
    """The first group that took part, or 0, the whole match, if the pattern has none."""
    return next((i for i, text in enumerate(match.groups(), 1) if text is not None), 0)


def _number(match: re.Match[str], parse: NumberParser, unit: str) -> Any:
    """The captured number, with any sign, decimals or exponent that the pattern left out."""
    text, (start, end) = match.string, match.span(_group(match))
    found = text[start:end]
    if whole := COMPLEX.fullmatch(found.strip().rstrip(",;.")):
        return parse(whole[0])
    if re.fullmatch(r"[-+]?[\d.]*\d\.?", found):
        if re.search(r"\.[*+]\((?!\?[:=!])", match.re.pattern):  # a greedy .* takes digits too
            lead = text[max(0, start - _LONGEST_NUMBER) : start]
            before = re.search(r"[\d.]*(?:[eEdD][-+]?)?\d*$", lead)
            start -= len(before[0]) if before and is_number(before[0] + found) else 0
        spelt_out = "-" in re.sub(r"\[[^\]]*\]", "", match.re.pattern)
        if not spelt_out and re.search(r"(?:^|[^\w-])[-−]$", text[max(0, start - 2) : start]):
            start -= 1
        rest = (_REST_OF_FRACTION if "." in found else _REST_OF_WHOLE_NUMBER).match(text, end)
        end = rest.end() if rest else end
        found = text[start:end]
    printed = word[1] if (word := _WORD_AFTER.match(text, end)) else ""
    if is_known_unit(printed) and units_differ(printed, unit):
        raise ValueError(f"it is in {printed}, and the study has it in {unit}")
    if match.end() <= end and is_number(found) and not (unit and printed == unit):
        _refuse_a_part(text, start, end)
    # (\S+) takes in the punctuation after a number.
    return parse(found.strip().strip("\"'()[]{}").rstrip(",;.").rstrip("\"')]}") or found)


def _refuse_a_part(text: str, start: int, end: int) -> None:
    """Raise if the number goes on where the pattern ends."""
    number = text[start:end]
    whole = shorten(number + re.split(r"\s", text[end : end + _LONGEST_NUMBER])[0])
    if suffix := _SUFFIX.match(text, end):
        raise ValueError(
            f"the pattern takes {number} from {whole!r}, whose suffix may scale it. Print it with "
            f"an exponent, or end the pattern in {suffix[0]} if that is always its unit"
        )
    if _IMAGINARY.match(text, end):
        raise ValueError(f"the pattern takes {number} from a number that is complex, {whole!r}")
    is_alone = number.lstrip("+-").isdigit() and re.search(
        r"[:=]\s*$", text[max(0, start - 8) : start]
    )
    if _POWER_OF_TEN.match(text, end) or (is_alone and _AFTER_A_COMMA.match(text, end)):
        raise ValueError(f"the pattern takes only {number} of {whole!r}: capture it with (\\S+)")


def _refuse_later_misses(match: re.Match[str], text: str, position: int) -> None:
    """Raise if a later line would have matched, had it held a number such as the one found."""
    before, good, after = _split_line(match.string, *match.span(_group(match)))
    gap = before[len(before.rstrip()) :]
    label = _NUMBER.split(before)[-1].split()[-_LABEL_WORDS:]
    label = label if re.search(r"[^\W\d]", "".join(label)) else []
    pattern = _NON_FINITE_WORD
    if label:
        pattern = re.compile(r"[ \t]*".join([*map(re.escape, label), f"({_VALUE})"]))
    for found in pattern.finditer(text, position):
        left, right = found.span(1 if label else 0)
        if not _holds_the_value(_split_line(text, left, right), before, after, label):
            continue
        above = text[max(0, left - _CONTEXT_CHARACTERS) : left].rstrip(" \t") + gap
        below = text[right : right + _CONTEXT_CHARACTERS]
        above, below = (_NON_FINITE_WORD.sub(_as_number, part) for part in (above, below))
        mended = match.re.finditer(above + good + below)
        if any(other.start(_group(other)) == len(above) for other in mended):
            raise MissingValueError(
                f"a later line holds {text[left:right]!r} where the pattern wants its number: "
                f"{shorten(line_around(text, left))!r}"
            )


def _holds_the_value(line: tuple[str, str, str], before: str, after: str, label: list[str]) -> bool:
    """Whether the middle of a line stands for the value. In "drag written", it does not."""
    if label and _NON_FINITE_WORD.fullmatch(line[1]):
        return True
    if _shape(line[0]) != _shape(before):
        return False
    if label:
        return label[-1].endswith(("=", ":")) or is_number(line[1])
    return _shape(line[2]) == _shape(after)


def _split_line(text: str, start: int, end: int) -> tuple[str, str, str]:
    """A stretch of text, between what its line has before it and after it."""
    before = text[max(0, start - _CONTEXT_CHARACTERS) : start].rpartition("\n")[2]
    return before, text[start:end], text[end : end + _CONTEXT_CHARACTERS].partition("\n")[0]


def _as_number(word: re.Match[str]) -> str:
    if re.fullmatch(FAILURE_WORD, word[0], re.IGNORECASE):
        return word[0]  # "error" may be part of the text that the pattern spells out
    # Asterisks also fill the space before their number.
    return " 1" if word[0].startswith("*") else "1"


def _shape(line: str) -> str:
    """The line without its numbers and spaces."""
    return "".join(_NUMBER.sub("0", _NON_FINITE_WORD.sub("0", line)).split())

"""Outputs by a user's regular expression, which was written with only good runs in view.

Such a pattern often matches digits alone. It then passes over a last iteration that printed NaN,
or takes 1.2 from 1.2e+30, and neither may become the result.
"""

import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from hpcrobust.simulators.json_output import split_numbers
from hpcrobust.simulators.logs import line_around, pieces, windows
from hpcrobust.tables.numbers import is_number, parse_number, shorten
from hpcrobust.tables.printed.lines import FAILURE_WORD

_BLOWN = rf"[-+]?(?:[qs]?nan(?:\(\w*\))?|inf(?:inity)?|∞|1\.#\w+|\*{{2,40}}|{FAILURE_WORD})"
_BLOWN_WORD = re.compile(rf"(?<![\w*+-]){_BLOWN}(?![\w*])", re.IGNORECASE)
_NUMBER = re.compile(r"(?<![\w.])[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?")
_VALUE = r"[^\s,;|)\]]*"
_EXPONENT = r"(?:[eEdD][-+]?\d+(?![a-zA-Z])|\.?#[A-Z]+\d*)"
_REST_OF_WHOLE_NUMBER = re.compile(rf"(?:\.\d+)?{_EXPONENT}?")
_REST_OF_FRACTION = re.compile(rf"{_EXPONENT}|[-+]\d{{3}}(?![\d.])|")
_CONTEXT_CHARACTERS = 300


def last_value(path: Path, regex: str) -> tuple[float, str]:
    """The number of the last match, and its line. Raises ``ValueError``."""
    pattern = re.compile(regex, re.MULTILINE)
    for later, window in enumerate(windows(path)):
        for text in _forms(window, regex):
            for match in deque(pattern.finditer(text), maxlen=1):
                value = _number(match)
                _refuse_later_misses(match, text, match.end())
                for _, other in zip(range(later), windows(path), strict=False):
                    _refuse_later_misses(match, other, _end_of_overlap(match, other))
                return value, line_around(text, match.start(_group(match)))
    raise ValueError(f"nothing matches the pattern {regex}")


def all_values(path: Path, regex: str, size: int) -> tuple[list[float], str]:
    """An array from one match for each element, or from a last match that holds them all."""
    pattern = re.compile(regex, re.MULTILINE)
    matches: deque[re.Match[str]] = deque(maxlen=size)
    count = 0
    for piece in pieces(path):
        for match in pattern.finditer(next(_forms(piece, regex))):
            matches.append(match)
            count += 1
        if count > size:
            matches = deque([matches[-1]], maxlen=size)  # each holds on to its piece of the log
    if not count:
        raise ValueError(f"nothing matches the pattern {regex}")
    last = matches[-1]
    line = line_around(last.string, last.start(_group(last)))
    words = split_numbers(last[_group(last)])
    if len(words) > 1:
        return [parse_number(word) for word in words], line
    if count != size:
        raise ValueError(f"the pattern matches {count} time(s), and the array has {size} elements")
    return [_number(match) for match in matches], line


def _forms(text: str, regex: str) -> Iterator[str]:
    # Fortran pads its lines, which nobody sees when writing a pattern.
    if "$" in regex:
        yield "\n".join(map(str.rstrip, text.split("\n")))
    yield text


def _group(match: re.Match[str]) -> int:
    """The first group that took part, or 0, the whole match, if the pattern has none."""
    return next((i for i, text in enumerate(match.groups(), 1) if text is not None), 0)


def _number(match: re.Match[str]) -> float:
    """The captured number, with any sign, decimals or exponent that the pattern left out."""
    text, (start, end) = match.string, match.span(_group(match))
    found = text[start:end]
    if re.fullmatch(r"[-+]?[\d.]*\d\.?", found):
        if re.search(r"\.[*+]\((?!\?[:=!])", match.re.pattern):  # a greedy .* takes digits too
            before = re.search(r"[\d.]*(?:[eEdD][-+]?)?\d*$", text[max(0, start - 40) : start])
            start -= len(before[0]) if before and is_number(before[0] + found) else 0
        spelt_out = "-" in re.sub(r"\[[^\]]*\]", "", match.re.pattern)
        if not spelt_out and re.search(r"(?:^|[^\w-])-$", text[max(0, start - 2) : start]):
            start -= 1
        rest = (_REST_OF_FRACTION if "." in found else _REST_OF_WHOLE_NUMBER).match(text, end)
        found = text[start : rest.end() if rest else end]
    # (\S+) takes in the punctuation after a number.
    return parse_number(found.strip().strip("\"'()[]{}").rstrip(",;.").rstrip("\"')]}") or found)


def _refuse_later_misses(match: re.Match[str], text: str, position: int) -> None:
    """Raise if a later line would have matched, had it held a number such as the one found."""
    start, end = match.span(_group(match))
    line_start = match.string.rfind("\n", 0, start) + 1
    before = match.string[max(line_start, start - _CONTEXT_CHARACTERS) : start]
    gap = before[len(before.rstrip()) :]
    label = (_NUMBER.split(before)[-1].split() or [""])[-3:]
    has_label = bool(re.search(r"[^\W\d]", "".join(label)))
    pattern = _BLOWN_WORD
    if has_label:
        pattern = re.compile(r"[ \t]+".join(map(re.escape, label)) + rf"[ \t]*({_VALUE})")
    for found in pattern.finditer(text, position):
        left, right = found.span(1 if has_label else 0)
        above = text[max(0, left - _CONTEXT_CHARACTERS) : left].rstrip(" \t") + gap
        below = text[right : right + _CONTEXT_CHARACTERS]
        word, good = text[left:right], match.string[start:end]
        if not (has_label and _BLOWN_WORD.fullmatch(word)):
            after = match.string[end : end + _CONTEXT_CHARACTERS].partition("\n")[0]
            stands_for_a_value = not has_label or is_number(word) or label[-1][-1] in "=:"
            old = _shape(f"{before}{good}{after}")
            new = _shape(above.rpartition("\n")[2] + good + below.partition("\n")[0])
            if not stands_for_a_value or old != new:
                continue
        above, below = (_BLOWN_WORD.sub(_as_number, part) for part in (above, below))
        mended = match.re.finditer(above + good + below)
        if any(other.start(_group(other)) == len(above) for other in mended):
            raise ValueError(
                f"a later line holds {word!r} where the pattern wants its number: "
                f"{shorten(line_around(text, left))!r}"
            )


def _end_of_overlap(match: re.Match[str], window: str) -> int:
    """A later window begins with the end of the one that matched, up to which all is known."""
    for size in (4096, 256):
        ending = match.string[-size:]
        if (position := window.find(ending, 0, 2**16)) >= 0:
            return position + len(ending)
    return 0


def _as_number(word: re.Match[str]) -> str:
    # A word such as "error" may be part of the text that the pattern spells out.
    return (
        word[0] if re.fullmatch(FAILURE_WORD, word[0], re.IGNORECASE) else " 1"[word[0][0] != "*" :]
    )


def _shape(line: str) -> str:
    """The line without its numbers and spaces."""
    return "".join(_NUMBER.sub("0", _BLOWN_WORD.sub("0", line)).split())

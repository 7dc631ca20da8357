"""Search a solver's output from its end, a window at a time, however long it is."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from hpcrobust.text import decode_part, detect_encoding, printable

WINDOW_BYTES = 2**20
LONGEST_MATCH_BYTES = 2**16
_TAIL_LINES = 20
_TAIL_CHARACTERS = 2000


def windows(path: Path) -> Iterator[str]:
    """Overlapping stretches of a file's text, last first. A missing file has none."""
    if not path.is_file():
        return
    with suppress(OSError), path.open("rb") as file:
        encoding, first = detect_encoding(file.read(4096))
        size = file.seek(0, 2)
        # Starts are whole windows from the first character, so none splits a UTF-16 unit.
        starts = range(first, max(first + 1, size - LONGEST_MATCH_BYTES), WINDOW_BYTES)
        for start in reversed(starts):
            file.seek(start)
            text = decode_part(file.read(WINDOW_BYTES + LONGEST_MATCH_BYTES), encoding)
            # Half a line could hold half a number.
            margin = LONGEST_MATCH_BYTES // 16
            if start != starts[-1] and (cut := text.rfind("\n", -margin)) >= 0:
                text = text[:cut]
            if start != first:
                text = text[text.find("\n", 0, margin) + 1 :]
            yield printable(text) if "\x1b" in text else text


def last_match(path: Path, regex: str) -> str | None:
    """The first group of the last match, or all of that match if the pattern has no group."""
    pattern = re.compile(regex, re.MULTILINE)
    for text in windows(path):
        # Fortran pads its lines, which nobody sees when writing a pattern.
        trimmed = ["\n".join(map(str.rstrip, text.split("\n")))] if "$" in regex else []
        for form in (*trimmed, text):
            for match in deque(pattern.finditer(form), maxlen=1):
                return next((group for group in match.groups() if group is not None), match[0])
    return None


def find_phrase(path: Path, phrases: Sequence[str]) -> str | None:
    """A line that holds one of the phrases in any case, or matches one as a regular expression."""
    plain = {phrase.lower(): re.compile(re.escape(phrase), re.IGNORECASE) for phrase in phrases}
    patterns = []
    for phrase in phrases:
        with suppress(re.error):
            pattern = re.compile(phrase, re.MULTILINE)
            if not pattern.search(""):
                patterns.append(pattern)
    for text in windows(path) if phrases else ():
        # A search that ignores case is slow, so it runs only where it will find something.
        lowered = text.lower()
        for pattern in [*(plain[phrase] for phrase in plain if phrase in lowered), *patterns]:
            if match := pattern.search(text):
                start = max(text.rfind("\n", 0, match.start()) + 1, match.start() - 100)
                return text[start : match.end()] + text[match.end() :].partition("\n")[0]
    return None


def tail(path: Path) -> str:
    """The last few lines, fit to show in a terminal."""
    text = printable(next(windows(path), "").rstrip()[-_TAIL_CHARACTERS:])
    return "\n".join([line for line in text.split("\n") if line.strip()][-_TAIL_LINES:])

"""Read a solver's output a window at a time, however long it is."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from hpcrobust.text import HEAD_BYTES, decode, detect_encoding, printable

WINDOW_BYTES = 2**20
LONGEST_MATCH_BYTES = 2**16  # by which windows overlap
# A window's edge moves by at most this to reach a line end, which leaves most of the overlap.
_EDGE_CHARACTERS = LONGEST_MATCH_BYTES // 16
# How much of a long line a message quotes: around a place, before a phrase, and before a key.
_CONTEXT_CHARACTERS = 200
_CHARACTERS_BEFORE_PHRASE = 100
_CHARACTERS_BEFORE_KEY = 40
_TAIL_LINES = 20
_TAIL_CHARACTERS = 2000


def windows(path: Path) -> Iterator[str]:
    """Overlapping stretches of a file's text, last first. A missing file has none."""
    if not path.is_file():
        return
    with suppress(OSError), path.open("rb") as file:
        encoding, size = _encoding_of(path), file.seek(0, 2)
        starts = range(0, max(1, size - LONGEST_MATCH_BYTES), WINDOW_BYTES)
        for start in reversed(starts):
            file.seek(start)
            text = decode(file.read(WINDOW_BYTES + LONGEST_MATCH_BYTES), encoding)
            # Half a line could hold half a number.
            if start != starts[-1] and (cut := text.rfind("\n", -_EDGE_CHARACTERS)) >= 0:
                text = text[:cut]
            if start:
                text = text[text.find("\n", 0, _EDGE_CHARACTERS) + 1 :]
            yield printable(text) if "\x1b" in text else text


def pieces(path: Path) -> Iterator[str]:
    """A file's text from its start, in whole lines. A line longer than a window loses its end."""
    with path.open(encoding=_encoding_of(path), errors="replace") as stream:
        while text := stream.read(WINDOW_BYTES):
            rest = "" if text.endswith("\n") else stream.readline(WINDOW_BYTES)
            text = text.removeprefix("\ufeff") + rest
            while len(rest) == WINDOW_BYTES and not rest.endswith("\n"):
                rest = stream.readline(WINDOW_BYTES)
                text += "\n" * rest.endswith("\n")
            # ngspice puts a form feed between pages.
            yield printable(text) if any(code in text for code in "\x1b\f\0") else text


def _encoding_of(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
        if head.isascii() and 0 not in head:
            file.seek(max(file.seek(0, 2) - HEAD_BYTES, 0))
            head = file.read().partition(b"\n")[2].replace(b"\0", b"")
    # Half a character at the end would rule out UTF-8.
    return detect_encoding(head if 0 in head else head.rstrip(bytes(range(128, 256))))


def find_line(path: Path, text: str) -> tuple[int, str]:
    """The number of the last line that holds the text, or 0, and that line from near the text."""
    found, above = (0, text), 0
    for piece in pieces(path):
        position = piece.rfind(text) if text else len(piece.rstrip()) - 1
        if position >= 0:
            line = line_around(piece, position)
            # In JSON on one line, what matters follows the key.
            near = line[line.rfind(text) :] if line.find(text) > _CHARACTERS_BEFORE_KEY else line
            found = above + piece.count("\n", 0, position) + 1, near
        above += piece.count("\n")
    return found


def line_around(text: str, position: int) -> str:
    """The line of the text that holds a position, or as much of it as lies near."""
    start = max(text.rfind("\n", 0, position) + 1, position - _CONTEXT_CHARACTERS)
    return text[start : position + _CONTEXT_CHARACTERS].partition("\n")[0]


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
                line_start = text.rfind("\n", 0, match.start()) + 1
                start = max(line_start, match.start() - _CHARACTERS_BEFORE_PHRASE)
                return text[start : match.end()] + text[match.end() :].partition("\n")[0]
    return None


def tail(path: Path) -> str:
    """The last few lines, fit to show in a terminal."""
    text = printable(next(windows(path), "").rstrip()[-_TAIL_CHARACTERS:])
    return "\n".join([line for line in text.split("\n") if line.strip()][-_TAIL_LINES:])

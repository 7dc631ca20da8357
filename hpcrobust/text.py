"""Decode text files as editors, spreadsheets and solvers save them, and quote from them."""

import re
from pathlib import Path

from charset_normalizer import from_bytes

from hpcrobust.errors import InputError

# So much of a file's start is enough to tell its encoding and its format.
HEAD_BYTES = 2**14
# Given a free choice, the library reads a header with µ and ° as Big5, or a short file as UTF-16.
_NARROW = ["utf_8", "cp1252"]
_WIDE = ["utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be"]  # in which a digit has zero bytes
_TERMINAL_CODES = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def detect_encoding(data: bytes) -> str:
    """The encoding of some text. Windows-1252 reads nearly any bytes, so it is the last resort."""
    data = re.sub(rb"(?:\0{4}){2,}\0*$|(?:\0{4}){2,}", b"", data)  # the holes that a crash leaves
    allowed = _NARROW + _WIDE * (data.count(0) > len(data) / 8)
    # A log's rules and codes look like noise to the library, so no reading is too noisy.
    readings = from_bytes(data, cp_isolation=allowed, threshold=100)
    return next((each.encoding for each in readings if each.encoding != "cp1252"), "cp1252")


def decode(data: bytes, encoding: str = "") -> str:
    """The text, with no byte-order mark and with ``\\n`` for every line end."""
    text = data.decode(encoding or detect_encoding(data), "replace").removeprefix("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a user's file, refused if it is longer than ``limit`` bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit / 2**20:g} MiB")
    return data


def read_text(path: Path, limit: int) -> str:
    """The decoded text of a user's file of at most ``limit`` bytes."""
    return decode(read_bytes(path, limit))


def printable(text: str) -> str:
    """The text without colours and other codes that a terminal would act on."""
    return _TERMINAL_CODES.sub("", text)


def shorten(text: str, length: int = 60) -> str:
    """As much of a user's text as suits a message."""
    text = text.strip()
    return text if len(text) <= length else text[:length] + "..."

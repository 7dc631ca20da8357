"""Decode text files as editors, spreadsheets and solvers save them, and quote from them."""

import codecs
import re
from pathlib import Path

from hpcrobust.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# So much of a file's start is enough to tell its encoding and its format.
HEAD_BYTES = 4096
_TERMINAL_CODES = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _read_as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# A log can mix UTF-8 with a code page, as several programs write to it.
codecs.register_error("hpcrobust.cp1252", _read_as_windows)


def detect_encoding(data: bytes) -> tuple[str, int]:
    """The encoding of a file that begins with ``data``, and the length of its byte-order mark."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding, len(mark)
    head = data[:HEAD_BYTES]
    # Mostly-ASCII text in UTF-16 has a zero in every other byte.
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if head[zeros::2].count(0) > len(head) / 4 > head[others::2].count(0):
            return encoding, 0
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252", 0
    return "utf-8", 0


def decode(data: bytes) -> str:
    """The text of a file, with no byte-order mark and with ``\\n`` for every line end."""
    encoding, skip = detect_encoding(data)
    return decode_part(data[skip:], encoding)


def decode_part(data: bytes, encoding: str) -> str:
    """The text of any stretch of a file in ``encoding``, with ``\\n`` for every line end."""
    return data.decode(*codec_for(encoding)).replace("\r\n", "\n").replace("\r", "\n")


def codec_for(encoding: str) -> tuple[str, str]:
    """The codec and error handler that read any bytes of a file in ``encoding``."""
    return (
        ("utf-8", "hpcrobust.cp1252") if encoding in ("utf-8", "cp1252") else (encoding, "replace")
    )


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

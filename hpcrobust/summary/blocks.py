"""Paragraphs and tables, and their plain and HTML forms. Every string in them is only text."""

import html
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, TypeAlias

from hpcrobust.text import printable

_WIDTH = 96
# A browser would break such a number at its minus sign.
_SMALL_NUMBER = re.compile(r"\b\d{1,3}(\.\d{1,17})?e-\d+")


class Paragraph(NamedTuple):
    text: str
    tone: Literal["plain", "headline", "warning"] = "plain"


class TextTable(NamedTuple):
    """The first row holds the headings. A column with nothing below its heading is left out."""

    rows: Sequence[Sequence[str]]

    def cells(self) -> list[tuple[str, ...]]:
        columns = [column for column in zip(*self.rows, strict=True) if any(column[1:])]
        return [tuple(map(one_line, row)) for row in zip(*columns, strict=True)]


class Listing(NamedTuple):
    """A file's text, under its name."""

    name: str
    text: str


Block: TypeAlias = Paragraph | TextTable | Listing


def one_line(text: str) -> str:
    """The text without line breaks, control codes or bytes that were never characters."""
    return " ".join(printable(text).split()).encode(errors="replace").decode()


def as_text(blocks: Iterable[Block]) -> str:
    return "\n\n".join(map(_text, blocks))


def as_html(blocks: Iterable[Block]) -> str:
    return "\n".join(map(_html, blocks))


def _text(block: Block) -> str:
    if isinstance(block, Listing):
        return printable(f"{block.name}:\n{block.text}")
    if isinstance(block, Paragraph):
        text = "Warning: " * (block.tone == "warning") + one_line(block.text)
        return textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False)
    rows = block.cells()
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _escaped(text: str) -> str:
    return _SMALL_NUMBER.sub(r'<span style="white-space: nowrap">\g<0></span>', html.escape(text))


def _html(block: Block) -> str:
    if isinstance(block, Listing):
        text = html.escape(printable(block.text).encode(errors="replace").decode())
        return f"<h3>{html.escape(one_line(block.name))}</h3><pre>{text}</pre>"
    if isinstance(block, Paragraph):
        text = _escaped(one_line(block.text))
        if block.tone != "plain":
            text = f"<strong>{text}</strong>"
        return f'<p class="{block.tone}">{text}</p>'

    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_escaped(cell)}</{tag}>" for cell in cells) + "</tr>"

    headings, *rows = block.cells()
    body = "\n".join(row("td", cells) for cells in rows)
    return f"<table><thead>{row('th', headings)}</thead><tbody>\n{body}\n</tbody></table>"

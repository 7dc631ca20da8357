"""From a formula's text to its syntax tree.

Python's own parser would refuse names such as ``lambda``, so this is a small recursive descent.
"""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Literal, NamedTuple

from hpcrobust.errors import suggest
from hpcrobust.study.formula.functions import CHOICE, NAMES, check_argument_count
from hpcrobust.study.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH
from hpcrobust.study.table import NAME_PATTERN

_COMPARISONS = ("<=", "<", ">=", ">")
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:j\b)?)"
    rf"|(?P<name>{NAME_PATTERN}(?:\.{NAME_PATTERN})?)|(?P<sign>\*\*|[<>=!]=|\S)"
)
_TYPOGRAPHY = str.maketrans({"≤": "<=", "≥": ">=", "−": "-", "×": "*", "·": "*"})
_HINTS = {
    "^": "write ** for a power",
    "=": "an equality cannot hold under error; bound it with <= and >=",
    "==": "an equality cannot hold under error; bound it with <= and >=",
    ",": "write decimals with a point",
    "and": 'list comparisons that must hold at once, as in require = ["a >= 0", "b >= 0"]',
    **dict.fromkeys(_COMPARISONS, "a comparison belongs under constraints"),
}
_HINTS_IN_BRACKETS = {
    "^": _HINTS["^"],
    "=": "write == to select the points that equal a value",
    ",": "select with one index, a slice such as 2:5, or a comparison on the axis",
}

Kind = Literal[
    "number",
    "name",
    "sign",
    "chain",
    "call",
    "comparison",
    "logic",
    "subscript",
    "slice",
    "blank",
    "vector",
]


class Phrase(NamedTuple):
    """A part of a formula, as it was written."""

    kind: Kind
    text: str
    words: tuple[str, ...] = ()  # the function's name, the operators, or a vector's elements
    parts: tuple["Phrase", ...] = ()


Syntax = tuple[Phrase, tuple[str, ...]]  # a tree, and the names in it


def substitute(syntax: Syntax, definitions: Mapping[str, Syntax]) -> Syntax:
    """The same formula, with each defined name replaced by its tree."""

    def replaced(phrase: Phrase) -> Phrase:
        if phrase.kind == "name" and phrase.text in definitions:
            return definitions[phrase.text][0]
        return phrase._replace(parts=tuple(map(replaced, phrase.parts)))

    if definitions.keys().isdisjoint(syntax[1]):
        return syntax
    names = (definitions[name][1] if name in definitions else [name] for name in syntax[1])
    return replaced(syntax[0]), tuple(dict.fromkeys(name for each in names for name in each))


def read_arithmetic(text: str) -> tuple[Phrase, tuple[str, ...]]:
    """The syntax tree and the names in it. Raises ``ValueError`` saying where it goes wrong."""
    parser = _Parser(text)
    return parser.finish(parser.sum())


def read_comparison(text: str) -> tuple[Phrase, tuple[str, ...]]:
    """The same for ``a <= b``, ``a >= b`` or ``a <= b <= c``."""
    parser = _Parser(text)
    root = parser.chain("comparison", _COMPARISONS, parser.sum)
    if root.kind != "comparison" and not parser.peek():
        raise ValueError(f"{text!r} compares nothing: write, say, '{text} <= 0'")
    return parser.finish(root)


class _Parser:
    def __init__(self, text: str) -> None:
        if len(text) > MAX_FORMULA_LENGTH:
            raise ValueError(f"longer than the limit of {MAX_FORMULA_LENGTH} characters")
        self.text = text
        self.plain = text.translate(_TYPOGRAPHY)
        self.tokens = list(_TOKEN.finditer(self.plain))
        self.position = 0
        self.depth = 0
        self.open_brackets = 0
        self.names: dict[str, None] = {}

    def peek(self) -> str:
        return self.tokens[self.position][0] if self.position < len(self.tokens) else ""

    def take(self) -> str:
        token = self.peek()
        self.position += 1
        return token

    def finish(self, root: Phrase) -> tuple[Phrase, tuple[str, ...]]:
        if self.peek():
            raise self._unexpected()
        return root, tuple(self.names)

    def chain(self, kind: Kind, operators: Collection[str], read: Callable[[], Phrase]) -> Phrase:
        """Operands with operators between them, kept flat so that a long sum needs no recursion."""
        start, words, parts = self.position, [], [read()]
        while self.peek() in operators:
            words.append(self.take())
            parts.append(read())
        return self._phrase(kind, start, words, parts) if words else parts[0]

    def sum(self) -> Phrase:
        return self.chain("chain", ("+", "-"), self._product)

    def _product(self) -> Phrase:
        return self.chain("chain", ("*", "/"), self._signed)

    def _signed(self) -> Phrase:
        start, depth = self.position, self.depth
        self._descend()
        if self.peek() in ("+", "-"):
            phrase = self._phrase("sign", start, [self.take()], [self._signed()])
        else:
            phrase = self._atom()
            while self.peek() == "[":
                phrase = self._phrase("subscript", start, [], [phrase, self._selector()])
            if self.peek() == "**":
                self.take()
                phrase = self._phrase("call", start, ["pow"], [phrase, self._signed()])
        self.depth = depth
        return phrase

    def _atom(self) -> Phrase:
        start = self.position
        kind = self.tokens[start].lastgroup if self.peek() else None
        if kind == "number":
            return Phrase("number", self.take())
        if kind == "name":
            name = self.take()
            if self.peek() == "(":
                return self._phrase("call", start, [name], self._arguments(name))
            self.names[name] = None
            return Phrase("name", name)
        self._expect("(")
        phrase = self._either() if self.open_brackets else self.sum()
        self._expect(")")
        return phrase

    def _arguments(self, name: str) -> list[Phrase]:
        if name not in NAMES:
            raise ValueError(f"unknown function '{name}'. {suggest(name, NAMES)}")
        self.take()
        arguments = [self._condition() if name == CHOICE else self.sum()]
        while self.peek() == ",":
            self.take()
            arguments.append(self.sum())
        self._expect(")")
        check_argument_count(name, len(arguments))
        return arguments

    def _condition(self) -> Phrase:
        self.open_brackets += 1
        phrase = self._either()
        self.open_brackets -= 1
        return phrase

    def _selector(self) -> Phrase:
        """What stands in square brackets: an index, a slice or a mask."""
        self._descend()
        self.take()
        self.open_brackets += 1
        if self.peek() == "]":
            raise self._unexpected()
        phrase = self.chain("slice", (":",), self._either_or_blank)
        self._expect("]")
        self.open_brackets -= 1
        return phrase

    def _either_or_blank(self) -> Phrase:
        return Phrase("blank", "") if self.peek() in (":", "]") else self._either()

    def _either(self) -> Phrase:
        # A level of a mask takes twice the stack of a level of arithmetic, so it counts twice.
        self._descend()
        phrase = self.chain("logic", ("or", "|"), self._both)
        self.depth -= 1
        return phrase

    def _both(self) -> Phrase:
        return self.chain("logic", ("and", "&"), self._comparison)

    def _comparison(self) -> Phrase:
        return self.chain("comparison", (*_COMPARISONS, "==", "!="), self.sum)

    def _phrase(
        self, kind: Kind, start: int, words: Sequence[str], parts: Sequence[Phrase]
    ) -> Phrase:
        text = self.plain[self.tokens[start].start() : self.tokens[self.position - 1].end()]
        return Phrase(kind, text, tuple(words), tuple(parts))

    def _descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_FORMULA_DEPTH:
            raise ValueError(f"nested deeper than the limit of {MAX_FORMULA_DEPTH} levels")

    def _expect(self, token: str) -> None:
        if self.peek() != token:
            raise self._unexpected()
        self.take()

    def _unexpected(self) -> ValueError:
        token = self.peek()
        if not token:
            return ValueError(f"{self.text!r} ends too soon")
        place = self.tokens[self.position].start() + 1
        hints = _HINTS_IN_BRACKETS if self.open_brackets else _HINTS
        hint = f": {hints[token]}" if token in hints else ""
        return ValueError(f"unexpected {token!r} at character {place} of {self.text!r}{hint}")

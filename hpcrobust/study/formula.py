"""Arithmetic on named values. Formulas are parsed here and never reach ``eval``.

Python's own parser would refuse names such as ``lambda``, so this is a small recursive descent.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from hpcrobust.errors import suggest
from hpcrobust.study.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH
from hpcrobust.study.table import NAME_PATTERN

Node = Callable[[Mapping[str, Any]], Any]

CONSTANTS = {"pi": math.pi, "e": math.e}
_ONE_ARGUMENT = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("arcsin", "arccos", "arctan", "radians", "degrees")},
    **{name: getattr(np, name) for name in ("exp", "log", "log2", "log10", "sqrt", "abs")},
    **{name: getattr(np, name) for name in ("floor", "ceil", "sign")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "ln": np.log},
}
_TWO_ARGUMENTS = {"atan2": np.arctan2, "pow": np.float_power}
_MANY_ARGUMENTS = {
    "min": np.minimum,
    "max": np.maximum,
    "minimum": np.minimum,
    "maximum": np.maximum,
    "hypot": np.hypot,
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_COMPARISONS = ("<=", "<", ">=", ">")
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME_PATTERN}(?:\.{NAME_PATTERN})?)|(?P<sign>\*\*|[<>=]=|\S)"
)
_TYPOGRAPHY = str.maketrans({"≤": "<=", "≥": ">=", "−": "-", "×": "*", "·": "*"})
_HINTS = {
    "^": "write ** for a power",
    "=": "an equality cannot hold under error; bound it with <= and >=",
    "==": "an equality cannot hold under error; bound it with <= and >=",
    ",": "write decimals with a point",
    **dict.fromkeys(_COMPARISONS, "a comparison belongs under constraints"),
}


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Call it with a mapping of names to numbers or arrays."""

    text: str
    names: tuple[str, ...]
    _root: Node

    def __call__(self, values: Mapping[str, Any]) -> Any:
        with np.errstate(all="ignore"):
            return self._root(values)


def parse_formula(text: str) -> Formula:
    """Parse arithmetic, or raise ``ValueError`` saying where it goes wrong."""
    parser = _Parser(text)
    return parser.finish(parser.sum())


def parse_constraint(text: str) -> Formula:
    """Parse ``a <= b``, ``a >= b`` or ``a <= b <= c`` into its violation: positive if broken."""
    parser = _Parser(text)
    sides, signs = [parser.sum()], []
    while parser.peek() in _COMPARISONS:
        signs.append(1.0 if parser.take().startswith("<") else -1.0)
        sides.append(parser.sum())
    if not signs and not parser.peek():
        raise ValueError(f"{text!r} compares nothing: write, say, '{text} <= 0'")

    def violation(values: Mapping[str, Any]) -> Any:
        levels = [side(values) for side in sides]
        return reduce(np.maximum, (s * (levels[i] - levels[i + 1]) for i, s in enumerate(signs)))

    return parser.finish(violation)


class _Parser:
    def __init__(self, text: str) -> None:
        if len(text) > MAX_FORMULA_LENGTH:
            raise ValueError(f"longer than the limit of {MAX_FORMULA_LENGTH} characters")
        self.text = text
        self.tokens = list(_TOKEN.finditer(text.translate(_TYPOGRAPHY)))
        self.position = 0
        self.depth = 0
        self.names: dict[str, None] = {}

    def peek(self) -> str:
        return self.tokens[self.position][0] if self.position < len(self.tokens) else ""

    def take(self) -> str:
        token = self.peek()
        self.position += 1
        return token

    def finish(self, root: Node) -> Formula:
        if self.peek():
            raise self._unexpected()
        return Formula(self.text, tuple(self.names), root)

    def sum(self) -> Node:
        return self._chain(("+", "-"), lambda: self._chain(("*", "/"), self._signed))

    def _chain(self, operators: tuple[str, str], operand: Callable[[], Node]) -> Node:
        first, rest = operand(), []
        while self.peek() in operators:
            rest.append((_OPERATORS[self.take()], operand()))

        def fold(values: Mapping[str, Any]) -> Any:
            total = first(values)
            for operator, term in rest:
                total = operator(total, term(values))
            return total

        return fold if rest else first

    def _signed(self) -> Node:
        self.depth += 1
        if self.depth > MAX_FORMULA_DEPTH:
            raise ValueError(f"nested deeper than the limit of {MAX_FORMULA_DEPTH} levels")
        if self.peek() in ("+", "-"):
            node = _applied(np.negative if self.take() == "-" else np.positive, self._signed())
        else:
            node = self._atom()
            if self.peek() == "**":
                self.take()
                node = _applied(np.float_power, node, self._signed())
        self.depth -= 1
        return node

    def _atom(self) -> Node:
        kind = self.tokens[self.position].lastgroup if self.peek() else None
        if kind == "number":
            number = float(self.take())
            return lambda _: number
        if kind == "name":
            name = self.take()
            if self.peek() == "(":
                return self._call(name)
            self.names[name] = None
            return lambda values: values[name] if name in values else CONSTANTS[name]
        self._expect("(")
        node = self.sum()
        self._expect(")")
        return node

    def _call(self, name: str) -> Node:
        known = [*_ONE_ARGUMENT, *_TWO_ARGUMENTS, *_MANY_ARGUMENTS]
        if name not in known:
            raise ValueError(f"unknown function '{name}'. {suggest(name, known)}")
        self.take()
        arguments = [self.sum()]
        while self.peek() == ",":
            self.take()
            arguments.append(self.sum())
        self._expect(")")
        if name in _ONE_ARGUMENT and len(arguments) == 1:
            return _applied(_ONE_ARGUMENT[name], *arguments)
        if name in _TWO_ARGUMENTS and len(arguments) == 2:
            return _applied(_TWO_ARGUMENTS[name], *arguments)
        if name in _MANY_ARGUMENTS and len(arguments) >= 2:
            return _applied(lambda *terms: reduce(_MANY_ARGUMENTS[name], terms), *arguments)
        wanted = "1" if name in _ONE_ARGUMENT else "2" if name in _TWO_ARGUMENTS else "2 or more"
        raise ValueError(f"'{name}' was given {len(arguments)} argument(s) and takes {wanted}")

    def _expect(self, token: str) -> None:
        if self.peek() != token:
            raise self._unexpected()
        self.take()

    def _unexpected(self) -> ValueError:
        token = self.peek()
        if not token:
            return ValueError(f"{self.text!r} ends too soon")
        place = self.tokens[self.position].start() + 1
        hint = f": {_HINTS[token]}" if token in _HINTS else ""
        return ValueError(f"unexpected {token!r} at character {place} of {self.text!r}{hint}")


def _applied(function: Callable[..., Any], *arguments: Node) -> Node:
    return lambda values: function(*[argument(values) for argument in arguments])

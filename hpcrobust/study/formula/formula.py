"""A formula, ready to compute."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np

from hpcrobust.study.formula.binding import Scope, bind_jointly, bind_number, bind_violation
from hpcrobust.study.formula.functions import CHOICE
from hpcrobust.study.formula.nodes import Node, Values
from hpcrobust.study.formula.parser import Phrase, read_arithmetic, read_comparison, substitute
from hpcrobust.study.formula.pieces import Pieces
from hpcrobust.vectors import vector_of


class Formula:
    """Call it with a mapping of names to values.

    For a batch of m, a number has the shape () or (m,), and an array of k elements (k, m) or
    (k, 1). The result has (m,) or (k, m). With no batch, an array may be a list or have the shape
    (k,), and the result is a float or has (k,). A formula of numbers alone takes any shapes that
    broadcast. Axes and the study's constants are not passed: ``within`` binds them.
    """

    def __init__(
        self,
        text: str,
        syntax: tuple[Phrase, tuple[str, ...]],
        bind: Callable[[Phrase, Scope], Node],
        scope: Scope,
    ) -> None:
        self.text = text
        self._syntax = syntax
        self._bind = bind
        self._scope = scope
        self.names = tuple(name for name in syntax[1] if name not in scope.axes)
        self._has_arrays = any(
            name in scope.arrays
            or name in scope.axes
            or vector_of(name)
            or np.ndim(scope.constants.get(name, 0))
            for name in syntax[1]
        )
        self._pieces: dict[bool, Pieces] = {}

    def within(self, scope: Scope) -> "Formula":
        """The same formula, with its names standing for what ``scope`` says."""
        return Formula(self.text, substitute(self._syntax, scope.definitions), self._bind, scope)

    @cached_property
    def root(self) -> Node:
        """The nodes that compute it. Raises ``ValueError`` if its shapes do not fit together."""
        return self._bind(self._syntax[0], self._scope)

    @property
    def size(self) -> int:
        """The length of its result, 0 for a number. Only a violation can be an array."""
        return self.root.extent.size

    @property
    def axis(self) -> str | None:
        """The axis along which its elements lie, if any."""
        return self.root.extent.axis

    @property
    def has_branches(self) -> bool:
        """Whether it may pass over a value that it reads elsewhere, as ``where`` does."""
        phrases = [self._syntax[0]]
        for phrase in phrases:
            phrases += phrase.parts
        return any(phrase.words == (CHOICE,) for phrase in phrases)

    def __call__(self, values: Values) -> Any:
        with np.errstate(all="ignore"):
            result = self.root(values)
        if not self._has_arrays or self._has_batch(values):
            return result
        return result[:, 0] if self.size else np.ravel(result)[0]

    def pieces(self, sign: float = 1.0) -> Pieces:
        """Smooth pieces, of which the largest equals the largest element of ``sign * formula``.

        ``sign`` is 1 or -1.
        """
        if (sign > 0) not in self._pieces:
            self._pieces[sign > 0] = joint_pieces([(self, sign)])
        return self._pieces[sign > 0]

    def _has_batch(self, values: Values) -> bool:
        return any(
            np.ndim(values.get(name, 0)) > (name in self._scope.arrays)
            for name in self.names
            if name not in self._scope.constants
        )

    def __repr__(self) -> str:
        return f"<Formula: {self.text}>"


def parse_formula(text: str) -> Formula:
    """Parse arithmetic that gives a number, or raise ``ValueError`` saying where it goes wrong."""
    return Formula(text, read_arithmetic(text), bind_number, Scope())


def parse_constraint(text: str) -> Formula:
    """Parse ``a <= b``, ``a >= b`` or ``a <= b <= c`` into its violation: positive if broken."""
    return Formula(text, read_comparison(text), bind_violation, Scope())


def parse_jointly(name: str, comparisons: Sequence[str], as_margin: bool = False) -> Formula:
    """The largest violation among several comparisons, or with ``as_margin`` the least margin."""
    roots, names = zip(*map(read_comparison, comparisons), strict=True)
    syntax = Phrase("logic", name, (), roots), tuple(dict.fromkeys(chain(*names)))
    return Formula(name, syntax, partial(bind_jointly, as_margin=as_margin), Scope())


def joint_pieces(signed: Iterable[tuple[Formula, float]]) -> Pieces:
    """The pieces of several formulas, each with its sign. Like formulas are computed together."""
    return Pieces([(formula.root, sign > 0) for formula, sign in signed])

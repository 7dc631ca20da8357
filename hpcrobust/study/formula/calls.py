"""The nodes of operators and functions, from their operands' nodes, with every shape checked."""

from collections.abc import Collection, Sequence
from functools import partial

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.study.formula import functions
from hpcrobust.study.formula.nodes import (
    NUMBER,
    Extent,
    Fixed,
    Folded,
    Interpolated,
    Mapped,
    Node,
    Opaque,
    Reduced,
    Selected,
)
from hpcrobust.study.formula.parser import Phrase

_LONGEST_QUOTE = 60
_SIGNS = {"-": np.negative, "+": np.positive}


def apply(phrase: Phrase, operands: Sequence[Node]) -> Node:
    """A chain of operators, a sign, or a function. Raises ``ValueError``."""
    word, extent = phrase.words[0], common_extent(phrase.parts, operands)
    if phrase.kind == "chain":
        return fold(extent, [functions.OPERATORS[word] for word in phrase.words], operands)
    if word in functions.NEED_REAL_ARGUMENTS:
        require_real(phrase.parts, operands)
    if len(operands) > 1:
        function = (functions.TWO_ARGUMENTS | functions.MANY_ARGUMENTS)[word]
        return fold(extent, [function] * (len(operands) - 1), operands)
    (operand,) = operands
    if word not in (*functions.REDUCTIONS, functions.DIFFERENCE, functions.UNWRAP):
        return _of_each_element(word, operand)
    if not extent.size:
        takes = "an array" + ", or 2 or more numbers" * (word in functions.MANY_ARGUMENTS)
        raise ValueError(f"'{word}' takes {takes}, but {quote(phrase.parts[0])} is one number")
    if word == functions.UNWRAP:
        return precomputed(Opaque(extent, partial(np.unwrap, axis=0), operand), operands)
    if word == functions.DIFFERENCE:
        if extent.size < 2:
            raise ValueError(f"'diff' takes 2 or more elements, and {quote(phrase.parts[0])} has 1")
        earlier = np.arange(extent.size - 1)
        pair = select(operand, earlier + 1), select(operand, earlier)
        return fold(Extent(len(earlier)), [np.subtract], pair)
    if word == "rms" and operand.is_complex:
        operand = _of_each_element("abs", operand)
    return precomputed(Reduced(NUMBER, word, operand), [operand])


def _of_each_element(word: str, operand: Node) -> Node:
    extent = operand.extent
    if word == functions.DECIBELS:
        logarithm = _of_each_element("log10", _of_each_element("abs", operand))
        return fold(extent, [np.multiply], [Fixed(NUMBER, 20.0), logarithm])
    if word in functions.REAL_VALUED and (operand.is_complex or word != "abs"):
        return precomputed(Opaque(extent, functions.REAL_VALUED[word], operand), [operand])
    return precomputed(Mapped(extent, (functions.ONE_ARGUMENT | _SIGNS)[word], operand), [operand])


def require_real(phrases: Sequence[Phrase], nodes: Sequence[Node]) -> None:
    for phrase, node in zip(phrases, nodes, strict=True):
        if node.is_complex:
            raise ValueError(
                f"{quote(phrase)} is complex, where a real number is needed. "
                "Take its abs, db, angle, real or imag"
            )


def fold(extent: Extent, steps: Sequence[np.ufunc], operands: Sequence[Node]) -> Node:
    if not steps:
        return operands[0]
    return precomputed(Folded(extent, tuple(steps), tuple(operands)), operands)


def precomputed(node: Node, operands: Sequence[Node]) -> Node:
    """The node, or its value if nothing in it varies."""
    if not all(isinstance(operand, Fixed) for operand in operands):
        return node
    with np.errstate(all="ignore"):
        value = node({})
    return Fixed(node.extent, value if node.extent.size else np.ravel(value)[0])


def common_extent(phrases: Sequence[Phrase], nodes: Sequence[Node]) -> Extent:
    return agree([(phrase, node.extent) for phrase, node in zip(phrases, nodes, strict=True)])


def agree(operands: Sequence[tuple[Phrase, Extent]]) -> Extent:
    """The extent of operands that are combined element by element."""
    arrays = [pair for pair in operands if pair[1].size]
    if not arrays:
        return NUMBER
    first, extent = next((pair for pair in arrays if pair[1].axis), arrays[0])
    for phrase, other in arrays:
        if other.axis and other.axis != extent.axis:
            raise ValueError(
                f"{quote(first)} lies along '{extent.axis}' and {quote(phrase)} along "
                f"'{other.axis}', so their elements do not pair up. Reduce each to a number first"
            )
        if other.size != extent.size:
            raise ValueError(
                f"{quote(first)} has {extent.size} element(s) and {quote(phrase)} has "
                f"{other.size}. Arrays that are combined need the same length"
            )
    # The elements of r[1:] - r[:-1] lie at no one point of the axis.
    shifted = any(other.axis and other.points != extent.points for _, other in arrays)
    return Extent(extent.size) if shifted else extent


def select(operand: Node, index: int | Array) -> Node:
    _, axis, points = operand.extent
    if isinstance(index, int):
        extent = NUMBER
    else:
        extent = Extent(len(index), axis, tuple(points[i] for i in index) if axis else ())
    return precomputed(Selected(extent, index, operand), [operand])


def interpolation(phrase: Phrase, operand: Node, place: Node, log_axes: Collection[str]) -> Node:
    require_real(phrase.parts[1:], [place])
    size, axis, points = operand.extent
    array, where = map(quote, phrase.parts)
    if not axis:
        what = "an array with no axis; pick an element, as in stress[0]" if size else "one number"
        raise ValueError(f"'at' interpolates along an axis, but {array} is {what}")
    if place.extent.size:
        raise ValueError(f"'at' takes one point of the axis, but {where} is an array")
    if isinstance(place, Fixed):
        if place.value in points:
            return select(operand, points.index(place.value))
        if not min(points) < place.value < max(points):
            raise ValueError(
                f"{quote(phrase)}: {place.value:g} lies outside '{axis}', which runs from "
                f"{points[0]:g} to {points[-1]:g}"
            )
    if size < 2:
        raise ValueError(f"'at' interpolates between points, but {array} has only one")
    rising = operand if points[0] < points[-1] else select(operand, np.arange(size)[::-1])
    is_log = axis in log_axes
    knots = np.log(sorted(points)) if is_log else np.sort(points)
    return precomputed(Interpolated(NUMBER, knots, is_log, rising, place), [rising, place])


def quote(phrase: Phrase) -> str:
    text = phrase.text
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}...")

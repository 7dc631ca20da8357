"""From a syntax tree to the nodes that compute it, with every shape checked on the way."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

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
    NamedArray,
    NamedNumber,
    Node,
    Reduced,
    Selected,
)
from hpcrobust.study.formula.parser import Phrase

CONSTANTS = {"pi": math.pi, "e": math.e}
# Two sides of a mask count as equal within this share of the step to the next point. So rounding
# cannot drop the end point from abs(wavelength - 1.55) <= 0.01.
_TIE = 1e-9
# The signs of left minus right for which each comparison holds.
_HOLDS = {"<": (-1,), "<=": (-1, 0), "==": (0,), "!=": (-1, 1), ">=": (0, 1), ">": (1,)}
_LONGEST_QUOTE = 60


@dataclass(frozen=True)
class Scope:
    """What the names in a formula stand for. Any other name is a number that varies."""

    arrays: Mapping[str, Extent] = field(default_factory=dict)  # those that vary
    constants: Mapping[str, float | Sequence[float]] = field(default_factory=dict)
    axes: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    log_axes: frozenset[str] = frozenset()


def bind_violation(comparison: Phrase, scope: Scope) -> Node:
    """By how much a comparison is broken, element by element."""
    sides = [bind(part, scope) for part in comparison.parts]
    extent = _common_extent(comparison.parts, sides)
    excesses = []
    for word, left, right in zip(comparison.words, sides, sides[1:], strict=False):
        pair = extent if left.extent.size or right.extent.size else NUMBER
        sign = Fixed(NUMBER, 1.0 if word.startswith("<") else -1.0)
        difference = _fold(pair, [np.subtract], [left, right])
        excesses.append(_fold(pair, [np.multiply], [sign, difference]))
    return _fold(extent, [np.maximum] * (len(excesses) - 1), excesses)


def bind_jointly(comparisons: Phrase, scope: Scope, as_margin: bool) -> Node:
    """The largest violation of any element of any comparison. A margin is its negative."""
    violations = [bind_violation(part, scope) for part in comparisons.parts]
    numbers = [
        _precomputed(Reduced(NUMBER, "max", node), [node]) if node.extent.size else node
        for node in violations
    ]
    largest = _fold(NUMBER, [np.maximum] * (len(numbers) - 1), numbers)
    return _precomputed(Mapped(NUMBER, np.negative, largest), [largest]) if as_margin else largest


def bind_number(phrase: Phrase, scope: Scope) -> Node:
    """The nodes of a formula that must give one number."""
    node = bind(phrase, scope)
    if node.extent.size > 1:
        raise ValueError(
            f"{_quote(phrase)} is an array of {node.extent.size} elements, and one number is "
            "needed. Reduce it with max, min, mean, sum or rms, or pick an element"
        )
    return _select(node, 0) if node.extent.size else node


def bind(phrase: Phrase, scope: Scope) -> Node:
    """The nodes of a formula. Raises ``ValueError`` if its shapes do not fit together."""
    match phrase.kind:
        case "number":
            return Fixed(NUMBER, float(phrase.text))
        case "name":
            return _named(phrase.text, scope)
        case "subscript":
            return _subscript(phrase, scope)
        case "comparison" | "logic":
            raise ValueError(f"{_quote(phrase)} is a comparison, where a value is needed")
    operands = [bind(part, scope) for part in phrase.parts]
    word = phrase.words[0]
    if word == functions.INTERPOLATION:
        return _interpolation(phrase, operands[0], operands[1], scope)
    extent = _common_extent(phrase.parts, operands)
    if phrase.kind == "chain":
        return _fold(extent, [functions.OPERATORS[word] for word in phrase.words], operands)
    if len(operands) > 1:
        function = (functions.TWO_ARGUMENTS | functions.MANY_ARGUMENTS)[word]
        return _fold(extent, [function] * (len(operands) - 1), operands)
    (operand,) = operands
    if word in functions.REDUCTIONS:
        if not extent.size:
            takes = "an array" + ", or 2 or more numbers" * (word in functions.MANY_ARGUMENTS)
            raise ValueError(f"'{word}' takes {takes}, but {_quote(phrase.parts[0])} is one number")
        return _precomputed(Reduced(NUMBER, word, operand), operands)
    signs = {"-": np.negative, "+": np.positive}
    return _precomputed(Mapped(extent, (functions.ONE_ARGUMENT | signs)[word], operand), operands)


def _named(name: str, scope: Scope) -> Node:
    if name in scope.arrays:
        return NamedArray(scope.arrays[name], name)
    if name in scope.axes:
        points = scope.axes[name]
        return Fixed(Extent(len(points), name, points), np.array(points)[:, None])
    if name not in scope.constants:
        return NamedNumber(NUMBER, name, CONSTANTS.get(name))
    value = scope.constants[name]
    if isinstance(value, Sequence):
        return Fixed(Extent(len(value)), np.array(value, float)[:, None])
    return Fixed(NUMBER, value)


def _fold(extent: Extent, steps: Sequence[np.ufunc], operands: Sequence[Node]) -> Node:
    if not steps:
        return operands[0]
    return _precomputed(Folded(extent, tuple(steps), tuple(operands)), operands)


def _precomputed(node: Node, operands: Sequence[Node]) -> Node:
    """The node, or its value if nothing in it varies."""
    if not all(isinstance(operand, Fixed) for operand in operands):
        return node
    with np.errstate(all="ignore"):
        value = node({})
    return Fixed(node.extent, value if node.extent.size else np.ravel(value)[0])


def _common_extent(phrases: Sequence[Phrase], nodes: Sequence[Node]) -> Extent:
    return _agree([(phrase, node.extent) for phrase, node in zip(phrases, nodes, strict=True)])


def _agree(operands: Sequence[tuple[Phrase, Extent]]) -> Extent:
    """The extent of operands that are combined element by element."""
    arrays = [pair for pair in operands if pair[1].size]
    if not arrays:
        return NUMBER
    first, extent = next((pair for pair in arrays if pair[1].axis), arrays[0])
    for phrase, other in arrays:
        if other.axis and other.axis != extent.axis:
            raise ValueError(
                f"{_quote(first)} lies along '{extent.axis}' and {_quote(phrase)} along "
                f"'{other.axis}', so their elements do not pair up. Reduce each to a number first"
            )
        if other.size != extent.size:
            raise ValueError(
                f"{_quote(first)} has {extent.size} element(s) and {_quote(phrase)} has "
                f"{other.size}. Arrays that are combined need the same length"
            )
    # The elements of r[1:] - r[:-1] lie at no one point of the axis.
    shifted = any(other.axis and other.points != extent.points for _, other in arrays)
    return Extent(extent.size) if shifted else extent


def _select(operand: Node, index: int | Array) -> Node:
    _, axis, points = operand.extent
    if isinstance(index, int):
        extent = NUMBER
    else:
        extent = Extent(len(index), axis, tuple(points[i] for i in index) if axis else ())
    return _precomputed(Selected(extent, index, operand), [operand])


def _subscript(phrase: Phrase, scope: Scope) -> Node:
    array, selector = phrase.parts
    operand = bind(array, scope)
    size, axis, points = operand.extent
    if not size:
        raise ValueError(f"{_quote(array)} is one number, so it has no elements to pick")
    if selector.kind in ("comparison", "logic"):
        # After an earlier selection, the axis stands for the points that are left.
        within = replace(scope, axes={**scope.axes, axis: points}) if axis else scope
        index = np.flatnonzero(_mask(selector, within, (array, operand.extent)))
    elif selector.kind == "slice":
        ends = [None if end.kind == "blank" else _whole(end, scope) for end in selector.parts]
        if len(ends) > 3 or ends[2:] == [0]:
            raise ValueError(f"{_quote(selector)} is no slice: write start:stop or start:stop:step")
        index = np.array(range(size)[slice(*ends)], int)
    else:
        position = _whole(selector, scope)
        if not -size <= position < size:
            hint = f". For a point of the axis, write at({array.text}, ...)" if axis else ""
            raise ValueError(f"{_quote(phrase)}: the elements count from 0 to {size - 1}{hint}")
        return _select(operand, position)
    if not len(index):
        span = f"'{axis}' runs from {points[0]:g} to {points[-1]:g}" if axis else ""
        whole = span if span and selector.kind != "slice" else f"they count from 0 to {size - 1}"
        raise ValueError(f"{_quote(phrase)} selects no element: {whole}")
    return _select(operand, index)


def _known(phrase: Phrase, scope: Scope) -> Fixed:
    node = bind(phrase, scope)
    if not isinstance(node, Fixed):
        raise ValueError(
            f"{_quote(phrase)} varies from run to run. Select by numbers, constants and axes"
        )
    return node


def _whole(phrase: Phrase, scope: Scope) -> int:
    node = _known(phrase, scope)
    if node.extent.size or not float(node.value).is_integer():
        raise ValueError(
            f"{_quote(phrase)} is no whole number. Pick by position, as in r[2], by a comparison, "
            "as in r[wavelength <= 600], or between points, as in at(r, 612.5)"
        )
    return int(node.value)


def _mask(phrase: Phrase, scope: Scope, array: tuple[Phrase, Extent]) -> Array:
    """Which elements of the array a condition keeps."""
    if phrase.kind == "logic":
        join = np.logical_or if phrase.words[0] in ("or", "|") else np.logical_and
        return reduce(join, (_mask(part, scope, array) for part in phrase.parts))
    if phrase.kind != "comparison":
        raise ValueError(f"{_quote(phrase)} compares nothing, so it cannot select elements")
    sides = [_known(part, scope) for part in phrase.parts]
    if not any(side.extent.size for side in sides):
        raise ValueError(f"{_quote(phrase)} names no axis, so it cannot select elements")
    _agree([array, *zip(phrase.parts, (side.extent for side in sides), strict=True)])
    kept = np.ones(array[1].size, bool)
    for word, left, right in zip(phrase.words, sides, sides[1:], strict=False):
        with np.errstate(all="ignore"):
            gap = np.ravel(np.subtract(left.value, right.value))
            step = np.abs(np.gradient(gap)) if len(gap) > 1 else 0.0
            tied = np.isfinite(step) & (np.abs(gap) <= _TIE * step)
        kept &= np.isin(np.where(tied, 0, np.sign(gap)), _HOLDS[word])
    return kept


def _interpolation(phrase: Phrase, operand: Node, place: Node, scope: Scope) -> Node:
    size, axis, points = operand.extent
    array, where = map(_quote, phrase.parts)
    if not axis:
        what = "an array with no axis; pick an element, as in stress[0]" if size else "one number"
        raise ValueError(f"'at' interpolates along an axis, but {array} is {what}")
    if place.extent.size:
        raise ValueError(f"'at' takes one point of the axis, but {where} is an array")
    if isinstance(place, Fixed):
        if place.value in points:
            return _select(operand, points.index(place.value))
        if not min(points) < place.value < max(points):
            raise ValueError(
                f"{_quote(phrase)}: {place.value:g} lies outside '{axis}', which runs from "
                f"{points[0]:g} to {points[-1]:g}"
            )
    if size < 2:
        raise ValueError(f"'at' interpolates between points, but {array} has only one")
    rising = operand if points[0] < points[-1] else _select(operand, np.arange(size)[::-1])
    is_log = axis in scope.log_axes
    knots = np.log(sorted(points)) if is_log else np.sort(points)
    return _precomputed(Interpolated(NUMBER, knots, is_log, rising, place), [rising, place])


def _quote(phrase: Phrase) -> str:
    text = phrase.text
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}...")

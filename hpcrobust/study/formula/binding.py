"""From a syntax tree to the nodes that compute it, with every shape checked on the way."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.study.formula import functions
from hpcrobust.study.formula.calls import (
    agree,
    apply,
    common_extent,
    fold,
    interpolation,
    precomputed,
    quote,
    require_real,
    select,
)
from hpcrobust.study.formula.nodes import (
    NUMBER,
    Chosen,
    Extent,
    Fixed,
    Mapped,
    NamedArray,
    NamedNumber,
    Node,
    Opaque,
    Paired,
    Reduced,
)
from hpcrobust.study.formula.parser import Phrase, Syntax
from hpcrobust.study.formula.stacking import Gathered

CONSTANTS = {"pi": math.pi, "e": math.e}
# Two sides of a mask count as equal within this share of the step to the next point. So rounding
# cannot drop the end point from abs(wavelength - 1.55) <= 0.01.
_TIE = 1e-9
# The signs of left minus right for which each comparison holds.
_HOLDS = {"<": (-1,), "<=": (-1, 0), "==": (0,), "!=": (-1, 1), ">=": (0, 1), ">": (1,)}


@dataclass(frozen=True)
class Scope:
    """What the names in a formula stand for. Any other name is a number that varies."""

    arrays: Mapping[str, Extent] = field(default_factory=dict)  # those that vary
    constants: Mapping[str, float | Sequence[float]] = field(default_factory=dict)
    axes: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    log_axes: frozenset[str] = frozenset()
    definitions: Mapping[str, Syntax] = field(default_factory=dict)  # of the derived values
    # Those of the arrays, even of no size, whose values are real parts and then imaginary ones.
    complex: frozenset[str] = frozenset()


def bind_violation(comparison: Phrase, scope: Scope) -> Node:
    """By how much a comparison is broken, element by element."""
    sides = _real(comparison.parts, scope)
    extent = common_extent(comparison.parts, sides)
    excesses = []
    for word, left, right in zip(comparison.words, sides, sides[1:], strict=False):
        pair = extent if left.extent.size or right.extent.size else NUMBER
        sign = Fixed(NUMBER, 1.0 if word.startswith("<") else -1.0)
        difference = fold(pair, [np.subtract], [left, right])
        excesses.append(fold(pair, [np.multiply], [sign, difference]))
    return fold(extent, [np.maximum] * (len(excesses) - 1), excesses)


def bind_jointly(comparisons: Phrase, scope: Scope, as_margin: bool) -> Node:
    """The largest violation of any element of any comparison. A margin is its negative."""
    violations = [bind_violation(part, scope) for part in comparisons.parts]
    numbers = [
        precomputed(Reduced(NUMBER, "max", node), [node]) if node.extent.size else node
        for node in violations
    ]
    largest = fold(NUMBER, [np.maximum] * (len(numbers) - 1), numbers)
    return precomputed(Mapped(NUMBER, np.negative, largest), [largest]) if as_margin else largest


def bind_number(phrase: Phrase, scope: Scope) -> Node:
    """The nodes of a formula that must give one number."""
    (node,) = _real([phrase], scope)
    if node.extent.size > 1:
        raise ValueError(
            f"{quote(phrase)} is an array of {node.extent.size} elements, and one number is "
            "needed. Reduce it with max, min, mean, sum or rms, or pick an element"
        )
    return select(node, 0) if node.extent.size else node


def bind(phrase: Phrase, scope: Scope) -> Node:
    """The nodes of a formula. Raises ``ValueError`` if its shapes do not fit together."""
    match phrase.kind:
        case "number":
            return Fixed(NUMBER, (complex if phrase.text[-1] == "j" else float)(phrase.text))
        case "name":
            return _named(phrase.text, scope)
        case "vector":
            return Gathered(Extent(len(phrase.words)), phrase.words)
        case "subscript":
            return _subscript(phrase, scope)
        case "comparison" | "logic":
            raise ValueError(f"{quote(phrase)} is a comparison, where a value is needed")
    if phrase.words[0] == functions.CHOICE:
        return _choice(phrase, scope)
    operands = [bind(part, scope) for part in phrase.parts]
    if phrase.words[0] == functions.INTERPOLATION:
        return interpolation(phrase, operands[0], operands[1], scope.log_axes)
    return apply(phrase, operands)


def _real(phrases: Sequence[Phrase], scope: Scope) -> list[Node]:
    nodes = [bind(phrase, scope) for phrase in phrases]
    require_real(phrases, nodes)
    return nodes


def _choice(phrase: Phrase, scope: Scope) -> Node:
    nodes = [_condition(phrase.parts[0], scope), *(bind(part, scope) for part in phrase.parts[1:])]
    extent = common_extent(phrase.parts, nodes)
    return precomputed(Chosen(extent, nodes[0], (nodes[1], nodes[2])), nodes)


def _condition(phrase: Phrase, scope: Scope, array: tuple[Phrase, Extent] | None = None) -> Node:
    """1 where it holds, and 0 where not. One that selects from an ``array`` may not vary."""
    if phrase.kind == "logic":
        parts = [_condition(part, scope, array) for part in phrase.parts]
        join = np.maximum if phrase.words[0] in ("or", "|") else np.minimum
        return fold(common_extent(phrase.parts, parts), [join] * len(phrase.words), parts)
    if phrase.kind != "comparison":
        raise ValueError(f"{quote(phrase)} compares nothing, so it cannot select elements")
    sides, parts = _real(phrase.parts, scope), []
    if array:
        extents = [_known(*pair).extent for pair in zip(phrase.parts, sides, strict=True)]
        if not any(extent.size for extent in extents):
            raise ValueError(f"{quote(phrase)} names no axis, so it cannot select elements")
        agree([array, *zip(phrase.parts, extents, strict=True)])
    extent = common_extent(phrase.parts, sides)
    for word, left, right in zip(phrase.words, sides, sides[1:], strict=False):
        gap = fold(
            extent if left.extent.size or right.extent.size else NUMBER,
            [np.subtract],
            [left, right],
        )
        if isinstance(gap, Fixed) and gap.extent.size > 1:
            with np.errstate(all="ignore"):
                step = np.abs(np.gradient(gap.value, axis=0))
                tied = np.isfinite(step) & (np.abs(gap.value) <= _TIE * step)
            gap = Fixed(gap.extent, np.where(tied, 0.0, gap.value))
        parts.append(precomputed(Opaque(gap.extent, partial(_holds, word), gap), [gap]))
    return fold(extent, [np.minimum] * (len(parts) - 1), parts)


def _holds(word: str, gap: Array) -> Array:
    return np.where(np.isnan(gap), np.nan, np.isin(np.sign(gap), _HOLDS[word]))


def _named(name: str, scope: Scope) -> Node:
    if name in scope.complex:
        extent = scope.arrays[name]
        return Paired(extent, NamedArray(Extent(2 * max(extent.size, 1)), name))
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


def _subscript(phrase: Phrase, scope: Scope) -> Node:
    array, selector = phrase.parts
    operand = bind(array, scope)
    size, axis, points = operand.extent
    if not size:
        raise ValueError(f"{quote(array)} is one number, so it has no elements to pick")
    if selector.kind in ("comparison", "logic"):
        # After an earlier selection, the axis stands for the points that are left.
        within = replace(scope, axes={**scope.axes, axis: points}) if axis else scope
        index = np.flatnonzero(_condition(selector, within, (array, operand.extent))({}) == 1)
    elif selector.kind == "slice":
        ends = [None if end.kind == "blank" else _whole(end, scope) for end in selector.parts]
        if len(ends) > 3 or ends[2:] == [0]:
            raise ValueError(f"{quote(selector)} is no slice: write start:stop or start:stop:step")
        index = np.array(range(size)[slice(*ends)], int)
    else:
        position = _whole(selector, scope)
        if not -size <= position < size:
            hint = f". For a point of the axis, write at({array.text}, ...)" if axis else ""
            raise ValueError(f"{quote(phrase)}: the elements count from 0 to {size - 1}{hint}")
        return select(operand, position)
    if not len(index):
        span = f"'{axis}' runs from {points[0]:g} to {points[-1]:g}" if axis else ""
        whole = span if span and selector.kind != "slice" else f"they count from 0 to {size - 1}"
        raise ValueError(f"{quote(phrase)} selects no element: {whole}")
    return select(operand, index)


def _known(phrase: Phrase, node: Node) -> Fixed:
    if not isinstance(node, Fixed):
        raise ValueError(
            f"{quote(phrase)} varies from run to run. Select by numbers, constants and axes"
        )
    return node


def _whole(phrase: Phrase, scope: Scope) -> int:
    node = _known(phrase, *_real([phrase], scope))
    if node.extent.size or not float(node.value).is_integer():
        raise ValueError(
            f"{quote(phrase)} is no whole number. Pick by position, as in r[2], by a comparison, "
            "as in r[wavelength <= 600], or between points, as in at(r, 612.5)"
        )
    return int(node.value)

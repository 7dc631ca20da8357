"""Split a formula at its kinks, so that a search never differentiates a maximum.

The largest of the pieces equals the formula: ``max(abs(r - 50)) + w`` becomes ``r[i] - 50 + w``
and ``50 - r[i] + w`` for every i. That is the epigraph form of a min-max problem.

A node is split either upward, into pieces whose maximum it is, or downward, into pieces whose
minimum it is. A rising function keeps the direction and a falling one turns it. What cannot be
split exactly, such as ``sum(abs(r))``, stays whole.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.study.formula.nodes import (
    NUMBER,
    Fixed,
    Folded,
    Mapped,
    Node,
    Reduced,
    Selected,
    Values,
)
from hpcrobust.study.formula.stacking import stack_alike

# Two kinked terms of a sum, as in max(r) - min(r), give a piece for every pair. Up to this many,
# smooth pieces are worth their number. Beyond it, the term with fewer pieces stays whole.
_MOST_PAIRS = 1024
_TINY = float(np.finfo(float).tiny)
_RISING = (np.positive, np.exp, np.sinh, np.tanh, np.arctan, np.radians, np.degrees)
# Rising functions that are undefined below 0, and the least argument that gives a finite value.
_FLOORS = {np.sqrt: 0.0, np.log: _TINY, np.log2: _TINY, np.log10: _TINY}


class _Split(NamedTuple):
    """A node as p pieces for each of its k elements. A number has k = 1."""

    per_element: int  # p
    compute: Callable[[Values], Array]  # gives the shape (p, k, m), or (p, k, 1)


class Pieces:
    """Call it with a formula's values to get every piece, shape (size, m).

    ``owners`` gives, for each piece, the position of the formula that it belongs to.
    """

    def __init__(self, roots: Sequence[tuple[Node, bool]]) -> None:
        self._blocks: list[tuple[_Split, bool]] = []
        owners = [np.zeros(0, int)]
        for upward in (True, False):
            positions = np.flatnonzero([positive == upward for _, positive in roots])
            for group, node in stack_alike([roots[i][0] for i in positions.tolist()]):
                split = _split(node, upward)
                self._blocks.append((split, upward))
                # This repeats the members of a stack for each piece, or one formula throughout.
                owners.append(
                    np.resize(positions[group], split.per_element * (node.extent.size or 1))
                )
        self.owners: Array = np.concatenate(owners)
        self.size = len(self.owners)

    def __call__(self, values: Values) -> Array:
        blocks = []
        with np.errstate(all="ignore"):
            for split, upward in self._blocks:
                block = split.compute(values)
                block = block.reshape(block.shape[0] * block.shape[1], block.shape[2])
                blocks.append(block if upward else -block)
        return _joined(blocks) if blocks else np.zeros((0, 1))


def _split(node: Node, upward: bool, keep_abs: bool = False) -> _Split:
    """``keep_abs`` holds inside a root, a logarithm or a square, which x and -x do not smooth."""
    split = None
    match node:
        case Mapped():
            split = _split_function(node, upward, keep_abs)
        case Reduced() if node.reduction == ("max" if upward else "min"):
            inner = _split(node.operand, upward, keep_abs)
            split = _then(inner, _elements_as_pieces, inner.per_element * node.operand.extent.size)
        case Selected():
            index = np.atleast_1d(node.index)
            split = _then(_split(node.operand, upward, keep_abs), lambda pieces: pieces[:, index])
        case Folded() if node.functions[0] is (np.maximum if upward else np.minimum):
            split = _split_extremum(node, upward, keep_abs)
        case Folded() if node.functions[0] in (np.add, np.subtract):
            split = _split_sum(node, upward, keep_abs)
        case Folded() if node.functions[0] in (np.multiply, np.divide):
            split = _split_product(node, upward, keep_abs)
        case Folded() if node.functions[0] is np.float_power:
            split = _split_power(node, upward, keep_abs)
    return split if split and split.per_element > 1 else _whole(node)


def _split_operand(node: Node, operand: Node, upward: bool, keep_abs: bool) -> _Split:
    split = _split(operand, upward, keep_abs)
    # The pieces of a number pair up with the elements of an array that it is combined with.
    pairs = 0 if operand.extent.size else split.per_element * node.extent.size
    return _whole(operand) if pairs > _MOST_PAIRS else split


def _whole(node: Node) -> _Split:
    size = node.extent.size or 1
    return _Split(1, lambda values: np.asarray(node(values), float).reshape(1, size, -1))


def _then(inner: _Split, function: Callable[[Array], Any], count: int = 0) -> _Split:
    return _Split(count or inner.per_element, lambda values: function(inner.compute(values)))


def _elements_as_pieces(pieces: Array) -> Array:
    return pieces.reshape(pieces.shape[0] * pieces.shape[1], 1, pieces.shape[2])


def _joined(blocks: Sequence[Array]) -> Array:
    shapes = {block.shape[1:] for block in blocks}
    if len(shapes) > 1:
        shape = np.broadcast_shapes(*shapes)
        blocks = [np.broadcast_to(block, (len(block), *shape)) for block in blocks]
    return np.concatenate(blocks)


def _union(splits: Sequence[_Split]) -> _Split:
    count = sum(split.per_element for split in splits)
    return _Split(count, lambda values: _joined([split.compute(values) for split in splits]))


def _split_function(node: Mapped, upward: bool, keep_abs: bool) -> _Split | None:
    function, operand = node.function, node.operand
    if function is np.negative:
        return _then(_split(operand, not upward, keep_abs), function)
    if function in _RISING:
        return _then(_split(operand, upward, keep_abs), function)
    if function in _FLOORS:
        return _above_floor(operand, upward, function, _FLOORS[function])
    if function is np.abs and _is_never_negative(operand):
        return _split(operand, upward, keep_abs)
    if function is not np.abs or not upward or keep_abs:
        return None
    above, below = _split(operand, True), _split(operand, False)
    if above.per_element == below.per_element == 1:
        return _then(above, lambda pieces: np.concatenate([pieces, -pieces]), 2)
    return _union([above, _then(below, np.negative)])


def _above_floor(
    operand: Node, upward: bool, function: Callable[[Array], Any], floor: float
) -> _Split:
    """A function that rises from ``floor`` on, and has no use for arguments below it."""

    def of_raised(pieces: Array) -> Any:
        # log(max(a, b)) is defined although b is negative, so such a piece is raised to the floor.
        # It is never raised above the largest piece, which leaves an undefined formula undefined.
        return function(np.maximum(pieces, np.minimum(pieces.max(axis=0), floor)))

    return _then(_split(operand, upward, keep_abs=True), of_raised if upward else function)


def _split_extremum(node: Folded, upward: bool, keep_abs: bool) -> _Split:
    reduction = "max" if upward else "min"
    operands = [
        Reduced(NUMBER, reduction, stack) if len(group) > 1 else stack
        for group, stack in stack_alike(node.operands)
    ]
    return _union([_split_operand(node, operand, upward, keep_abs) for operand in operands])


def _split_sum(node: Folded, upward: bool, keep_abs: bool) -> _Split:
    is_added = [True, *(function is np.add for function in node.functions)]
    terms = [
        _split_operand(node, operand, upward == added, keep_abs)
        for operand, added in zip(node.operands, is_added, strict=True)
    ]
    count, size = 1, node.extent.size or 1
    for position in sorted(range(len(terms)), key=lambda i: -terms[i].per_element):
        if count > 1 and count * terms[position].per_element * size > _MOST_PAIRS:
            terms[position] = _whole(node.operands[position])
        count *= terms[position].per_element

    def compute(values: Values) -> Array:
        total = terms[0].compute(values)
        for function, term in zip(node.functions, terms[1:], strict=True):
            total = function(total[:, None], term.compute(values))
            total = total.reshape(total.shape[0] * total.shape[1], *total.shape[2:])
        return total

    return _Split(count, compute)


def _split_product(node: Folded, upward: bool, keep_abs: bool) -> _Split | None:
    """A product of one varying factor and constants, each of which has one sign."""
    varying = [i for i, operand in enumerate(node.operands) if not isinstance(operand, Fixed)]
    is_divisor = [False, *(function is np.divide for function in node.functions)]
    if len(varying) > 1 or is_divisor[varying[0]]:
        return None
    for operand, divides in zip(node.operands, is_divisor, strict=True):
        if isinstance(operand, Fixed):
            low, high = np.min(operand.value), np.max(operand.value)
            if low < 0 < high or not np.isfinite([low, high]).all():
                return None
            if divides and low <= 0 <= high:
                return None
            upward ^= bool(low < 0)
    factors: list[Callable[[Values], Any]] = list(node.operands)
    inner = _split_operand(node, node.operands[varying[0]], upward, keep_abs)
    factors[varying[0]] = inner.compute

    def compute(values: Values) -> Any:
        total = factors[0](values)
        for function, factor in zip(node.functions, factors[1:], strict=True):
            total = function(total, factor(values))
        return total

    return _Split(inner.per_element, compute)


def _split_power(node: Folded, upward: bool, keep_abs: bool) -> _Split | None:
    base, exponent = node.operands
    if 0 < (factor := _number(base)) < np.inf:
        inner = _split(exponent, upward == (factor >= 1), keep_abs)
        return _then(inner, partial(np.float_power, factor))
    power = _number(exponent)
    if not 0 < power < np.inf:
        return None

    def raised(pieces: Array) -> Any:
        return np.float_power(pieces, power)

    if power % 2 == 1:
        return _then(_split(base, upward, keep_abs), raised)
    # An even power falls where its base is negative.
    return (
        _above_floor(base, upward, raised, 0.0) if power % 2 or _is_never_negative(base) else None
    )


def _number(node: Node) -> float:
    """The node's value if it is one constant number, else NaN."""
    return float(node.value) if isinstance(node, Fixed) and not node.extent.size else np.nan


def _is_never_negative(node: Node) -> bool:
    match node:
        case Fixed():
            return bool(np.min(node.value) >= 0)
        case Mapped():
            return node.function in (np.abs, np.sqrt, np.exp, np.cosh)
        case Reduced() | Selected():
            return _is_never_negative(node.operand)
        case Folded() if node.functions[0] is np.maximum:
            return any(map(_is_never_negative, node.operands))
        case Folded():
            return node.functions[0] is np.hypot
    return False

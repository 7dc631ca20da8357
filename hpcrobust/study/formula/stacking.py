"""Compute many formulas of one form as one formula of arrays.

``abs(f_0 - 50)``, ``abs(f_1 - 60)``, ... then cost a few calls of numpy in all, not a few each.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.study.formula.nodes import Extent, Fixed, Folded, Mapped, NamedNumber, Node, Values


@dataclass(frozen=True, eq=False)
class Gathered(Node):
    """An array made of named numbers."""

    names: tuple[str, ...]

    def __call__(self, values: Values) -> Array:
        numbers = [values[name] for name in self.names]
        try:
            array = np.array(numbers, float)
        except ValueError:  # some have a batch and some do not
            array = np.array(np.broadcast_arrays(*numbers), float)
        return array.reshape(len(numbers), -1)


def stack_alike(nodes: Sequence[Node]) -> list[tuple[list[int], Node]]:
    """The nodes in groups of one form: their positions, and one node that computes them.

    That node has an element for each member, unless the group has only one.
    """
    groups: dict[Hashable, list[int]] = {}
    for position, node in enumerate(nodes):
        # Without a name in it, a stack would have nothing to give it a length.
        form = position if isinstance(node, Fixed) else _form(node)
        groups.setdefault(position if form is None else form, []).append(position)
    return [
        (group, _stack([nodes[i] for i in group]) if len(group) > 1 else nodes[group[0]])
        for group in groups.values()
    ]


def _form(node: Node) -> Hashable | None:
    """A key that is equal for nodes that can be stacked. None for any that involves an array."""
    if node.extent.size:
        return None
    match node:
        case Fixed():
            # The sign of a factor decides how a formula splits into pieces.
            return ("fixed", float(np.sign(node.value)))
        case NamedNumber(default=None):
            return "name"
        case Mapped():
            inner = _form(node.operand)
            return None if inner is None else (node.function, inner)
        case Folded():
            forms = tuple(map(_form, node.operands))
            # The constant base or exponent of a power decides its pieces, so it must be equal.
            is_power = node.functions == (np.float_power,)
            exact = tuple(o.value for o in node.operands if is_power and isinstance(o, Fixed))
            return None if None in forms else (node.functions, forms, exact)
    return None


def _stack(nodes: Sequence[Any]) -> Node:
    first, extent = nodes[0], Extent(len(nodes))
    if isinstance(first, Fixed):
        column = np.array([[node.value] for node in nodes])
        return first if (column == first.value).all() else Fixed(extent, column)
    if isinstance(first, NamedNumber):
        return Gathered(extent, tuple(node.name for node in nodes))
    if isinstance(first, Mapped):
        return Mapped(extent, first.function, _stack([node.operand for node in nodes]))
    columns = zip(*(node.operands for node in nodes), strict=True)
    return Folded(extent, first.functions, tuple(map(_stack, columns)))

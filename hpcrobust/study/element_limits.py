"""The constant limits that a study's constraints put on an output, for drawing them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.study.formula import nodes
from hpcrobust.study.study import Study

# The inverses of rising functions.
_INVERSES: dict[np.ufunc, Callable[[Array], Any]] = {
    np.positive: np.positive,
    np.exp: np.log,
    np.log: np.exp,
    np.log2: np.exp2,
    np.log10: partial(np.float_power, 10),
    np.sqrt: lambda limit: limit * np.abs(limit),
}
_OPPOSITES: dict[np.ufunc, np.ufunc] = {
    np.add: np.subtract,
    np.subtract: np.add,
    np.multiply: np.divide,
    np.divide: np.multiply,
}


def element_limits(study: Study, label: str, size: int = 0) -> tuple[Array, Array]:
    """The lower and upper limit on each element of an output; -inf and inf where there is none.

    A constraint counts if it comes down to comparing elements with constants, as
    ``abs(r - 50) <= 2`` and ``max(r[wavelength <= 600]) <= 1`` do. A number has one element.
    The limits of a complex output are on its magnitude.
    """
    found = _LimitFinder(label, size or study.shapes[label] or 1)
    with np.errstate(all="ignore"):
        for constraint in study.objective.constraints:
            found.impose(constraint.violation.root, np.zeros(1), is_upper=True)
    return found.lower, found.upper


def _is_complex_output(node: nodes.Node) -> bool:
    is_part = isinstance(node, nodes.Selected) and _is_complex_output(node.operand)
    return is_part or isinstance(node, nodes.Paired)


class _LimitFinder:
    """Carries a limit on a formula down to the output, by undoing one step after another."""

    def __init__(self, label: str, size: int) -> None:
        self._label = label
        self.lower, self.upper = np.full(size, -np.inf), np.full(size, np.inf)

    def impose(self, node: nodes.Node, limit: Array, is_upper: bool) -> None:
        """``limit`` has one entry for all elements, or one for each. NaN stands for no limit."""
        tighter = np.fmin if is_upper else np.fmax
        if not node.extent.size:
            limit = tighter.reduce(limit, keepdims=True)
        match node:
            case nodes.NamedArray() | nodes.NamedNumber() if node.name == self._label:
                side = self.upper if is_upper else self.lower
                tighter(side, limit, out=side)
            case nodes.Opaque() if node.function is np.abs and _is_complex_output(node.operand):
                self.impose(node.operand, limit, is_upper)
            case nodes.Paired():
                self.impose(node.parts, limit, is_upper)
            case nodes.Selected():
                spread = np.full(node.operand.extent.size, np.nan)
                spread[np.atleast_1d(node.index)] = limit
                self.impose(node.operand, spread, is_upper)
            case nodes.Reduced() if node.reduction == ("max" if is_upper else "min"):
                self.impose(node.operand, limit, is_upper)
            case nodes.Mapped() if node.function in _INVERSES:
                self.impose(node.operand, _INVERSES[node.function](limit), is_upper)
            case nodes.Mapped() if node.function is np.negative:
                self.impose(node.operand, -limit, not is_upper)
            case nodes.Mapped() if node.function is np.abs and is_upper:
                self.impose(node.operand, limit, True)
                self.impose(node.operand, -limit, False)
            case nodes.Folded() if node.functions[0] is (np.maximum if is_upper else np.minimum):
                for operand in node.operands:
                    self.impose(operand, limit, is_upper)
            case nodes.Folded() if node.functions[0] in _OPPOSITES:
                self._undo_arithmetic(node, limit, is_upper)

    def _undo_arithmetic(self, node: nodes.Folded, limit: Array, is_upper: bool) -> None:
        is_sum = node.functions[0] in (np.add, np.subtract)
        steps = zip(
            (np.add if is_sum else np.multiply, *node.functions), node.operands, strict=True
        )
        varying, sign = [], np.ones(1)
        for function, operand in steps:
            if isinstance(operand, nodes.Fixed):
                limit = _OPPOSITES[function](limit, np.ravel(operand.value))
                sign = sign if is_sum else sign * np.sign(np.ravel(operand.value))
            else:
                varying.append((function, operand))
        (function, operand), *others = varying
        if others or function is np.divide:
            return
        if function is np.subtract:
            limit, sign = -limit, -sign
        for kept, direction in ((sign > 0, is_upper), (sign < 0, not is_upper)):
            if kept.any():
                self.impose(operand, np.where(kept, limit, np.nan), direction)

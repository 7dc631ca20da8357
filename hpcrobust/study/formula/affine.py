"""Recognise formulas that are a weighted sum, whose slopes and errors are then exact."""

from typing import Any

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.study.formula.formula import Formula
from hpcrobust.study.formula.nodes import Fixed, Folded, Mapped, NamedNumber, Node


class _NotAffineError(Exception):
    pass


class _Sum:
    """Stands in for a value while a formula runs: coefficients, then a constant."""

    def __init__(self, terms: Array) -> None:
        self.terms = terms

    def __array_ufunc__(self, function: Any, _method: str, *operands: Any) -> "_Sum":
        varies = [isinstance(operand, _Sum) for operand in operands]
        if function in (np.add, np.subtract, np.negative, np.positive):
            return _Sum(function(*(_terms(operand, len(self.terms)) for operand in operands)))
        if (function is np.multiply and not all(varies)) or (
            function is np.divide and not varies[1]
        ):
            return _Sum(function(*(getattr(operand, "terms", operand) for operand in operands)))
        raise _NotAffineError


def _terms(value: Any, size: int) -> Array:
    return value.terms if isinstance(value, _Sum) else np.append(np.zeros(size - 1), value)


def _is_scalar_arithmetic(node: Node) -> bool:
    """Whether no array varies on the way to the node. A ``_Sum`` can stand only for a number."""
    match node:
        case Mapped():
            return _is_scalar_arithmetic(node.operand)
        case Folded():
            return all(map(_is_scalar_arithmetic, node.operands))
    return isinstance(node, Fixed | NamedNumber) and not node.extent.size


def affine_terms(formula: Formula, names: list[str], constants: dict[str, float]) -> Array | None:
    """The coefficient of each name and then the constant, or None for any other formula."""
    if not _is_scalar_arithmetic(formula.root):
        return None
    basis = np.eye(len(names) + 1)
    values = {name: _Sum(row) for name, row in zip(names, basis, strict=False)}
    try:
        terms = _terms(formula(constants | values), len(basis))
    except _NotAffineError:
        return None
    return terms if np.isfinite(terms).all() else None

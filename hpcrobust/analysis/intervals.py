"""The values that a formula can take, by interval arithmetic. No error band may leave them.

An interval holds every value, but may be wider than need be: each use of a name counts on its own,
and the elements of an array share one interval.
"""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.optimize.problem.quantities import Quantity
from hpcrobust.study.formula.nodes import (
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

Interval: TypeAlias = tuple[float, float]

_UNBOUNDED: Interval = (-math.inf, math.inf)
_POSITIVE: Interval = (0.0, math.inf)
_UNIT: Interval = (-1.0, 1.0)
# The functions that are monotone on their domain, and that domain.
_DOMAINS: dict[np.ufunc, Interval] = {
    **dict.fromkeys([np.positive, np.negative, np.radians, np.degrees], _UNBOUNDED),
    **dict.fromkeys([np.exp, np.sinh, np.tanh, np.arctan, np.floor, np.ceil, np.sign], _UNBOUNDED),
    **dict.fromkeys([np.sqrt, np.log, np.log2, np.log10], _POSITIVE),
    **dict.fromkeys([np.arcsin, np.arccos], _UNIT),
}


def quantity_interval(problem: RobustProblem, quantity: Quantity) -> Interval:
    """Of a cost or a violation in one build, given the outputs' ``bounds``."""
    low, high = interval_of(quantity.formula.root, _known_intervals(problem))
    return (low, high) if quantity.sign > 0 else (-high, -low)


def interval_of(node: Node, known: Mapping[str, Interval]) -> Interval:
    """A name that is not ``known`` may have any value."""
    with np.errstate(all="ignore"):
        match node:
            case Fixed():
                return _hull(node.value)
            case NamedNumber() | NamedArray():
                return known.get(node.name, _UNBOUNDED)
            case Selected() | Interpolated():
                return interval_of(node.operand, known)
            case Reduced():
                each = interval_of(node.operand, known)
                if node.reduction == "sum":
                    return _hull(np.multiply(each, node.operand.extent.size))
                return _sizes(each) if node.reduction == "rms" else each
            case Mapped():
                return _of_one(node.function, interval_of(node.operand, known))
            case Folded():
                total, *others = (interval_of(operand, known) for operand in node.operands)
                for function, other in zip(node.functions, others, strict=True):
                    total = _of_two(function, total, other)
                return total
    return _UNBOUNDED


def _known_intervals(problem: RobustProblem) -> dict[str, Interval]:
    study, space = problem.study, problem.space
    known = {
        use.label(output): rule.bounds
        for component in study.components.values()
        for output, rule in component.simulator.outputs.items()
        for use in component.uses
        if rule.bounds
    }
    if space.is_normal.any():
        return known | {name: variable.range for name, variable in study.tuned.items()}
    return known | dict(zip(space.names, zip(*space.reach(1.0), strict=True), strict=True))


def _of_one(function: np.ufunc, operand: Interval) -> Interval:
    if function in _DOMAINS:
        return _hull(function(np.clip(operand, *_DOMAINS[function])))
    if function in (np.abs, np.cosh):
        return _hull(function(_sizes(operand)))
    return _UNIT if function in (np.sin, np.cos) else _UNBOUNDED


def _of_two(function: np.ufunc, left: Interval, right: Interval) -> Interval:
    """Each case is brought to where the function is monotone in both, and so extreme at corners."""
    if function is np.arctan2:
        return -math.pi, math.pi
    if function is np.divide and right[0] < 0 <= right[1]:
        return _UNBOUNDED
    if function is np.hypot:
        left, right = _sizes(left), _sizes(right)
    if function is np.float_power and left[0] < 0:
        power = right[0]
        if power != right[1] or (power < 0 and power % 2 == 1):
            return _UNBOUNDED
        if power % 2 == 0:
            left = _sizes(left)
        elif power % 2 != 1:
            left = _hull(np.maximum(left, 0))
    return _hull(function.outer(left, right))


def _sizes(interval: Interval) -> Interval:
    """The interval of the absolute value."""
    low, high = interval
    return max(low, -high, 0.0), max(-low, high)


def _hull(values: Any) -> Interval:
    """Undefined values, such as 0 * inf, are left out: the other corners reach as far."""
    defined = np.extract(~np.isnan(values), values)
    # Adding 0 turns -0 into 0, by which a division keeps its sign.
    return (float(defined.min()) + 0.0, float(defined.max()) + 0.0) if defined.size else _UNBOUNDED

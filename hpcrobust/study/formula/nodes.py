"""The steps that compute a formula, each of which knows the shape of its result.

A number has the shape () or (m,), for a batch of m. An array of k elements has (k, m) or (k, 1),
so numpy's broadcasting combines the two element by element.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.study.formula.functions import REDUCTIONS

Values = Mapping[str, Any]


class Extent(NamedTuple):
    """How long a value is, and where on an axis its elements lie."""

    size: int = 0  # 0 for a number
    axis: str | None = None
    points: tuple[float, ...] = ()


NUMBER = Extent()


@dataclass(frozen=True, eq=False)
class Node:
    """One step. Calling it with the values of the names gives its result."""

    extent: Extent
    is_complex: bool = field(init=False)

    def __call__(self, values: Values) -> Any:
        raise NotImplementedError

    def __post_init__(self) -> None:
        object.__setattr__(self, "is_complex", self._gives_complex())

    def _gives_complex(self) -> bool:
        parts = (x for v in vars(self).values() for x in (v if type(v) is tuple else [v]))
        return any(part.is_complex for part in parts if isinstance(part, Node))


@dataclass(frozen=True, eq=False)
class Fixed(Node):
    """A value that is known when the study is read."""

    value: Any

    def __call__(self, values: Values) -> Any:
        return self.value

    def _gives_complex(self) -> bool:
        return np.iscomplexobj(self.value)


@dataclass(frozen=True, eq=False)
class NamedNumber(Node):
    """A variable, or an output that is a number."""

    name: str
    default: float | None = None  # pi or e, for as long as the name may still get another meaning

    def __call__(self, values: Values) -> Any:
        return values[self.name] if self.default is None else values.get(self.name, self.default)


@dataclass(frozen=True, eq=False)
class NamedArray(Node):
    """An array that a solver or the [system] function gives."""

    name: str

    def __call__(self, values: Values) -> Array:
        array = np.asarray(values[self.name], float)
        size = self.extent.size
        if array.shape[:1] != (size,) or array.ndim > 2:
            raise ValueError(f"'{self.name}' has the shape {array.shape}, not {size} elements")
        return array if array.ndim == 2 else array[:, None]


@dataclass(frozen=True, eq=False)
class Paired(Node):
    """A complex number or array, from an array of its real parts and then its imaginary ones."""

    parts: Node

    def _gives_complex(self) -> bool:
        return True

    def __call__(self, values: Values) -> Any:
        real, imaginary = np.split(self.parts(values), 2)
        return (real + 1j * imaginary)[slice(None) if self.extent.size else 0]


@dataclass(frozen=True, eq=False)
class Opaque(Node):
    """A real function, of an operand that may be complex. No other code looks inside it."""

    function: Callable[[Any], Any]
    operand: Node

    def _gives_complex(self) -> bool:
        return False

    def __call__(self, values: Values) -> Any:
        return self.function(self.operand(values))


@dataclass(frozen=True, eq=False)
class Chosen(Node):
    """One of two operands, element by element, as a condition is 1 or 0. It may be undefined."""

    condition: Node
    operands: tuple[Node, Node]

    def __call__(self, values: Values) -> Any:
        holds = self.condition(values)
        chosen = np.where(holds, *(operand(values) for operand in self.operands))
        return np.where(np.isnan(holds), np.nan, chosen)


@dataclass(frozen=True, eq=False)
class Mapped(Node):
    """A function of one operand, element by element."""

    function: np.ufunc
    operand: Node

    def __call__(self, values: Values) -> Any:
        return self.function(self.operand(values))


@dataclass(frozen=True, eq=False)
class Folded(Node):
    """Operands combined from left to right, element by element: ``a - b + c``, ``max(a, b)``."""

    functions: tuple[np.ufunc, ...]  # one fewer than the operands
    operands: tuple[Node, ...]

    def __call__(self, values: Values) -> Any:
        total = self.operands[0](values)
        for function, operand in zip(self.functions, self.operands[1:], strict=True):
            total = function(total, operand(values))
        return total


@dataclass(frozen=True, eq=False)
class Reduced(Node):
    """One number from all the elements of an array."""

    reduction: str
    operand: Node

    def __call__(self, values: Values) -> Any:
        return REDUCTIONS[self.reduction](self.operand(values))


@dataclass(frozen=True, eq=False)
class Selected(Node):
    """One element of an array, or several."""

    index: int | Array
    operand: Node

    def __call__(self, values: Values) -> Any:
        return self.operand(values)[self.index]


@dataclass(frozen=True, eq=False)
class Interpolated(Node):
    """An array between its points, on straight lines. Beyond its ends it is undefined."""

    knots: Array  # the array's points in rising order, as logarithms if ``is_log``
    is_log: bool
    operand: Node  # in the order of the knots
    place: Node

    def __call__(self, values: Values) -> Any:
        array, place = self.operand(values), np.atleast_1d(self.place(values))
        place = np.log(place) if self.is_log else place
        left = np.clip(np.searchsorted(self.knots, place) - 1, 0, len(self.knots) - 2)
        share = (place - self.knots[left]) / (self.knots[left + 1] - self.knots[left])
        batch = np.arange(array.shape[1])
        between = (1 - share) * array[left, batch] + share * array[left + 1, batch]
        return np.where((share >= 0) & (share <= 1), between, np.nan)

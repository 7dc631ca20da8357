"""The keys that both kinds of variable use."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator, PlainValidator

from hpcrobust.study.table import Number, Table


class ErrorSize(NamedTuple):
    """A tolerance or standard deviation: in the variable's units, or a share of its value."""

    amount: float
    relative: bool

    def at(self, value: float) -> float:
        """The size, in the variable's units, when the design is ``value``."""
        return self.amount * abs(value) if self.relative else self.amount

    def __str__(self) -> str:
        return f"{100 * self.amount:g}%" if self.relative else f"{self.amount:g}"


def _parse_error_size(value: Any) -> ErrorSize | None:
    text = str(value).strip().removeprefix("±")
    relative = text.endswith("%")
    try:
        amount = float(text.removesuffix("%")) / (100 if relative else 1)
    except ValueError:
        amount = math.nan
    if not 0 <= amount < (1 if relative else math.inf):
        raise ValueError(f'should be a positive number or a share such as "5%", not {value!r}')
    return ErrorSize(amount, relative) if amount else None


def check_pair(value: Any) -> Any:
    """Refuse anything but [low, high]."""
    if isinstance(value, str | Mapping) or not hasattr(value, "__len__") or len(value) != 2:
        raise ValueError(f"should be two numbers, [low, high], not {value!r}")
    return tuple(value)


def _check_order(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] == ends[1]:
        raise ValueError("low equals high: a fixed value belongs under [constants]")
    if ends[0] > ends[1]:
        raise ValueError(f"low must be below high: write [{ends[1]:g}, {ends[0]:g}]")
    if not math.isfinite(ends[1] - ends[0]):
        raise ValueError("is too wide to compute with")
    return ends


Range = Annotated[tuple[Number, Number], BeforeValidator(check_pair), AfterValidator(_check_order)]
Error = Annotated[ErrorSize | None, PlainValidator(_parse_error_size)]


class Variable(Table):
    """What design and uncertain variables have in common."""

    unit: str = ""

    @classmethod
    def expand_shorthand(cls, data: Any) -> Any:
        if isinstance(data, int | float | str):
            raise ValueError("should be [low, high]; a fixed value belongs under [constants]")
        return data if isinstance(data, Mapping) else {"range": data}

"""The points at which an array output is given, such as wavelengths: the [axes] table."""

from collections.abc import Mapping
from decimal import Context, Decimal, localcontext
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from hpcrobust.study.limits import MAX_ELEMENTS
from hpcrobust.study.table import Integer, KeyMistakeError, Number, Scale, Table
from hpcrobust.study.variables import Range

# Enough that the error of 10,000 steps stays far below that of one float.
_DIGITS = 40


class Axis(Table):
    """``count`` points across ``range``, or else ``values``, which rise or fall."""

    range: Range | None = None
    count: Annotated[Integer, Field(ge=2, le=MAX_ELEMENTS)] | None = None
    values: Annotated[tuple[Number, ...], Field(min_length=1)] | None = None
    scale: Scale = "linear"
    unit: str = ""

    @classmethod
    def expand_shorthand(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            raise ValueError("should be { range = [low, high], count = ... } or { values = [...] }")
        return data

    @cached_property
    def points(self) -> tuple[float, ...]:
        if self.values:
            return self.values
        assert self.range and self.count
        # Decimal arithmetic gives 0.3 and 1000 rather than their neighbours among the floats, and
        # the same points on every machine.
        with localcontext(Context(prec=_DIGITS)):
            low, high = (Decimal(repr(end)) for end in self.range)
            steps = self.count - 1
            if self.scale == "log":
                ratio = (high / low) ** (Decimal(1) / steps)
                return tuple(float(low * ratio**i) for i in range(self.count))
            return tuple(float((low * (steps - i) + high * i) / steps) for i in range(self.count))

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = self.values or self.range
        if not given or (self.values and (self.range or self.count)):
            raise ValueError("give either range and count, or values")
        if self.range and not self.count:
            raise KeyMistakeError("count", "is missing: say how many points span the range")
        if len(given) > MAX_ELEMENTS:
            raise KeyMistakeError("values", f"{len(given)} points, and the limit is {MAX_ELEMENTS}")
        if self.scale == "log" and min(given) <= 0:
            raise KeyMistakeError("scale", "a log scale needs points above 0")
        rises = self.points[-1] >= self.points[0]
        for before, after in pairwise(self.points):
            if after == before or (after > before) != rises:
                if self.range:
                    raise KeyMistakeError("count", "is too large for so narrow a range")
                problem = f"should rise or fall throughout, but {after!r} follows {before!r}"
                raise KeyMistakeError("values", problem)
        return self

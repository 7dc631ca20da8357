"""What the engineer chooses, and what varies by itself."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from hpcrobust.study.table import KeyMistakeError, Number, Table, one_of

# A step that equals the range but for this share of it still fits.
_ROUNDING = 1e-9


class ErrorSize(NamedTuple):
    """A tolerance or standard deviation: in the variable's units, or a share of its value."""

    amount: float
    relative: bool

    def at(self, value: float) -> float:
        """The size, in the variable's units, when the design is ``value``."""
        return self.amount * abs(value) if self.relative else self.amount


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
_Error = Annotated[ErrorSize | None, PlainValidator(_parse_error_size)]


class _Variable(Table):
    unit: str = ""

    @classmethod
    def expand_shorthand(cls, data: Any) -> Any:
        if isinstance(data, int | float | str):
            raise ValueError("should be [low, high]; a fixed value belongs under [constants]")
        return data if isinstance(data, Mapping) else {"range": data}


class DesignVariable(_Variable):
    """A value to choose within ``range``, which may come out with an error."""

    range: Range
    tolerance: _Error = None
    sd: _Error = None
    scale: Annotated[Literal["linear", "log"], one_of("linear", "log")] = "linear"
    step: Annotated[Number, Field(gt=0)] | None = None

    @property
    def error(self) -> ErrorSize | None:
        """The tolerance or the standard deviation, whichever is given."""
        return self.tolerance or self.sd

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, high = self.range
        if self.tolerance and self.sd:
            raise KeyMistakeError("sd", "give either tolerance (bounded) or sd (normal), not both")
        if self.scale == "log" and low <= 0:
            raise KeyMistakeError("scale", "a log scale needs a range above 0")
        if self.scale == "log" and self.tolerance and self.tolerance.at(low) >= low:
            problem = 'reaches 0 on a log scale; write a share, such as "5%", or raise the range'
            raise KeyMistakeError("tolerance", problem)
        if self.step and self.step > (high - low) * (1 + _ROUNDING):
            raise KeyMistakeError("step", "is wider than the range, which leaves nothing to choose")
        return self


class UncertainVariable(_Variable):
    """A bounded or normal value: a solver input, or else a shift of design variables."""

    range: Range | None = None
    mean: Number | None = None
    sd: Annotated[Number, Field(gt=0)] | None = None
    shifts: dict[str, Number] = Field(default_factory=dict)

    @property
    def nominal(self) -> float:
        """The middle of the range, or the mean."""
        return sum(self.range) / 2 if self.range else self.mean or 0.0

    @property
    def spread(self) -> float:
        """Half of the range, or the standard deviation."""
        return (self.range[1] - self.range[0]) / 2 if self.range else self.sd or 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        bounded = self.range and self.mean is None and self.sd is None
        normal = not self.range and self.sd and (self.mean is not None or self.shifts)
        if not (bounded or normal):
            raise ValueError("give either range = [low, high], or both mean and sd")
        return self

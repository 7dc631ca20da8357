"""What the engineer chooses."""

import math
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from hpcrobust.study.limits import MAX_VARIABLES_WITH_GRADIENTS
from hpcrobust.study.table import Count, KeyMistakeError, Number, Scale
from hpcrobust.study.variables.base import Error, ErrorSize, Range, Variable
from hpcrobust.study.variables.choices import (
    Choice,
    OneChoice,
    Series,
    describe_choices,
    series_values,
    spell,
)
from hpcrobust.study.variables.scaled import Scaled

# A value that misses a step, a choice or the end of a range by this share of it still fits.
_ROUNDING = 1e-9
# Choices that span at least this factor may be searched on a log scale without being told to.
_LEAST_LOG_SPAN = 10
_KINDS = ("range", "choices", "value")


class DesignVariable(Variable):
    """A value to choose from ``range`` or ``choices``, or a fixed ``value``. It may come out with
    an error.

    Without a range of its own, ``range`` spans its choices, and for text their positions.
    """

    range: Range = (0.0, 0.0)
    value: OneChoice | None = None
    series: Series | None = None
    start: OneChoice | None = None
    tolerance: Error = None
    sd: Error = None
    scale: Scale = "linear"
    step: Annotated[Number, Field(gt=0)] | None = None
    size: Annotated[Count, Field(le=MAX_VARIABLES_WITH_GRADIENTS)] | None = None  # of a vector

    @cached_property
    def levels(self) -> tuple[Choice, ...] | None:
        if self.series:
            return series_values(self.series, *self.range)
        if self.value is not None:
            return (self.value,)
        return self.listed()

    @property
    def is_fixed(self) -> bool:
        return len(self.levels or ()) == 1

    @property
    def is_count(self) -> bool:
        if self.error:
            return False
        return self.step % 1 == self.range[0] % 1 == 0 if self.step else super().is_count

    @property
    def error(self) -> ErrorSize | None:
        """The tolerance, or else the standard deviation."""
        return self.tolerance or self.sd

    @property
    def is_unbounded(self) -> bool:
        return bool(self.sd and not self.tolerance)

    @property
    def cut(self) -> float:
        """At how many standard deviations a normal error is cut off, or 0 for any other error."""
        return self.tolerance.amount / self.sd.amount if self.tolerance and self.sd else 0.0

    def describe(self) -> str:
        """The values that it may take, in words."""
        if self.levels and not self.series:
            return "fixed at " * self.is_fixed + describe_choices(self.levels)
        steps = f" in steps of {self.step:g}" if self.step else ""
        series = f" in the {self.series} series" if self.series else ""
        return "{:.10g} to {:.10g}".format(*self.range) + steps + series

    def describe_error(self) -> str:
        """Its error in words, or nothing."""
        parts = [f"normal, sd {self.sd}"] * bool(self.sd)
        sign = "" if self.tolerance and self.tolerance.centre else "± "
        return ", within ".join(parts + [f"{sign}{self.tolerance}"] * bool(self.tolerance))

    def nearest(self, number: float) -> float:
        """The nearest allowed number, as the short decimal that a person would write."""
        low, high = self.range
        if self.levels:
            return min(self.numbers, key=lambda level: abs(level - number))
        if self.step:
            count = round((min(max(number, low), high) - low) / self.step)
            count = min(count, int((high - low) / self.step + _ROUNDING))
            number = round(low + count * self.step, self.decimals)
        return float(min(max(number, low), high))

    @property
    def decimals(self) -> int:
        """How many of them tell a stepped variable's values apart, with plenty to spare."""
        return 10 - math.floor(math.log10(self.step or 1.0))

    def check_value(self, given: Any) -> float:
        """The number that stands for an allowed value, or ``ValueError`` that says what is."""
        number = self.to_number(given)
        nearest = self.nearest(number)
        size = abs(nearest) if self.levels else self.step or self.range[1] - self.range[0]
        if abs(nearest - number) > _ROUNDING * size:
            hint = f". The nearest is {spell(nearest)}" if self.series or self.step else ""
            raise ValueError(f"{spell(number)} is not allowed: it is {self.describe()}{hint}")
        return nearest

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_keys()
        # The table is frozen, but these two follow from its other keys.
        if "range" not in self.model_fields_set:
            vars(self)["range"] = (self.numbers[0], self.numbers[-1])
        if "scale" not in self.model_fields_set and self._suits_log_scale():
            vars(self)["scale"] = "log"
        low, high = self.range
        if self.sd and self.sd.centre:
            raise KeyMistakeError("sd", "is one number; only a tolerance has two sides")
        if (
            self.tolerance
            and self.sd
            and (
                self.tolerance.centre
                or any(isinstance(each.amount, Scaled) for each in (self.tolerance, self.sd))
            )
        ):
            raise KeyMistakeError("sd", "goes with a tolerance only if both are one plain number")
        if self.tolerance and self.sd and self.tolerance.relative != self.sd.relative:
            problem = 'write sd and tolerance alike: both as numbers, or both as shares like "5%"'
            raise KeyMistakeError("sd", problem)
        if self.scale == "log" and low <= 0:
            raise KeyMistakeError("scale", "a log scale needs a range above 0")
        if self.scale == "log" and self.tolerance and self.tolerance.lowest(low) <= 0:
            problem = 'reaches 0 on a log scale; write a share, such as "5%", or raise the range'
            raise KeyMistakeError("tolerance", problem)
        if self.step and self.step > (high - low) * (1 + _ROUNDING):
            raise KeyMistakeError("step", "is wider than the range, which leaves nothing to choose")
        if self.start is not None:
            try:
                self.check_value(self.start)
            except ValueError as error:
                raise KeyMistakeError("start", str(error)) from None
        return self

    def _check_keys(self) -> None:
        given = [key for key in _KINDS if key in self.given]
        if not given:
            raise KeyMistakeError("range", "is missing. Give range, choices or value")
        if len(given) > 1:
            hint = ". For the design in hand, write start" * ("value" in given)
            raise KeyMistakeError(given[1], f"give either {given[0]} or {given[1]}, not both{hint}")
        for key in sorted(self.given & {"series", "step"}) if given != ["range"] else ():
            raise KeyMistakeError(key, f"needs a range, in place of {given[0]}")
        if self.series and self.step:
            raise KeyMistakeError("step", "give either series or step, not both")
        if self.series and self.range[0] <= 0:
            raise KeyMistakeError("series", "needs a range above 0")
        if self.series and not self.levels:
            raise KeyMistakeError("series", "has no value in the range")
        for key in sorted(self.given & {"tolerance", "sd", "scale"}) if self.is_text else ():
            raise KeyMistakeError(key, "is for numbers, and this variable is text")

    def _suits_log_scale(self) -> bool:
        """Whether it is a series, or a list that is spread more evenly on a log scale."""
        low, high = self.range
        if not self.levels or low <= 0 or (self.error and self.error.lowest(low) <= 0):
            return False
        if self.series or high < _LEAST_LOG_SPAN * low:
            return bool(self.series)
        pairs = list(pairwise(self.numbers))
        widest = max(b - a for a, b in pairs) / (high - low)
        return max(math.log(b / a) for a, b in pairs) / math.log(high / low) < widest

"""What the engineer chooses."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hpcrobust.study.table import KeyMistakeError, Number, one_of
from hpcrobust.study.variables.base import Error, ErrorSize, Range, Variable

# A step that equals the range but for this share of it still fits.
_ROUNDING = 1e-9


class DesignVariable(Variable):
    """A value to choose within ``range``, which may come out with an error."""

    range: Range
    tolerance: Error = None
    sd: Error = None
    scale: Annotated[Literal["linear", "log"], one_of("linear", "log")] = "linear"
    step: Annotated[Number, Field(gt=0)] | None = None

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
        steps = f" in steps of {self.step:g}" if self.step else ""
        return "{:.10g} to {:.10g}".format(*self.range) + steps

    def describe_error(self) -> str:
        """Its error in words, or nothing."""
        parts = [f"normal, sd {self.sd}"] * bool(self.sd)
        return ", within ".join(parts + [f"± {self.tolerance}"] * bool(self.tolerance))

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, high = self.range
        if self.tolerance and self.sd and self.tolerance.relative != self.sd.relative:
            problem = (
                'write sd and tolerance alike: both as numbers, or both as shares such as "5%"'
            )
            raise KeyMistakeError("sd", problem)
        if self.scale == "log" and low <= 0:
            raise KeyMistakeError("scale", "a log scale needs a range above 0")
        if self.scale == "log" and self.tolerance and self.tolerance.at(low) >= low:
            problem = 'reaches 0 on a log scale; write a share, such as "5%", or raise the range'
            raise KeyMistakeError("tolerance", problem)
        if self.step and self.step > (high - low) * (1 + _ROUNDING):
            raise KeyMistakeError("step", "is wider than the range, which leaves nothing to choose")
        return self

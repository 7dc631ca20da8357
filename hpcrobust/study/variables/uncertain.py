"""What varies by itself."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hpcrobust.study.table import KeyMistakeError, Number, one_of
from hpcrobust.study.variables.base import Range, Variable

_Positive = Annotated[Number, Field(gt=0)]
# Outside these ratios of sd to mean, the shape of a lognormal or a Weibull cannot be computed well.
_LEAST_VARIATION, _MOST_VARIATION = 1e-6, 10.0


class UncertainVariable(Variable):
    """A value in a range or from a distribution: a solver input, or else a shift of design
    variables. ``mean`` and ``sd`` are those of the value itself, whatever its distribution."""

    range: Range | None = None
    distribution: Annotated[
        Literal["normal", "lognormal", "gumbel", "weibull"],
        one_of("normal", "lognormal", "gumbel", "weibull"),
    ] = "normal"
    mean: Number | None = None
    sd: _Positive | None = None
    tolerance: _Positive | None = None
    shifts: dict[str, Number] = Field(default_factory=dict)

    @property
    def nominal(self) -> float:
        """The middle of the range, or the mean."""
        return sum(self.range) / 2 if self.range else self.mean or 0.0

    @property
    def spread(self) -> float:
        """Half of the range if it is bounded, or else the standard deviation."""
        if self.range:
            return (self.range[1] - self.range[0]) / 2
        return self.tolerance or self.sd or 0.0

    @property
    def is_unbounded(self) -> bool:
        return bool(self.sd and not self.tolerance)

    @property
    def cut(self) -> float:
        """At how many standard deviations a normal value is cut off, or 0 for any other."""
        return self.tolerance / self.sd if self.tolerance and self.sd else 0.0

    def describe(self) -> str:
        """The values that it takes, in words."""
        if self.range:
            return "{:.10g} to {:.10g}".format(*self.range)
        cut = f", within ± {self.tolerance:g}" if self.tolerance else ""
        return f"{self.distribution}, mean {self.nominal:.10g}, sd {self.sd:g}{cut}"

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = {key for key in self.model_fields_set if getattr(self, key) is not None}
        bounded = self.range and not given & {"mean", "sd", "tolerance", "distribution"}
        random = not self.range and self.sd and (self.mean is not None or self.shifts)
        if not (bounded or random):
            hint = ". To cut a normal off, add tolerance to those" * bool(self.range and self.sd)
            raise ValueError(f"give either range = [low, high], or both mean and sd{hint}")
        if self.tolerance and self.distribution != "normal":
            raise KeyMistakeError("tolerance", "cuts off only a normal distribution; leave it out")
        if self.distribution in ("lognormal", "weibull"):
            if self.nominal <= 0:
                problem = f"should be above 0, as every {self.distribution} value is"
                raise KeyMistakeError("mean", f"{problem}. It is the mean of the value itself")
            if not _LEAST_VARIATION <= self.spread / self.nominal <= _MOST_VARIATION:
                limits = f"{_LEAST_VARIATION:g} and {_MOST_VARIATION:g}"
                raise KeyMistakeError("sd", f"should be between {limits} times the mean")
        return self

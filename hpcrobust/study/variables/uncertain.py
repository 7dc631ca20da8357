"""What varies by itself."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from hpcrobust.study.table import KeyMistakeError, Number, one_of
from hpcrobust.study.variables.base import Range, Variable
from hpcrobust.study.variables.choices import describe_choices, spell
from hpcrobust.study.variables.scaled import OR_FORMULA, Scaled

_Positive = Annotated[Number, Field(gt=0)]
# Outside these ratios of sd to mean, the shape of a lognormal or a Weibull cannot be computed well.
_LEAST_VARIATION, _MOST_VARIATION = 1e-6, 10.0


def _only_column(columns: Any) -> Any:
    return next(iter(columns.values()), ()) if isinstance(columns, dict) else columns


class UncertainVariable(Variable):
    """A value from a range, a list, a table or a distribution: a solver input, or else a shift of
    design variables.

    ``mean`` and ``sd`` are those of the value itself, whatever its distribution."""

    range: Range | None = None
    distribution: Annotated[
        Literal["normal", "lognormal", "gumbel", "weibull"],
        one_of("normal", "lognormal", "gumbel", "weibull"),
    ] = "normal"
    mean: Number | None = None
    sd: Annotated[_Positive, OR_FORMULA] | None = None
    tolerance: _Positive | None = None
    weights: tuple[Annotated[Number, Field(ge=0)], ...] | None = None
    shifts: dict[str, Annotated[Number, OR_FORMULA]] = Field(default_factory=dict)
    samples: str | None = None  # a table, whose rows all its variables share
    column: str | None = None
    measured: Annotated[tuple[float, ...], BeforeValidator(_only_column), Field(repr=False)] = ()

    @property
    def nominal(self) -> float:
        """The middle of the range, the mean, or the number of the likeliest choice: of equally
        likely ones, the middle."""
        if self.choices:
            chances = self.chances
            likeliest = [i for i, chance in enumerate(chances) if chance == max(chances)]
            return self.numbers[likeliest[(len(likeliest) - 1) // 2]]
        if self.measured:
            return math.fsum(self.measured) / len(self.measured)
        return sum(self.range) / 2 if self.range else self.mean or 0.0

    @property
    def chances(self) -> list[float]:
        """The probability of each of ``levels``."""
        choices = self.choices or ()
        weights = dict(zip(choices, self.weights or [1.0] * len(choices), strict=True))
        total = sum(weights.values())
        return [weights[level] / total for level in self.levels or ()]

    @property
    def middle(self) -> float:
        """The value from which it lies at most ``spread`` away, or else the mean."""
        if self.choices:
            return (self.numbers[0] + self.numbers[-1]) / 2
        return sum(self.range) / 2 if self.range else self.nominal

    @property
    def spread(self) -> float:
        """Half of the range if it is bounded, or else the standard deviation."""
        if self.choices:
            return (self.numbers[-1] - self.numbers[0]) / 2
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
        if self.choices:
            weights = ", ".join(map(spell, self.weights or ()))
            return describe_choices(self.choices) + f", weighted {weights}" * bool(weights)
        if self.range:
            rows = f", as in {len(self.measured):,} rows of {self.samples}" * bool(self.samples)
            return "{:.10g} to {:.10g}".format(*self.range) + rows
        cut = f", within ± {self.tolerance:g}" if self.tolerance else ""
        return f"{self.distribution}, mean {self.nominal:.10g}, sd {self.sd:g}{cut}"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.given & {"samples", "column", "measured"}:
            self._check_samples()
            return self
        if isinstance(self.sd, Scaled) and (self.tolerance or self.distribution != "normal"):
            raise KeyMistakeError("sd", "may be a formula only for a normal that is not cut off")
        if self.choices or self.weights is not None:
            self._check_choices()
            return self
        bounded = self.range and not self.given & {"mean", "sd", "tolerance", "distribution"}
        random = not self.range and self.sd and (self.mean is not None or self.shifts)
        if not (bounded or random):
            hint = ". To cut a normal off, add tolerance to those" * bool(self.range and self.sd)
            raise ValueError(
                f"give either range = [low, high], or both mean and sd, or choices{hint}"
            )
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

    def _check_samples(self) -> None:
        if not self.samples:
            raise KeyMistakeError("samples", "is missing: name the file that has the column")
        for key in sorted(self.given - {"samples", "column", "measured", "shifts", "unit"}):
            raise KeyMistakeError(key, f"give either samples or {key}, not both")
        if len(set(self.measured)) < 2:
            raise KeyMistakeError("samples", "should hold two different values at least")
        # The table is frozen, but this follows from its other keys.
        vars(self)["range"] = min(self.measured), max(self.measured)

    def _check_choices(self) -> None:
        if not self.choices:
            raise KeyMistakeError("weights", "needs choices, one for each weight")
        for key in sorted(self.given - {"choices", "weights", "shifts", "unit"}):
            raise KeyMistakeError(key, f"give either choices or {key}, not both")
        if self.is_text and self.shifts:
            raise KeyMistakeError("shifts", "is for numbers, and this variable is text")
        if self.weights is not None and len(self.weights) != len(self.choices):
            problem = f"has {len(self.weights)} numbers, for {len(self.choices)} choices"
            raise KeyMistakeError("weights", problem)
        if self.weights and not 0 < sum(self.weights) < math.inf:
            raise KeyMistakeError("weights", "should add up to a finite number above 0")

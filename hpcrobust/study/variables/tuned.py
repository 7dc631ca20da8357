"""What is set on each part after it is built."""

from typing import Self

from pydantic import model_validator

from hpcrobust.study.table import KeyMistakeError
from hpcrobust.study.variables.base import Range, Variable


class TunedVariable(Variable):
    """A heater or a trimmer, which takes whichever value in ``range`` is best for the part."""

    range: Range = (0.0, 0.0)

    @property
    def nominal(self) -> float:
        return sum(self.range) / 2

    @property
    def spread(self) -> float:
        return (self.range[1] - self.range[0]) / 2

    def describe(self) -> str:
        return "{:.10g} to {:.10g}".format(*self.range)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.choices:
            raise KeyMistakeError("choices", "tuning is continuous; give range = [low, high]")
        if "range" not in self.given:
            raise KeyMistakeError("range", "is missing")
        return self

"""Tolerances, spreads and shifts that are formulas of the design as drawn."""

from contextlib import suppress
from typing import Any, Self

from pydantic import ValidatorFunctionWrapHandler, WrapValidator

from hpcrobust.study.formula import Formula, parse_formula

_UNKNOWN = 1e-300  # until the study has looked over its designs


class Scaled(float):
    """The largest value of a formula over all designs. Code that needs only a size uses that."""

    text: str
    formula: Formula  # bound to the study's names
    element: int  # of the formula, if that is an array that goes with a vector

    def __new__(cls, text: str, largest: float = _UNKNOWN) -> Self:
        scaled = super().__new__(cls, largest)
        scaled.text = text
        return scaled

    def __repr__(self) -> str:
        return self.text

    def __format__(self, specification: str) -> str:
        return self.text

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.text, float(self)


def as_scaled(value: Any) -> Scaled | None:
    """A text that is a formula with a name in it. Any other value is left to the caller."""
    with suppress(ValueError):
        if isinstance(value, str) and set(parse_formula(value).names) - {"inf", "nan"}:
            return Scaled(value)
    return None


def _number_or_formula(value: Any, read_number: ValidatorFunctionWrapHandler) -> Any:
    return as_scaled(value) or read_number(value)


OR_FORMULA = WrapValidator(_number_or_formula)

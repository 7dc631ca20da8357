"""The keys that design, uncertain and tuned variables share."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator, PlainValidator

from hpcrobust.errors import suggest
from hpcrobust.study.table import Number, Table
from hpcrobust.study.variables.choices import Choice, Choices
from hpcrobust.study.variables.scaled import as_scaled


class ErrorSize(NamedTuple):
    """A tolerance or standard deviation: in the variable's units, or a share of its value."""

    amount: float
    relative: bool
    centre: float = 0.0  # of a tolerance whose two sides differ, in the same terms

    def at(self, value: float) -> float:
        """The size, in the variable's units, when the design is ``value``."""
        return self.amount * abs(value) if self.relative else self.amount

    def lowest(self, value: float) -> float:
        """The design ``value`` as built, at the low end of a tolerance."""
        return value + (self.centre - self.amount) * (abs(value) if self.relative else 1)

    def __str__(self) -> str:
        ends = (
            [self.centre - self.amount, self.centre + self.amount] if self.centre else [self.amount]
        )
        sign = "+" * bool(self.centre)
        return " to ".join(f"{100 * x:{sign}g}%" if self.relative else f"{x:{sign}g}" for x in ends)


def _parse_error_size(value: Any) -> ErrorSize | None:
    if scaled := as_scaled(value):
        return ErrorSize(scaled, False)
    if isinstance(value, list | tuple):
        return _parse_two_sides(value)
    amount, relative = _parse_amount(value)
    if not 0 <= amount < (1 if relative else math.inf):
        raise ValueError(f'should be a positive number or a share such as "5%", not {value!r}')
    return ErrorSize(amount, relative) if amount else None


def _parse_amount(value: Any) -> tuple[float, bool]:
    text = str(value).strip().removeprefix("±")
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1), text.endswith(
            "%"
        )
    except ValueError:
        return math.nan, False


def _parse_two_sides(value: Any) -> ErrorSize:
    (low, _), (high, _) = sides = [*map(_parse_amount, check_pair(value))]
    kinds = {relative for amount, relative in sides if amount}
    if len(kinds) != 1 or not (-1 if True in kinds else -math.inf) < low < high < math.inf:
        raise ValueError(f'should be [low, high], as in [0, 0.2] or ["-1%", "3%"], not {value!r}')
    return ErrorSize((high - low) / 2, kinds.pop(), (high + low) / 2)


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
    """What every kind of variable has.

    The optimizer works on numbers, in which a text stands as its position among the choices.
    """

    choices: Choices | None = None
    unit: str = ""

    @classmethod
    def expand_shorthand(cls, data: Any) -> Any:
        if isinstance(data, int | float | str):
            raise ValueError(
                "should be [low, high]; a fixed value belongs under [constants], or is written "
                "{ value = ..., tolerance = ... } under [design] if it has an error"
            )
        if isinstance(data, list | tuple) and data and all(map(_is_word, data)):
            raise ValueError("should be [low, high]; for a list of texts write { choices = [...] }")
        return data if isinstance(data, Mapping) else {"range": data}

    @property
    def given(self) -> set[str]:
        """The keys that the study sets."""
        return {key for key in self.model_fields_set if getattr(self, key) is not None}

    @cached_property
    def levels(self) -> tuple[Choice, ...] | None:
        """The values that it can have, if they are listed: text as written, numbers rising."""
        return self.listed()

    def listed(self) -> tuple[Choice, ...] | None:
        is_ordered = self.choices and not isinstance(self.choices[0], str)
        return tuple(sorted(self.choices or ())) if is_ordered else self.choices

    @cached_property
    def numbers(self) -> tuple[float, ...]:
        """The number that stands for each of ``levels``."""
        levels = self.levels or ()
        return tuple(float(i if self.is_text else level) for i, level in enumerate(levels))

    @property
    def is_text(self) -> bool:
        return bool(self.levels and isinstance(self.levels[0], str))

    @property
    def is_count(self) -> bool:
        """Whether the solver gets its whole values as integers."""
        return bool(self.levels) and all(isinstance(level, int) for level in self.levels or ())

    def to_number(self, given: Any) -> float:
        """The number that stands for a value. ``ValueError`` if it is of the wrong kind."""
        if self.levels and self.is_text:
            if not isinstance(given, str) or given not in self.levels:
                hint = suggest(str(given), map(str, self.levels))
                raise ValueError(f"{given!r} is not among the choices. {hint}")
            return float(self.levels.index(given))
        try:
            number = math.nan if isinstance(given, bool) else float(given)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            raise ValueError(f"should be a finite number, not {given!r}")
        return number

    def from_number(self, number: float) -> Choice:
        """The value that a number stands for."""
        if self.levels and self.is_text:
            return self.levels[round(number)]
        return int(number) if self.levels and self.is_count and number % 1 == 0 else number


def _is_word(value: Any) -> bool:
    """Whether it is text that is no number, however badly written."""
    return isinstance(value, str) and value[:1].isalpha() and value.lower() not in ("inf", "nan")

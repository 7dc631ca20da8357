"""What an output of a solver is, and where it is found."""

import math
import re
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
    model_validator,
)

from hpcrobust.study.axes import Axis
from hpcrobust.study.table import (
    NO_TRUTH_VALUE,
    Count,
    KeyMistakeError,
    Name,
    Table,
)
from hpcrobust.study.variables import check_pair


def _check_regex(pattern: str) -> str:
    try:
        re.compile(pattern)
    except (re.error, RecursionError, OverflowError) as error:
        raise ValueError(f"is no regular expression: {error}") from None
    return pattern


def _check_inside(name: str) -> str:
    path = PurePosixPath(name)
    if path.is_absolute() or ".." in path.parts or not path.parts:
        raise ValueError(f"should name a file inside the folder of one run, not {name!r}")
    return str(path)


def _check_text(text: str) -> str:
    if not text.strip():
        raise ValueError("is empty")
    if "\0" in text:
        raise ValueError("holds a null character")
    return text


def _check_bounds(ends: tuple[float, float]) -> tuple[float, float]:
    if any(map(math.isnan, ends)):
        raise ValueError("should be numbers; write inf or -inf for an end that is open")
    if ends[0] >= ends[1]:
        raise ValueError(f"low must be below high, and is not in [{ends[0]:g}, {ends[1]:g}]")
    return ends


_End = Annotated[float, Field(allow_inf_nan=True), NO_TRUTH_VALUE]
_Bounds = Annotated[tuple[_End, _End], BeforeValidator(check_pair), AfterValidator(_check_bounds)]
Text = Annotated[str, AfterValidator(_check_text)]
RunFile = Annotated[Text, AfterValidator(_check_inside)]


class OutputRule(Table):
    """What an output is and where it is found. With no keys it is a number in the output file."""

    regex: Annotated[Text, AfterValidator(_check_regex)] | None = None
    file: RunFile | None = None
    column: Text | None = None
    axis: Name | None = None
    size: Count | None = None  # of an array with no axis
    bounds: _Bounds | None = None
    axis_column: Text | None = None
    unit: str = ""
    complex: StrictBool = False
    optional: StrictBool = False  # whether it, or any of its elements, may be missing

    def length(self, axes: Mapping[str, Axis]) -> int:
        """The number of its elements, or 0 for a number."""
        return len(axes[self.axis].points) if self.axis else self.size or 0

    def width(self, axes: Mapping[str, Axis]) -> int:
        """The same in real numbers: a complex output is its real parts, then its imaginary ones."""
        return 2 * (self.length(axes) or 1) if self.complex else self.length(axes)

    def natural(self, stored: Any) -> Any:
        """The number or list that a user knows, from the real numbers that a run holds."""
        if not self.complex:
            return stored
        half = len(stored) // 2
        numbers = [*map(complex, stored[:half], stored[half:])]
        return numbers if self.axis or self.size else numbers[0]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.regex and self.column:
            raise KeyMistakeError("column", "give either regex or column, not both")
        if self.axis_column and not (self.axis and self.column):
            problem = "needs column, the values to read, and axis, the points to read them at"
            raise KeyMistakeError("axis_column", problem)
        if self.axis_column and self.axis_column == self.column:
            raise KeyMistakeError("axis_column", "should be another column than that of the values")
        if self.complex and self.bounds:
            raise KeyMistakeError("bounds", "are for a real output, and this one is complex")
        return self

"""How one solver is run and what it returns: a [simulator] or [components.NAME] table."""

import math
import re
import shlex
from collections import Counter
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    StrictBool,
    model_validator,
)

from hpcrobust.keys import GRADIENTS
from hpcrobust.study.axes import Axis
from hpcrobust.study.fidelity import Fidelity
from hpcrobust.study.functions import FunctionReference
from hpcrobust.study.rules import parse_rule
from hpcrobust.study.table import (
    LARGEST_NUMBER,
    NO_TRUTH_VALUE,
    ONE_OR_MANY,
    Count,
    KeyMistakeError,
    Name,
    Seconds,
    Table,
    one_of,
)
from hpcrobust.study.variables import check_pair

_SHELL_SYNTAX = re.compile(r"\|\|?|&&?|;|[12&]?>.*|<.*")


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
_Text = Annotated[str, AfterValidator(_check_text)]
_Texts = Annotated[tuple[_Text, ...], ONE_OR_MANY]
_RuleText = Annotated[str, AfterValidator(lambda text: parse_rule(text).text)]
_RunFile = Annotated[_Text, AfterValidator(_check_inside)]


class OutputRule(Table):
    """What an output is and where it is found. With no keys it is a number in the output file."""

    regex: Annotated[_Text, AfterValidator(_check_regex)] | None = None
    file: _RunFile | None = None
    column: _Text | None = None
    axis: Name | None = None
    size: Count | None = None  # of an array with no axis
    bounds: _Bounds | None = None
    axis_column: _Text | None = None

    def length(self, axes: Mapping[str, Axis]) -> int:
        """The number of its elements, or 0 for a number."""
        return len(axes[self.axis].points) if self.axis else self.size or 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.regex and self.column:
            raise KeyMistakeError("column", "give either regex or column, not both")
        if self.axis_column and not (self.axis and self.column):
            problem = "needs column, the values to read, and axis, the points to read them at"
            raise KeyMistakeError("axis_column", problem)
        if self.axis_column and self.axis_column == self.column:
            raise KeyMistakeError("axis_column", "should be another column than that of the values")
        return self


def _words(command: str) -> list[str]:
    """Split as a shell does, and also at the no-break spaces of a line pasted from a page."""
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace, lexer.whitespace_split = lexer.whitespace + "\u00a0", True
    lexer.commenters = ""
    return list(lexer)


def _split_command(command: Any) -> Any:
    if isinstance(command, str):
        try:
            words = _words(command)
        except ValueError as error:
            raise ValueError(f"cannot be split into arguments: {str(error).lower()}") from None
        unquoted = re.sub(r"""\\.|'[^']*'|"(?:\\.|[^"\\])*\"""", "_", command).split()
        if syntax := next(filter(_SHELL_SYNTAX.fullmatch, unquoted), None):
            raise ValueError(f"runs without a shell, so {syntax!r} cannot work: put it in a script")
        command = words
    if not isinstance(command, list | tuple):
        raise ValueError(f"should be one string or a list of arguments, not {command!r}")
    if not command or not command[0]:
        raise ValueError("is empty")
    words = [str(word) if type(word) in (int, float) else word for word in command]
    if any("\0" in str(word) for word in words):
        raise ValueError("holds a null character")
    return words


def _name_outputs(outputs: Any) -> Any:
    if isinstance(outputs, Mapping):
        return outputs
    names = [outputs] if isinstance(outputs, str) else outputs
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise ValueError("should be a list of names")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"'{repeated[0]}' is listed twice")
    return {name: {} for name in names}


def _parse_noise(value: Any) -> float | Literal["fit"]:
    if isinstance(value, str) and value.strip().lower() == "fit":
        return "fit"
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float)
        or not 0 <= value < LARGEST_NUMBER
    ):
        raise ValueError(f'should be a standard deviation of 0 or more, or "fit", not {value!r}')
    return float(value)


class Simulator(Table):
    """One solver. ``command`` or ``python`` is needed only to run it."""

    command: Annotated[tuple[str, ...], BeforeValidator(_split_command)] | None = None
    python: FunctionReference | None = None
    inputs: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None
    outputs: Annotated[dict[Name, OutputRule], BeforeValidator(_name_outputs), Field(min_length=1)]
    uses: dict[Name, dict[str, str]] = Field(default_factory=dict)
    noise: Annotated[float | Literal["fit"], PlainValidator(_parse_noise)] = 0.0
    timeout: Seconds | None = None
    templates: _Texts = ()
    files: _Texts = ()
    requires: Annotated[tuple[_RuleText, ...], ONE_OR_MANY] = ()
    retry_on: _Texts = ()
    fail_on: _Texts = ()
    tolerate: _Texts = ()
    max_parallel: Count | None = None
    protocol: Annotated[
        Literal["json", "dakota", "dakota-aprepro"], one_of("json", "dakota", "dakota-aprepro")
    ] = "json"
    input_file: _RunFile | None = None
    output_file: _RunFile | None = None
    fidelity: Fidelity | None = None
    gradients: StrictBool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.command is not None and self.python:
            raise KeyMistakeError("python", "give either command or python, not both")
        if self.python and self.protocol != "json":
            raise KeyMistakeError("protocol", "is for a command; a Python function gets a dict")
        if self.gradients and GRADIENTS in self.outputs:
            problem = f"the name '{GRADIENTS}' is taken by the derivatives; choose another"
            raise KeyMistakeError("outputs", problem)
        return self

    @property
    def has_aids(self) -> bool:
        """Whether it offers more than its outputs: cheap levels, or gradients."""
        return bool(self.fidelity or self.gradients)

    @property
    def reads_logs(self) -> bool:
        """Whether an output is the last of many in a file, so that a part passes for the whole."""
        return any(rule.regex or rule.column for rule in self.outputs.values())

    def timeout_at(self, inputs: Mapping[str, Any]) -> float | None:
        """The seconds that a run with these inputs may take."""
        if (fidelity := self.fidelity) and fidelity.timeouts:
            return fidelity.timeouts[fidelity.position(fidelity.level_in(inputs))]
        return self.timeout

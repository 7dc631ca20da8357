"""How one solver is run and what it returns: a [simulator] or [components.NAME] table."""

import re
import shlex
from collections import Counter
from collections.abc import Mapping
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
from hpcrobust.study.fidelity import Fidelity
from hpcrobust.study.functions import FunctionReference
from hpcrobust.study.outputs import OutputRule as OutputRule
from hpcrobust.study.outputs import RunFile, Text
from hpcrobust.study.rules import parse_rule
from hpcrobust.study.table import (
    LARGEST_NUMBER,
    ONE_OR_MANY,
    Count,
    KeyMistakeError,
    Name,
    Seconds,
    Table,
    one_of,
)

_SHELL_SYNTAX = re.compile(r"\|\|?|&&?|;|[12&]?>.*|<.*")
_Texts = Annotated[tuple[Text, ...], ONE_OR_MANY]
_RuleText = Annotated[str, AfterValidator(lambda text: parse_rule(text).text)]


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
    input_file: RunFile | None = None
    output_file: RunFile | None = None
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

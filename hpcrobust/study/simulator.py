"""How one solver is run and what it returns: a [simulator] or [components.NAME] table."""

import shlex
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from hpcrobust.study.functions import FunctionReference
from hpcrobust.study.quantities import parse_duration
from hpcrobust.study.table import Count, KeyMistakeError, Lines, Name, Table, one_of


class OutputRule(Table):
    """Where an output is found. With no keys it is read from the solver's output file."""

    regex: str | None = None
    file: str | None = None
    column: str | None = None


def _split_command(command: Any) -> Any:
    return shlex.split(command) if isinstance(command, str) else command


def _name_outputs(outputs: Any) -> Any:
    if isinstance(outputs, Mapping):
        return outputs
    names = [outputs] if isinstance(outputs, str) else outputs
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise ValueError("should be a list of names")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"'{repeated[0]}' is listed twice")
    return {name: {} for name in names}


def _parse_noise(value: Any) -> float | Literal["fit"]:
    if isinstance(value, str) and value.strip().lower() == "fit":
        return "fit"
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 1e300:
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
    timeout: Annotated[float, BeforeValidator(lambda text: parse_duration(text))] | None = None
    templates: Lines = ()
    files: Lines = ()
    retry_on: Lines = ()
    max_parallel: Count | None = None
    protocol: Annotated[
        Literal["json", "dakota", "dakota-aprepro"], one_of("json", "dakota", "dakota-aprepro")
    ] = "json"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.command is not None and self.python:
            raise KeyMistakeError("python", "give either command or python, not both")
        if self.command == ():
            raise KeyMistakeError("command", "is empty")
        return self

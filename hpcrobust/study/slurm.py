"""What to ask of Slurm: the [slurm] and [slurm.controller] tables."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hpcrobust.study.quantities import parse_duration, parse_memory
from hpcrobust.study.table import ONE_OR_MANY, Count, KeyMistakeError, Table


def _check_line(text: str) -> str:
    # A second line would leave its #SBATCH comment and be run by the shell.
    if not text.strip() or not text.isprintable():
        raise ValueError(f"should be one line of text, not {text!r}")
    return text.strip()


def _check_directive(text: str) -> str:
    option = _check_line(text).removeprefix("#SBATCH").strip()
    if not option.startswith("-"):
        raise ValueError(f"should be an sbatch option such as '--licenses=comsol', not {text!r}")
    if re.match(r"--(array|wrap|wait)(=|\s|$)|-[aW]", option):
        raise ValueError(f"{text!r} cannot be used: hpcrobust submits and watches each job itself")
    return option


def _check_shell(text: str) -> str:
    if "\0" in text:
        raise ValueError("holds a NUL character, which no script can")
    return text.replace("\r\n", "\n")


def _count_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


_Line = Annotated[str, BeforeValidator(_count_as_text), AfterValidator(_check_line)]
Mebibytes = Annotated[int, BeforeValidator(parse_memory)]
# A bare number counts minutes, as it does for sbatch.
WalltimeSeconds = Annotated[float, BeforeValidator(lambda text: parse_duration(text, 60))]


class JobRequest(Table):
    """One job. Keys left out take the site's defaults."""

    partition: _Line | None = None
    account: _Line | None = None
    qos: _Line | None = None
    cores: Count | None = None
    memory: Mebibytes | None = None
    memory_per_cpu: Mebibytes | None = None
    walltime: WalltimeSeconds | None = None
    prologue: Annotated[tuple[Annotated[str, AfterValidator(_check_shell)], ...], ONE_OR_MANY] = ()
    directives: Annotated[
        tuple[Annotated[str, AfterValidator(_check_directive)], ...], ONE_OR_MANY
    ] = ()

    @model_validator(mode="after")
    def _check_memory(self) -> Self:
        if self.memory and self.memory_per_cpu:
            raise KeyMistakeError("memory_per_cpu", "give either this or memory, not both")
        return self


class SlurmSettings(JobRequest):
    """A worker's job, with the controller's inside it."""

    nodes: Count | None = None
    tasks: Count | None = None
    gpus: _Line | None = None
    interface: _Line | None = None
    site: str | None = None
    controller: JobRequest = Field(default_factory=JobRequest)

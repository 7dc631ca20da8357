"""What to ask of Slurm: the [slurm] and [slurm.controller] tables."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hpcrobust.study.quantities import parse_duration, parse_memory
from hpcrobust.study.table import ONE_OR_MANY, Count, KeyMistakeError, Seconds, Table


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


def _check_poll(seconds: float) -> float:
    if seconds < 1:
        raise ValueError("should be at least 1 s, since every look is a load on Slurm")
    return seconds


def _count_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


_Line = Annotated[str, BeforeValidator(_count_as_text), AfterValidator(_check_line)]
_Mebibytes = Annotated[int, BeforeValidator(parse_memory)]
# A bare number counts minutes, as it does for sbatch.
_WalltimeSeconds = Annotated[float, BeforeValidator(lambda text: parse_duration(text, 60))]


class JobRequest(Table):
    """One job. Keys left out take the site's defaults."""

    partition: _Line | None = None
    account: _Line | None = None
    qos: _Line | None = None
    cores: Count | None = None
    memory: _Mebibytes | None = None
    memory_per_cpu: _Mebibytes | None = None
    walltime: _WalltimeSeconds | None = None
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
    """What one run needs of a worker's job, with the controller's job inside it."""

    nodes: Count | None = None
    tasks: Count | None = None
    gpus: _Line | None = None
    runs_per_job: Count = 1
    poll: Annotated[Seconds, AfterValidator(_check_poll)] = 30.0
    interface: _Line | None = None
    site: str | None = None
    controller: JobRequest = Field(default_factory=JobRequest)

    @property
    def gpu_count(self) -> int:
        """How many GPUs ``gpus`` asks for. A type alone, such as "a100", is one."""
        count = (self.gpus or "0").rpartition(":")[2]
        return int(count) if count.isdecimal() else 1

    def for_whole_job(self) -> Self:
        """The request of a job that holds ``runs_per_job`` runs, on one node."""
        if (runs := self.runs_per_job) == 1:
            return self
        kind = re.sub(r"(^|:)\d+$", "", self.gpus or "")
        gpus = f"{kind}:{runs * self.gpu_count}".lstrip(":")
        memory = self.memory and runs * self.memory
        job = {"nodes": 1, "tasks": runs * (self.tasks or 1), "gpus": gpus, "memory": memory}
        return self.model_copy(update=job)

    @model_validator(mode="after")
    def _check_sharing(self) -> Self:
        if self.runs_per_job > 1 and (self.nodes or 1) > 1:
            problem = (
                "shares one node between runs, so it cannot go with nodes above 1. To hold several "
                "such runs in one job, use `hpcrobust run --allocation`"
            )
            raise KeyMistakeError("runs_per_job", problem)
        return self

"""What to ask of Slurm: the [slurm] and [slurm.controller] tables."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from hpcrobust.study.quantities import parse_duration, parse_memory
from hpcrobust.study.table import Count, Lines, Table

Mebibytes = Annotated[int, BeforeValidator(parse_memory)]
# A bare number counts minutes, as it does for sbatch.
WalltimeSeconds = Annotated[float, BeforeValidator(lambda text: parse_duration(text, 60))]


class JobRequest(Table):
    """One job. Keys left out take the site's defaults."""

    partition: str | None = None
    account: str | None = None
    qos: str | None = None
    cores: Count | None = None
    memory: Mebibytes | None = None
    walltime: WalltimeSeconds | None = None
    prologue: Lines = ()
    directives: Lines = ()


class SlurmSettings(JobRequest):
    """A worker's job, with the controller's inside it."""

    interface: str | None = None
    controller: JobRequest = Field(default_factory=JobRequest)

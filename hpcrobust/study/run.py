"""How much to spend and how to choose: the [run] table."""

from typing import Annotated

from pydantic import Field

from hpcrobust.study.limits import MAX_RUNS, MAX_WORKERS
from hpcrobust.study.table import Count, Integer, Number, Seconds, Table


class RunSettings(Table):
    """The [run] table."""

    budget: Annotated[Count, Field(le=MAX_RUNS)] = 100
    workers: Annotated[Count, Field(le=MAX_WORKERS)] = 1
    seed: Annotated[Integer, Field(ge=0)] = 0
    method: str = "auto"
    stop_within: Annotated[Number, Field(gt=0)] | None = None
    stop_after: Seconds | None = None
    stop_at: Number | None = None
    replicates: Count = 1

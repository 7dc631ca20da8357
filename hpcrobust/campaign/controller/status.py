"""What a controller says of itself in status.json, and how its Slurm job is found."""

import json
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

from hpcrobust.campaign.controller.wording import describe_status
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.queued import queued_controllers
from hpcrobust.campaign.store.store import KINDS
from hpcrobust.cluster import slurm
from hpcrobust.cluster.commands import SlurmError
from hpcrobust.files import read_json, replace_file

State = Literal["queued", "running", "interrupted", "stopped", "finished", "failed"]
_SECONDS_TO_LEAVE_QUEUE = 60


@dataclass(frozen=True)
class Status:
    """``done`` and ``failed`` count the runs that use up the budget."""

    state: State = "stopped"
    done: int = 0
    failed: int = 0
    running: int = 0
    budget: int = 0
    imported: int = 0
    verification: int = 0
    seconds_left: float | None = None
    best: dict[str, Any] | None = None  # design, value and feasible, as last predicted
    jobs: list[dict[str, str]] = field(default_factory=list)  # id, role, state and reason
    message: str = ""
    updated: float = 0.0
    spent: float = 0  # of the budget, where a run at a cheap level counts for less than 1
    core_hours: float = 0.0  # of every attempt, with the cores that it held
    failures: dict[str, int] = field(default_factory=dict)  # the commonest reasons, with counts
    under_way: list[dict[str, Any]] = field(default_factory=list)  # id, worker, since and folder
    # The id, step, attempt and fallback of each unfinished run that has steps or is repeated.
    runs: list[dict[str, Any]] = field(default_factory=list)

    @classmethod
    def stored(cls, layout: Layout) -> "Status":
        """What a controller last wrote."""
        data = read_json(layout.status)
        return cls(**{item.name: data[item.name] for item in fields(cls) if item.name in data})

    def store(self, layout: Layout) -> None:
        replace_file(layout.status, json.dumps(vars(self) | {"updated": time.time()}).encode())

    def with_counts(self, counts: Mapping[str, Any]) -> "Status":
        spent = counts.get("spent", counts["done"] + counts["failed"])
        return replace(self, spent=spent, **{k: counts[k] for k in KINDS if k != "pending"})

    @property
    def is_active(self) -> bool:
        return self.state in ("queued", "running")

    def __str__(self) -> str:
        return "\n".join(describe_status(vars(self)))

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(str(self))


def describe_job(job: slurm.Job, role: str) -> dict[str, str]:
    return {"id": job.id, "role": role, "state": job.state.lower(), "reason": job.reason}


def controller_job(layout: Layout, status: Status) -> slurm.Job | None:
    """The submitted controller's job, if it is in the queue. Only a recent one is sought."""
    is_over = status.state in ("stopped", "finished", "failed")
    if is_over and time.time() - status.updated > _SECONDS_TO_LEAVE_QUEUE:
        return None
    try:
        return next(iter(queued_controllers(layout)), None)
    except SlurmError as error:
        unknown = status.state == "queued" and not error.is_final
        return slurm.Job("?", "UNKNOWN", str(error)) if unknown else None

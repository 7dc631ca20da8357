"""How a campaign is doing. Reading this loads neither numpy nor the study, so it is quick."""

import json
import os
import time
from collections import Counter
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

from hpcrobust.campaign.store.attempt import Attempt
from hpcrobust.campaign.store.files import read_json, replace_file
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.lock import lock_holder
from hpcrobust.campaign.store.manifest import Manifest
from hpcrobust.campaign.store.store import KINDS, read_checkpoint, read_summary
from hpcrobust.cluster import slurm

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

    @classmethod
    def stored(cls, layout: Layout) -> "Status":
        """What a controller last wrote."""
        data = read_json(layout.status)
        return cls(**{item.name: data[item.name] for item in fields(cls) if item.name in data})

    def store(self, layout: Layout) -> None:
        replace_file(layout.status, json.dumps(vars(self) | {"updated": time.time()}).encode())

    def with_counts(self, counts: Any) -> "Status":
        return replace(self, **{kind: counts[kind] for kind in KINDS if kind != "pending"})

    @property
    def is_active(self) -> bool:
        return self.state in ("queued", "running")


def describe_job(job: slurm.Job, role: str) -> dict[str, str]:
    return {"id": job.id, "role": role, "state": job.state.lower(), "reason": job.reason}


def read_status(folder: str | os.PathLike[str]) -> Status:
    """The status now, which a controller that was killed could not write."""
    layout = Layout(folder)
    manifest = Manifest.read(layout)
    held = lock_holder(layout)
    status = Status.stored(layout)
    if held or lock_holder(layout):
        status = replace(status, state="running", message="")
    else:
        running = sum(not a.verdict() and a.is_running() for a in Attempt.find(layout.attempts))
        status = replace(status, running=running, seconds_left=None, jobs=[])
        job = controller_job(layout, status) if manifest.mode == "submit" else None
        status = _while_queued(status, job) if job else _without_controller(layout, status)
    counts = read_summary(layout)
    if not counts and layout.journal.exists():
        rows = read_checkpoint(layout, manifest.stored_study(layout)).rows.values()
        counts = Counter(row.kind for row in rows)
    return replace(status.with_counts(counts or Counter()), budget=manifest.budget)


def controller_job(layout: Layout, status: Status) -> slurm.Job | None:
    """The submitted controller's job, if it is in the queue. Only a recent one is sought."""
    is_over = status.state in ("stopped", "finished", "failed")
    if is_over and time.time() - status.updated > _SECONDS_TO_LEAVE_QUEUE:
        return None
    try:
        return next(iter(slurm.list_jobs(layout.controller_job_name)), None)
    except slurm.SlurmError as error:
        unknown = status.state == "queued" and error.is_passing
        return slurm.Job("?", "UNKNOWN", str(error)) if unknown else None


def _while_queued(status: Status, job: slurm.Job) -> Status:
    has_begun = job.state in ("RUNNING", "COMPLETING") and status.state != "queued"
    state: State = "running" if has_begun else "queued"
    return replace(status, state=state, jobs=[describe_job(job, "controller")], message="")


def _without_controller(layout: Layout, status: Status) -> Status:
    # A job may have run to its end since the status was read.
    if (latest := Status.stored(layout)).updated != status.updated:
        status = replace(latest, running=status.running, seconds_left=None, jobs=[])
    if not status.is_active:
        return status
    message = "The controller ended without a word."
    if status.state == "queued":
        message = f"The controller's job left the queue without running it. See {layout.jobs}"
    return replace(status, state="interrupted", message=message)

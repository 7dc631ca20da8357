"""How a campaign is doing. Reading this loads neither numpy nor the study, so it is quick."""

import os
from collections import Counter
from dataclasses import replace

from hpcrobust.campaign.controller.status import State, Status, controller_job, describe_job
from hpcrobust.campaign.store.attempt import Attempt
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.lock import lock_holder
from hpcrobust.campaign.store.manifest import Manifest
from hpcrobust.campaign.store.store import read_checkpoint, read_summary
from hpcrobust.cluster import slurm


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

"""How a campaign is doing. Reading this loads neither numpy nor the study, so it is quick."""

import os
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from operator import itemgetter
from typing import Any

from hpcrobust.campaign.controller.status import State, Status, controller_job, describe_job
from hpcrobust.campaign.store.attempt import Attempt
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.lock import lock_holder
from hpcrobust.campaign.store.manifest import Manifest
from hpcrobust.campaign.store.rows import Ledger
from hpcrobust.campaign.store.store import KINDS, read_checkpoint, read_summary
from hpcrobust.cluster import slurm
from hpcrobust.cluster.scripts import log_ending


def read_status(
    folder: str | os.PathLike[str],
    find_controller: Callable[[Layout, Status], slurm.Job | None] = controller_job,
) -> Status:
    """The status now, which a controller that was killed could not write."""
    layout = Layout(folder)
    manifest = Manifest.read(layout)
    # The lock is read before and after, since a controller may end or start in between.
    held = lock_holder(layout)
    status = Status.stored(layout)
    status = replace(status, under_way=_under_way(layout))
    if held or lock_holder(layout):
        status = replace(status, state="running", message="")
    else:
        status = replace(status, running=len(status.under_way), seconds_left=None, jobs=[])
        job = find_controller(layout, status) if manifest.mode == "submit" else None
        status = _while_queued(status, job) if job else _without_controller(layout, status)
    counts = read_summary(layout)
    if not counts and layout.journal.exists():
        rows = read_checkpoint(layout, study := manifest.stored_study(layout)).rows.values()
        counts = {kind: sum(row.kind == kind for row in rows) for kind in KINDS}
        counts["spent"] = Ledger(study, rows).total(with_pending=False)
    return replace(status.with_counts(counts or Counter()), budget=manifest.budget)


def _under_way(layout: Layout) -> list[dict[str, Any]]:
    """The longest-running first."""
    runs = [
        {"id": (number := attempt.evaluation_id), "worker": runner.worker, "since": runner.since}
        | {"folder": str(layout.evaluation(number))}
        for attempt in Attempt.find(layout.attempts, ".claim")
        if attempt.seems_running() and (runner := attempt.runner())
    ]
    return sorted(runs, key=itemgetter("since"))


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
        logs = sorted(layout.jobs.glob("controller-*.log"), key=lambda path: path.stat().st_mtime)
        ending = log_ending(logs[-1] if logs else layout.jobs / "controller.log")
        message = f"The controller's job left the queue without running it. {ending}"
    return replace(status, state="interrupted", message=message)

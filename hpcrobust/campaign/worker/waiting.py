"""How long a worker that has no controller holds on to its job."""

import json
import os
import time
from contextlib import suppress

from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.lock import last_heartbeat
from hpcrobust.campaign.store.queued import queued_controllers
from hpcrobust.cluster.commands import SlurmError, call
from hpcrobust.cluster.slurm import Job
from hpcrobust.files import create_file, read_json, replace_file

# Each weighs an idle allocation against another wait in the queue.
_SECONDS_AFTER_END = 5  # the campaign was stopped, or has ended
_SECONDS_AFTER_SILENCE = 45  # its controller was killed, or cannot be reached from a new job
_SECONDS_AFTER_HANDOVER = 300  # by default, Slurm holds a requeued job back for two minutes
_SECONDS_AT_MOST = 900  # while a controller is known to be alive or in the queue
_SECONDS_BEFORE_ASKING = 10
_SECONDS_BETWEEN_QUESTIONS = 30
_LACK_OF_NODES = ("Resources", "Priority")


class ControllerWait:
    """One spell without a controller."""

    def __init__(self, layout: Layout, *, has_served: bool) -> None:
        self._layout = layout
        self._has_served = has_served
        self._began = self._last_sign = time.monotonic()
        self._heartbeat: float | None = None

    def is_over(self) -> bool:
        """Whether to give up. Call it every second or so."""
        with suppress(OSError):
            return self._is_over(time.monotonic())
        return time.monotonic() > self._began + _SECONDS_AT_MOST

    def _is_over(self, now: float) -> bool:
        layout, waited = self._layout, now - self._began
        state = read_json(layout.status).get("state")
        before, self._heartbeat = self._heartbeat, last_heartbeat(layout)
        # A live controller that was reached before is behind a network fault, which may heal. One
        # that has not published its address yet is starting.
        is_starting = not layout.keys.exists()
        if before and self._heartbeat not in (None, before) and (self._has_served or is_starting):
            self._last_sign = now
        if state not in ("queued", "running") and self._heartbeat is None:
            return waited > _SECONDS_AFTER_END
        is_submitted = read_json(layout.manifest).get("mode") == "submit"
        if is_submitted and now > self._last_sign + _SECONDS_BEFORE_ASKING:
            news = _news_of_controller(layout)
            # A job that started in the gap may have taken the very place that the controller needs.
            if news == "blocked" and not self._has_served:
                return True
            if news in ("blocked", "pending"):
                return waited > _SECONDS_AT_MOST
        patience = _SECONDS_AFTER_HANDOVER if state == "queued" else _SECONDS_AFTER_SILENCE
        return now > self._last_sign + patience or waited > _SECONDS_AT_MOST


def _news_of_controller(layout: Layout) -> str:
    """One worker asks Slurm for all of them: the first to make the file for this half minute."""
    folder, period = layout.jobs / "lookout", int(time.time() // _SECONDS_BETWEEN_QUESTIONS)
    folder.mkdir(exist_ok=True)
    if not (folder / str(period)).exists() and create_file(folder / str(period), b""):
        for old in [path for path in folder.glob("[0-9]*") if int(path.name) < period - 1]:
            old.unlink(missing_ok=True)
        with suppress(SlurmError):
            pending = [job for job in queued_controllers(layout) if job.state == "PENDING"][:1]
            # Slurm holds a job whose node failed as it started, and its successor waits behind it.
            if pending and "launch failed" in pending[0].reason:
                call("scontrol", "release", pending[0].id, cluster=pending[0].cluster)
            is_next = pending and pending[0].reason != "Dependency"
            news = "none" if not is_next else "blocked" if _competes(pending[0]) else "pending"
            replace_file(folder / "news", json.dumps({"period": period, "news": news}).encode())
    latest = read_json(folder / "news")
    return str(latest["news"]) if abs(latest.get("period", 0) - period) <= 1 else ""


def _competes(controller: Job) -> bool:
    """Whether a controller waits for something that this worker's job holds."""
    shares_nodes = os.environ.get("SLURM_JOB_PARTITION") in controller.partition.split(",")
    return "Limit" in controller.reason or (shares_nodes and controller.reason in _LACK_OF_NODES)

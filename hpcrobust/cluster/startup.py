"""No silent waiting: say why workers are not coming, and give up when they never will."""

import logging
import time
from contextlib import suppress
from pathlib import Path

from hpcrobust.cluster import slurm
from hpcrobust.errors import CampaignError

log = logging.getLogger(__name__)
_SECONDS_BEFORE_SAYING = 30
_SECONDS_TO_CONNECT = 900  # a prologue may be slow, on a file system that is busy
_ROUNDS_OF_FAILURES = 3
_FEWEST_FAILURES = 4
_LONGEST_PAUSE = 120
_SECONDS_BEFORE_REPEATING = 1800
_LOG_TAIL_BYTES = 1500


class StartupWatch:
    """Follows jobs from sbatch until they connect."""

    def __init__(self, log_stem: Path, scheduler: str) -> None:
        self._log_stem = log_stem
        self._advice = (
            f"If it cannot reach the controller at {scheduler}, set `interface` under [slurm] to a "
            "network that they share, such as ib0."
        )
        self._failures = 0
        self._pause = 0.0
        self._submit_after = 0.0
        self._said: dict[str, float] = {}

    def may_submit(self) -> bool:
        return time.monotonic() >= self._submit_after

    def submitted(self, refusal: slurm.SlurmError | None, others: bool) -> None:
        """Note sbatch's answer. While ``others`` are queued, a refusal is likely a job limit."""
        if refusal is None:
            return
        if not (others or refusal.is_passing):
            raise CampaignError(f"Slurm refused a worker's job: {refusal}")
        self.warn(f"Slurm refused a worker's job, which will be tried again: {refusal}")
        self._hold_back()

    def connected(self) -> None:
        self._failures, self._pause = 0, 0

    def is_worth_waiting(self, job: slurm.Job, seconds: float) -> bool:
        """For a job that has not connected, and has been in its state for so long."""
        running = job.state == "RUNNING"
        if seconds > _SECONDS_BEFORE_SAYING and running:
            self.warn(f"A worker has started but has not connected yet. {self._advice}")
        elif seconds > _SECONDS_BEFORE_SAYING:
            self.warn(f"Workers are waiting in the queue: {job.reason or job.state}.")
        return not running or seconds < _SECONDS_TO_CONNECT

    def never_connected(self, job_id: str, wanted: int, others_work: bool) -> None:
        """Note a job that is over. Raises once it is clear that no worker will come."""
        job = slurm.find_job(job_id)
        if job and job.fate in ("PREEMPTED", "CANCELLED", "NODE_FAIL"):
            return
        self._failures += 1
        if self._failures > wanted:
            self._hold_back()
        explanation = f"{self._advice} {self._last_words(job_id)}"
        if (
            self._failures >= max(_ROUNDS_OF_FAILURES * wanted, _FEWEST_FAILURES)
            and not others_work
        ):
            raise CampaignError(f"{self._failures} workers ended without connecting. {explanation}")
        if self._failures == 1:
            self.warn(f"A worker ended without connecting, and is replaced. {explanation}")

    def warn(self, message: str) -> None:
        """Say something, unless it was said lately."""
        if time.monotonic() >= self._said.get(message, 0):
            self._said[message] = time.monotonic() + _SECONDS_BEFORE_REPEATING
            log.warning("%s", message)

    def _hold_back(self) -> None:
        if self.may_submit():
            self._pause = min(2 * self._pause or 1, _LONGEST_PAUSE)
            self._submit_after = time.monotonic() + self._pause

    def _last_words(self, job_id: str) -> str:
        path = Path(f"{self._log_stem}-{job_id}.log")
        with suppress(OSError), path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - _LOG_TAIL_BYTES))
            words = file.read().decode(errors="replace").strip()
            return f"Its log, {path}, " + (f"ends:\n{words}" if words else "is empty.")
        return f"It wrote no log: can the compute nodes write in {path.parent}?"

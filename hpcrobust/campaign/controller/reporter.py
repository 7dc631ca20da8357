"""The controller's account of itself, for ``status`` and for the progress display."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from hpcrobust.campaign.controller.status import State, Status, describe_job
from hpcrobust.campaign.store.editing import OpenCampaign
from hpcrobust.cluster.slurm import Job
from hpcrobust.errors import CampaignError

if TYPE_CHECKING:
    from hpcrobust.optimize.answer.recommendation import Recommendation

Watcher = Callable[[Status], None]


class Reporter:
    """Keeps status.json up to date, and tells ``watcher`` of each change."""

    def __init__(self, campaign: OpenCampaign, watcher: Watcher | None = None) -> None:
        self._campaign = campaign
        self._watcher = watcher
        self.before = Status.stored(campaign.layout)
        self._status = Status(best=self.before.best if campaign.store.counts["done"] else None)
        self.has_pending_jobs = False  # as of the last tick
        self._published: Status | None = None
        self._pace_from: tuple[float, float] | None = None

    def announce(self, state: State, message: str = "") -> None:
        """Enter a state. A full disk or a lost lock must not hide the reason for leaving."""
        self._status = Status(state, message=message, best=self._status.best)
        with suppress(OSError, CampaignError):
            self._campaign.store.flush()
            self._publish()

    def tick(self, running: int, left: int, jobs: list[Job]) -> None:
        """Report on a campaign that has ``left`` runs to finish."""
        counts, now = self._campaign.store.totals, time.monotonic()
        finished = counts["done"] + counts["failed"] + counts["verification"]
        if running and not self._pace_from:
            self._pace_from = (now, finished)
        seconds_left = self._status.seconds_left
        if self._pace_from and self._status.with_counts(counts) != self._status:
            began, at_first = self._pace_from
            # The running ones are half done, on average.
            progress = finished - at_first + running / 2
            pace = (now - began) / progress if finished > at_first else None
            seconds_left = pace and round(pace * (left - running / 2), 1)
        self.has_pending_jobs = any(job.state != "RUNNING" for job in jobs)
        described = [describe_job(job, "worker") for job in jobs]
        self._status = replace(
            self._status, running=running, jobs=described, seconds_left=seconds_left
        )
        self._publish()

    def set_best(self, best: "Recommendation | None") -> None:
        if best:
            summary = {"design": best.design, "value": best.value, "feasible": bool(best.feasible)}
            self._status = replace(self._status, best=summary)

    def _publish(self) -> None:
        campaign = self._campaign
        status = self._status.with_counts(campaign.store.totals)
        self._status = status = replace(status, budget=campaign.study.run.budget)
        if status != self._published:
            campaign.store.check_lock()
            status.store(campaign.layout)
            self._published = status
            if self._watcher:
                self._watcher(status)

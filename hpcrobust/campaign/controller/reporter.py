"""The controller's account of itself, for ``status`` and for the progress display."""

import json
import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from hpcrobust.campaign.controller.status import State, Status, describe_job
from hpcrobust.campaign.controller.usage import Forecast, core_hours, cores_of_steps
from hpcrobust.campaign.store.editing import OpenCampaign
from hpcrobust.campaign.store.sequence import standing_of
from hpcrobust.cluster.slurm import Job
from hpcrobust.errors import CampaignError, InputError
from hpcrobust.files import read_json, replace_file

if TYPE_CHECKING:
    from hpcrobust.optimize.answer.recommendation import Recommendation

Watcher = Callable[[Status], None]
_MOST_REASONS = 3
_GROWTH_BETWEEN_STAGES = 1.2


class Reporter:
    """Keeps status.json up to date, and tells ``watcher`` of each change."""

    def __init__(self, campaign: OpenCampaign, watcher: Watcher | None = None) -> None:
        self._campaign = campaign
        self._watcher = watcher
        self.before = Status.stored(campaign.layout)
        self._status = Status(best=self.before.best if campaign.store.counts["done"] else None)
        self._cores: dict[tuple[str, str], int] = {}
        if campaign.manifest.uses_slurm or campaign.manifest.mode == "allocation":
            with suppress(InputError):  # the site file is on another machine
                self._cores = cores_of_steps(campaign.study)
        # Earlier runs keep the cost that they had, though the study may now ask for other cores.
        today = core_hours(campaign.store.rows.values(), self._cores)
        self._correction = (self.before.core_hours or today) - today
        self._best: Recommendation | None = None
        self._history = read_json(campaign.layout.history).get("stages", [])
        self._commits = -1  # of the store, when its rows were last gone through
        self.has_pending_jobs = False  # as of the last tick
        self._published: Status | None = None
        self._forecast = Forecast(self._finished)

    def announce(self, state: State, message: str = "") -> None:
        """Enter a state. A full disk or a lost lock must not hide the reason for leaving."""
        self._status = replace(
            self._status, state=state, message=message, running=0, seconds_left=None, jobs=[]
        )
        with suppress(OSError, CampaignError):
            self._campaign.store.flush()
            self._publish()

    def tick(self, running: int, left: int, jobs: list[Job]) -> None:
        """Report on a campaign that has ``left`` runs to finish."""
        store, seconds_left = self._campaign.store, self._status.seconds_left
        if store.checkpoint.commits != self._commits or running != self._status.running:
            forecast = self._forecast.seconds_left(
                store.rows.values(), self._finished, running, left
            )
            seconds_left = forecast or seconds_left
        self.has_pending_jobs = any(job.state != "RUNNING" for job in jobs)
        described = [describe_job(job, "worker") for job in jobs]
        self._status = replace(
            self._status, running=running, jobs=described, seconds_left=seconds_left
        )
        self._publish()

    def set_best(self, best: "Recommendation | None") -> None:
        if best and best is not self._best:
            self._best = best
            self._remember(best)
            summary = {"design": best.design, "value": best.value, "feasible": bool(best.feasible)}
            self._status = replace(self._status, best=summary)

    def _remember(self, best: "Recommendation") -> None:
        """Keep what was recommended as the runs grew, so that a report need not work it out."""
        store, path = self._campaign.store, self._campaign.layout.history
        runs = len(store.rows) - store.counts["pending"]
        if not self._history or runs >= _GROWTH_BETWEEN_STAGES * self._history[-1][0]:
            self._history.append([runs, best.design, best.value, best.error, bool(best.feasible)])
            with suppress(OSError):
                replace_file(path, json.dumps({"stages": self._history}).encode())

    @property
    def _finished(self) -> int:
        return sum(self._campaign.store.counts[kind] for kind in ("done", "failed", "verification"))

    def _tally(self) -> None:
        rows = self._campaign.store.rows.values()
        hours = core_hours(rows, self._cores) + self._correction
        # Reasons that differ only in their numbers are one, and the latest stands for them.
        kinds = [(re.sub(r"[\d.]+", "", r.reason), r.reason) for r in rows if r.status == "failed"]
        commonest, latest = (
            Counter(kind for kind, _ in kinds).most_common(_MOST_REASONS),
            dict(kinds),
        )
        failures = {latest[kind]: count for kind, count in commonest}
        study = self._campaign.study
        pending = (standing_of(study, row) for row in rows if row.status == "pending")
        runs = [run for run in pending if run["step"] or run["attempt"] > 1 or run["fallback"]]
        self._status = replace(
            self._status, core_hours=max(hours, 0.0), failures=failures, runs=runs
        )

    def _publish(self) -> None:
        campaign = self._campaign
        if campaign.store.checkpoint.commits != self._commits:
            self._commits = campaign.store.checkpoint.commits
            self._tally()
        status = self._status.with_counts(campaign.store.totals)
        self._status = status = replace(status, budget=campaign.study.run.budget)
        if status != self._published:
            campaign.store.check_lock()
            status.store(campaign.layout)
            self._published = status
            if self._watcher:
                self._watcher(status)

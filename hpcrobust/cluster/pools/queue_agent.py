"""The controller's dealings with Slurm: one call at a time, and never holding up its loop."""

import json
import math
import time
import zlib
from collections.abc import Callable, Collection
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from hpcrobust.cluster.background import in_background
from hpcrobust.cluster.commands import SlurmError
from hpcrobust.cluster.jobqueue import worker_script
from hpcrobust.cluster.polling import PollSchedule
from hpcrobust.cluster.scripts import JobPlan
from hpcrobust.cluster.slurm import Job
from hpcrobust.files import read_json, replace_file
from hpcrobust.study.slurm import SlurmSettings

_SUBMITS_AT_ONCE = 8
_SECONDS_BETWEEN_LISTINGS = 2.0


@dataclass
class QueueAnswer:
    """What came of one exchange with Slurm."""

    jobs: list[Job] | None = None
    silence: SlurmError | None = None  # why squeue gave none
    submitted: list[Job] = field(default_factory=list)
    refusal: SlurmError | None = None


class QueueAgent:
    """Looks at, submits and cancels the campaign's worker jobs.

    ``retired`` is kept in jobs/workers.json, for the next controller.
    """

    def __init__(self, plan: JobPlan, request: SlurmSettings) -> None:
        self._plan, self._named = plan, plan.jobs
        self._named.expect(worker_script(request, plan))
        self.schedule = PollSchedule(request.poll)
        self.jobs: dict[str, Job] = {}  # by label, as last seen
        self.seen = -math.inf  # when the look that showed them began
        self.has_looked = False  # since anything that may have queued a job unknown to us
        self.has_fewer_jobs = False  # than at the look before
        self._exchange: Future[QueueAnswer] | None = None
        self._began = self._next_listing = 0.0
        self._cancelled: set[str] = set()
        self._logs: set[str] = set()
        self._file = plan.log_stem.with_name("workers.json")
        self._saved: dict[str, Any] = {}
        with suppress(OSError):
            self._saved = read_json(self._file)
        asked = request.model_dump_json(exclude={"poll", "controller", "interface", "site"})
        self._request = zlib.crc32(asked.encode())
        # Jobs that were queued for another request must not get runs.
        self._is_outdated = self._saved.get("request") != self._request
        self.retired: set[str] = set(self._saved.get("retired", ()))

    def retire(self, label: str) -> None:
        """Have a job cancelled as soon as it holds no run."""
        self.retired.add(label)

    def collect(self) -> QueueAnswer:
        """What the last exchange brought, once it is over."""
        if not (self._exchange and self._exchange.done()):
            return QueueAnswer()
        answer, self._exchange = self._exchange.result(), None
        if answer.jobs is not None or answer.silence:
            self.schedule.ended(answered=not answer.silence)
        if answer.jobs is not None:
            self._see(answer.jobs)
        self.jobs |= {job.label: job for job in answer.submitted}
        if answer.refusal and (answer.refusal.is_job_limit or answer.refusal.is_final):
            self.schedule.skip_one()
        elif answer.refusal:
            self.has_looked = False  # sbatch can fail after it has queued the job
        if answer.submitted or not self.has_looked:
            self.schedule.expect_change()
        return answer

    def proceed(self, submit: int, script: Callable[[], str], keep: Collection[str]) -> None:
        """Begin the most pressing exchange, unless one is under way. Jobs in ``keep`` stay."""
        self._save()
        self._watch_logs()
        if self._exchange:
            return
        over = (self.retired & self.jobs.keys()) - self._cancelled - {*keep}
        if doomed := [self.jobs[label] for label in over if not self.jobs[label].has_ended]:
            self._cancelled |= over
            self.schedule.expect_change()
            self._exchange = in_background(lambda: self._cancel(doomed))
        elif self.schedule.is_due:
            self.schedule.began()
            self._began = time.monotonic()
            self._exchange = in_background(self._look)
        elif submit > 0:
            text = script()
            self._exchange = in_background(lambda: self._submit(text, submit))

    def close(self) -> None:
        """Wait for sbatch, so that no job appears after the queue was cleared."""
        if self._exchange:
            wait([self._exchange])
        self._save()

    def _see(self, jobs: list[Job]) -> None:
        before = sum(job.is_in_queue for job in self.jobs.values())
        self.jobs = {job.label: job for job in jobs}
        self.has_fewer_jobs = sum(job.is_in_queue for job in jobs) < before
        if self._is_outdated:
            self.retired |= self.jobs.keys()
        self.retired -= {job.label for job in jobs if not job.is_in_queue}
        self.seen, self.has_looked, self._is_outdated = self._began, True, False
        self._cancelled.clear()

    def _watch_logs(self) -> None:
        """A job's log appears when it starts, which tells us so without a word to Slurm."""
        if time.monotonic() < self._next_listing:
            return
        self._next_listing = time.monotonic() + _SECONDS_BETWEEN_LISTINGS
        if waiting := [job.id for job in self.jobs.values() if job.state == "PENDING"]:
            with suppress(OSError):
                logs = {path.name for path in self._plan.log_stem.parent.iterdir()}
                new, self._logs = logs - self._logs, logs
                if any(f"{self._plan.log_stem.name}-{job_id}.log" in new for job_id in waiting):
                    self.schedule.expect_change()

    def _look(self) -> QueueAnswer:
        try:
            return QueueAnswer(jobs=self._named.look())
        except SlurmError as error:
            return QueueAnswer(silence=error)

    def _submit(self, script: str, count: int) -> QueueAnswer:
        answer = QueueAnswer()
        try:
            for _ in range(min(count, _SUBMITS_AT_ONCE)):
                answer.submitted.append(self._named.submit(script))
        except SlurmError as error:
            answer.refusal = error
        return answer

    def _cancel(self, jobs: list[Job]) -> QueueAnswer:
        with suppress(SlurmError):  # whatever the next look still shows is cancelled again
            self._named.cancel(jobs)
        return QueueAnswer()

    def _save(self) -> None:
        state = {"request": self._request, "retired": sorted(self.retired)}
        if state != self._saved and not self._is_outdated:
            self._saved = state
            with suppress(OSError):
                replace_file(self._file, json.dumps(state).encode())

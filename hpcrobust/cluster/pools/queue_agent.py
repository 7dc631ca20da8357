"""The controller's dealings with Slurm: one call at a time, and never holding up its loop."""

import json
import math
import time
import zlib
from collections.abc import Collection, Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hpcrobust.cluster.background import in_background
from hpcrobust.cluster.commands import SlurmError
from hpcrobust.cluster.jobqueue import worker_script
from hpcrobust.cluster.polling import PollSchedule
from hpcrobust.cluster.scripts import JobPlan
from hpcrobust.cluster.slurm import Job
from hpcrobust.files import read_json, replace_file
from hpcrobust.study.slurm import SlurmSettings

# Fewer jobs are submitted one by one, and more as a job array, up to Slurm's default limit.
_SMALLEST_ARRAY, _LARGEST_ARRAY = 16, 1000
_SECONDS_BETWEEN_LISTINGS = 2.0


class JobOrder(NamedTuple):
    """Jobs to submit."""

    kind: str
    number: int
    exclude: Collection[str]  # the nodes that they are to stay off


@dataclass
class QueueAnswer:
    """What came of one exchange with Slurm."""

    jobs: list[Job] | None = None
    silence: SlurmError | None = None  # why squeue gave none
    submitted: list[Job] = field(default_factory=list)
    refusal: SlurmError | None = None


class QueueAgent:
    """Looks at, submits and cancels the campaign's worker jobs.

    ``retired`` and each job's kind are kept in jobs/workers.json, for the next controller.
    """

    def __init__(self, plan: JobPlan, requests: Mapping[str, SlurmSettings]) -> None:
        self._plan, self._named, self._requests = plan, plan.jobs, requests
        for request in requests.values():
            self._named.expect(worker_script(request, plan))
        self.poll = min(request.poll for request in requests.values())
        self.schedule = PollSchedule(self.poll)
        self.jobs: dict[str, Job] = {}  # by label, as last seen
        self.seen = -math.inf  # when the look that showed them began
        self.has_looked = False  # since anything that may have queued a job unknown to us
        self.has_fewer_jobs = False  # than at the look before
        self._exchange: Future[QueueAnswer] | None = None
        self._began = self._next_listing = 0.0
        self._cancelled: set[str] = set()
        self._log_count = 0
        self._largest_array = _LARGEST_ARRAY
        self._file = plan.log_stem.with_name("workers.json")
        self._saved: dict[str, Any] = {}
        with suppress(OSError):
            self._saved = read_json(self._file)
        unasked = {"poll", "controller", "interface", "site"}
        asked = [(k, request.model_dump_json(exclude=unasked)) for k, request in requests.items()]
        self._checksum = zlib.crc32(json.dumps(asked).encode())
        # Jobs that were queued for another request must not get runs.
        self._is_outdated = self._saved.get("request") != self._checksum
        self.retired: set[str] = set(self._saved.get("retired", ()))
        known = {} if self._is_outdated else self._saved
        self.kinds: dict[str, str] = dict(known.get("kinds", {}))  # by label
        self.last_kind: str = known.get("last", next(iter(requests)))  # that was ordered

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
        self.kinds |= {job.label: self.last_kind for job in answer.submitted}
        if answer.refusal and (answer.refusal.is_job_limit or answer.refusal.is_final):
            self.schedule.skip_one()
        elif answer.refusal:
            self.has_looked = False  # sbatch can fail after it has queued the job
        if answer.submitted or not self.has_looked:
            self.schedule.expect_change()
        return answer

    def proceed(self, order: JobOrder | None, keep: Collection[str]) -> None:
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
        elif order:
            self.last_kind = order.kind
            self._save()
            script = worker_script(self._requests[order.kind], self._plan, order.exclude)
            self._exchange = in_background(lambda: self._submit(script, order.number))

    def close(self) -> None:
        """Wait for sbatch, so that no job appears after the queue was cleared."""
        if self._exchange:
            wait([self._exchange])
        self._save()

    def _see(self, jobs: list[Job]) -> None:
        before = sum(job.is_in_queue for job in self.jobs.values())
        # A job that is new to us comes of the last order, whose answer was lost. Those of the look
        # before are kept too, since squeue may leave one out by mistake.
        labels = [*self.jobs, *(job.label for job in jobs)]
        self.kinds = {label: self.kinds.get(label, self.last_kind) for label in labels}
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
        if any(job.state == "PENDING" for job in self.jobs.values()):
            stem, before = self._plan.log_stem, self._log_count
            with suppress(OSError):
                self._log_count = len(list(stem.parent.glob(f"{stem.name}-*.log")))
            if self._log_count != before:
                self.schedule.expect_change()

    def _look(self) -> QueueAnswer:
        try:
            return QueueAnswer(jobs=self._named.look())
        except SlurmError as error:
            return QueueAnswer(silence=error)

    def _submit(self, script: str, count: int) -> QueueAnswer:
        answer = QueueAnswer()
        try:
            answer.submitted = self._submit_array(script, count)
            for _ in range(0 if answer.submitted else min(count, _SMALLEST_ARRAY)):
                answer.submitted.append(self._named.submit(script))
        except SlurmError as error:
            answer.refusal = error
        return answer

    def _submit_array(self, script: str, count: int) -> list[Job]:
        """As large an array as the site allows, which may be none."""
        while (size := min(count, self._largest_array)) >= _SMALLEST_ARRAY:
            try:
                return self._named.submit_array(script, size)
            except SlurmError as error:
                if not error.is_outage:
                    self._largest_array = size // 2
                if not (error.is_final or error.is_job_limit):
                    raise  # it may be in the queue all the same
        return []

    def _cancel(self, jobs: list[Job]) -> QueueAnswer:
        with suppress(SlurmError):  # whatever the next look still shows is cancelled again
            self._named.cancel(jobs)
        return QueueAnswer()

    def _save(self) -> None:
        state = {"request": self._checksum, "retired": sorted(self.retired)}
        state |= {"kinds": dict(self.kinds), "last": self.last_kind}
        if state != self._saved and not self._is_outdated:
            self._saved = state
            with suppress(OSError):
                replace_file(self._file, json.dumps(state).encode())

"""Workers that are Slurm jobs. They belong to the campaign: a new controller takes them over."""

import logging
import math
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from distributed import Client

from hpcrobust.cluster.commands import SlurmError
from hpcrobust.cluster.contact import Greeting, host_name
from hpcrobust.cluster.directives import option_in
from hpcrobust.cluster.jobqueue import worker_script
from hpcrobust.cluster.pools.hosts import Host, HostPool, reachable_cluster
from hpcrobust.cluster.pools.queue_agent import QueueAgent
from hpcrobust.cluster.pools.startup import StartupWatch
from hpcrobust.cluster.scripts import JobPlan
from hpcrobust.cluster.slurm import Job
from hpcrobust.study.slurm import SlurmSettings

log = logging.getLogger(__name__)
_SHARE_LEFT_WHEN_NEW = 0.9  # of its time; a job with less no longer counts as new
_SECONDS_WITHOUT_TIME_LIMIT = 10  # after which a host gets runs though squeue has not answered
# What a job pends for when the nodes that we exclude are the only ones that would do.
_NO_NODE_FITS = ("PartitionConfig", "BadConstraints")


@dataclass(kw_only=True)
class _JobHost(Host):
    job: Job
    deadline: float = math.inf
    seconds_at_first: float = math.inf  # that it had left when it was first seen connected
    used: set[str] = field(default_factory=set)

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def has_time(self, worker: str, seconds: float) -> bool:
        """A new worker takes any run, since no other could do better."""
        is_fresh = self.seconds_left >= _SHARE_LEFT_WHEN_NEW * self.seconds_at_first
        is_new = is_fresh and self.visit == 0 and worker not in self.used
        return is_new or self.seconds_left >= seconds


class SlurmPool(HostPool):
    """Keeps the wanted number of jobs in the queue, and cancels the campaign's other jobs."""

    follows_jobs = True
    _hosts: dict[str, _JobHost]  # type: ignore[assignment]

    def __init__(self, client: Client, request: SlurmSettings, plan: JobPlan) -> None:
        super().__init__(client, request)
        self._plan = plan
        self.queue = QueueAgent(plan, request)
        self._startup = StartupWatch(plan.log_stem, self._cluster.scheduler_address)
        self._bad: set[str] = set()
        self._busy_hosts: set[str] = set()

    def maintain(self, wanted: int, busy: Collection[str]) -> None:
        self._busy_hosts = set(map(host_name, busy))
        answer = self.queue.collect()
        if answer.jobs is not None:
            self._review()
        for job in answer.submitted:
            self._adopt(job)
            self._startup.room_was_made()
            self.is_shut_out = False
        if answer.refusal:
            self._note_refusal(answer.refusal)
        if answer.silence:
            self._startup.warn(f"Slurm does not answer, and will be asked again: {answer.silence}")
        super().maintain(wanted, busy)
        missing = self._balance(wanted, busy) if self.queue.has_looked else 0
        self.queue.proceed(
            submit=missing if self._startup.may_submit() else 0,
            script=lambda: worker_script(self._request, self._plan, self._excluded()),
            keep=self._busy_hosts,
        )

    def choose(self, idle: list[str], seconds: float) -> str | None:
        def host(worker: str) -> _JobHost:
            return self._hosts[host_name(worker)]

        # Oldest first, which keeps the fresh ones for long runs.
        idle.sort(key=lambda worker: host(worker).deadline)
        worker = next((w for w in idle if host(w).has_time(w, seconds)), idle[0])
        idle.remove(worker)
        if (chosen := host(worker)).has_time(worker, seconds):
            chosen.used.add(worker)
            return worker
        # A run that needs a new worker must not use up all the old ones while it waits.
        if math.isfinite(seconds) or all(other.address for other in self._hosts.values()):
            log.info("Replacing %s, which has too little time left for another run.", chosen.name)
            idle[:] = [other for other in idle if host_name(other) != chosen.name]
            self.retire(worker, "out of time")
        return None

    def retire(self, worker: str, cause: str) -> None:
        if host := self._hosts.get(host_name(worker)):
            self._drop(host, cause)

    def note_work(self, worker: str) -> None:
        if (host := self._hosts.get(host_name(worker))) and not host.has_worked:
            self._startup.worked(host.job.node)
        super().note_work(worker)

    def avoid(self, suspect: set[str], bad: set[str]) -> None:
        super().avoid(suspect, bad)
        self._bad = bad

    def jobs(self) -> list[Job]:
        return [job for job in self.queue.jobs.values() if not job.has_ended]

    def job_of(self, worker: str, seen_after: float = -math.inf) -> Job | None:
        if self.queue.seen < seen_after:
            self.queue.schedule.expect_change()
            return None
        return self.queue.jobs.get(host_name(worker))

    def _balance(self, wanted: int, busy: Collection[str]) -> int:
        """Drop the jobs that are not needed, and return how many more are."""
        for host in [host for host in self._hosts.values() if host.nodes in self._bad]:
            self._drop(host)
        size = self._request.runs_per_job
        elsewhere = sum(host_name(worker) not in self._hosts for worker in busy)
        needed = math.ceil(max(0, wanted - elsewhere) / size)
        paused = sum(host.nodes in self._avoided for host in self._hosts.values())
        # A run from a suspect node must be tried on another, even if that takes one more job.
        if paused and needed:
            needed = max(needed, paused + 1)
        spare = [host for host in self._hosts.values() if host.name not in self._busy_hosts]
        # Those that are furthest from working go first: pending, unconnected, and newest.
        spare.sort(key=lambda h: (bool(h.address), h.job.state == "RUNNING", -int(h.job.id)))
        for host in spare[: max(0, len(self._hosts) - needed)]:
            self._drop(host)
        return needed - len(self._hosts)

    def _review(self) -> None:
        """Bring the hosts into line with what squeue has just shown."""
        for name, job in self.queue.jobs.items():
            if not (name in self._hosts or name in self.queue.retired or job.has_ended):
                self._adopt(job)
        for host in list(self._hosts.values()):
            if not (shown := self.queue.jobs.get(host.name)):
                # A job that squeue leaves out by mistake is adopted again when it shows.
                if not host.address:
                    self._drop(host, "ended", cancel=False)
                continue
            self._update(host, shown)
            if end := self._end_of(host):
                self._drop(host, end)
            elif shown.is_over_limit:
                self._drop(host)
                others_work = any(other.address for other in self._hosts.values())
                self._startup.over_limit(shown, others_work=others_work)
            elif shown.reason in _NO_NODE_FITS and self._excluded():
                self._drop(host, f"pending for {shown.reason}")
                self._lift_exclusions()
        if self.queue.has_fewer_jobs:
            self._startup.room_was_made()

    def _end_of(self, host: _JobHost) -> str:
        """Why a job will do no more work; empty while it may."""
        job, waited = host.job, time.monotonic() - host.since
        if job.has_ended or job.preempted:
            # How a job ended shows only once it has left its node.
            is_unclear = not job.fate and not host.has_worked and waited < self._request.poll
            return "" if is_unclear else job.fate.lower().replace("_", " ") or "ended"
        is_held_by_study = job.is_stuck and option_in(self._request.directives, "hold") is not None
        if host.address or is_held_by_study:
            return ""
        if self._startup.is_worth_waiting(job, waited, was_connected=host.visit >= 0):
            if job.is_stuck:
                self.queue.schedule.expect_change()
            return ""
        return f"held for {job.reason}" if job.is_stuck else "did not connect"

    def _adopt(self, job: Job) -> None:
        size = self._request.runs_per_job
        host = self._hosts[job.label] = _JobHost(job.label, size, size > 1, job=job)
        host.has_worked = job.label in self._busy_hosts

    def _update(self, host: _JobHost, job: Job) -> None:
        if (job.state, job.is_stuck) != (host.job.state, host.job.is_stuck):
            host.since = time.monotonic()
            self.queue.schedule.expect_change()
        host.job = job
        if job.state == "RUNNING":
            host.deadline = self.queue.seen + job.seconds_left
            if host.address and math.isinf(host.seconds_at_first):
                host.seconds_at_first = job.seconds_left

    def _drop(self, host: _JobHost, end: str = "", *, cancel: bool = True) -> None:
        """Give a host no more runs. ``end`` says why, unless it is only not needed."""
        del self._hosts[host.name]
        if cancel:
            self.queue.retire(host.name)
        if end and not host.has_worked:
            self._startup.ended_without_working(
                host.job,
                end,
                was_connected=host.visit >= 0,
                wanted=math.ceil(self.wanted / self._request.runs_per_job),
                others_work=any(other.address for other in self._hosts.values()),
            )

    def _note_refusal(self, refusal: SlurmError) -> None:
        if refusal.is_final and self._excluded():
            self._lift_exclusions()
            return
        usable = [host for host in self._hosts.values() if host.nodes not in self._avoided]
        if refusal.is_job_limit and not usable:
            for host in list(self._hosts.values()):
                self._drop(host)
        self.is_shut_out = refusal.is_job_limit and not self.jobs()
        self._startup.refused(refusal, has_jobs=bool(self.jobs()))

    def _excluded(self) -> set[str]:
        return self._avoided | self._startup.excluded_nodes()

    def _lift_exclusions(self) -> None:
        nodes = ", ".join(sorted(self._excluded()))
        self._startup.warn(f"No node but {nodes} can run a worker, so none is avoided any more.")
        self._startup.forgive_nodes()
        self.has_no_other_nodes = bool(self._avoided)
        self.avoid(set(), set())

    def _is_ready(self, host: Host) -> bool:
        assert isinstance(host, _JobHost)
        is_unconfirmed = host.job.state == "PENDING" or math.isinf(host.seconds_at_first)
        if is_unconfirmed and self.queue.seen < host.since:
            has_waited = time.monotonic() > host.since + _SECONDS_WITHOUT_TIME_LIMIT
            return has_waited and super()._is_ready(host)
        return host.job.state == "RUNNING" and super()._is_ready(host)

    def _host_of(self, greeting: Greeting) -> Host | None:
        same_id = [host for host in self._hosts.values() if host.job.id == greeting.job]
        if len(same_id) > 1:
            same_id = [host for host in same_id if host.job.cluster == greeting.cluster] or [
                host for host in same_id if host.job.node == greeting.node and not host.address
            ]
        return next(iter(same_id), None)

    def _welcome(self, host: Host, greeting: Greeting) -> None:
        host.nodes = greeting.nodes
        self._on_change()

    def _on_change(self) -> None:
        self.queue.schedule.expect_change()


@contextmanager
def slurm_pool(request: SlurmSettings, plan: JobPlan, keys: Path) -> Iterator[SlurmPool]:
    """A pool of jobs that run ``plan.command``, and find the scheduler through ``keys``."""
    plan.log_stem.parent.mkdir(exist_ok=True)
    with reachable_cluster(request.interface, keys) as client:
        pool = SlurmPool(client, request, plan)
        try:
            yield pool
        finally:
            pool.queue.close()

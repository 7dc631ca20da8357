"""Workers that are Slurm jobs. They belong to the campaign: a new controller takes them over."""

import logging
import math
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from distributed import Client

from hpcrobust.cluster.commands import SlurmError
from hpcrobust.cluster.contact import Greeting, host_name
from hpcrobust.cluster.directives import option_in
from hpcrobust.cluster.pools.hosts import Host, HostPool, reachable_cluster
from hpcrobust.cluster.pools.queue_agent import JobOrder, QueueAgent
from hpcrobust.cluster.pools.startup import StartupWatch
from hpcrobust.cluster.scripts import JobPlan
from hpcrobust.cluster.slurm import Job
from hpcrobust.study.slurm import SlurmSettings

log = logging.getLogger(__name__)
_SHARE_LEFT_WHEN_NEW = 0.9  # of its time; a job with less no longer counts as new
_SECONDS_WITHOUT_TIME_LIMIT = 10  # after which a host gets runs though squeue has not answered
# A run's next step may soon need the job that another's has left, and queueing again costs more.
_SECONDS_TO_LINGER = 40


@dataclass(kw_only=True)
class _JobHost(Host):
    job: Job
    seconds_at_first: float = math.inf  # that it had left when it was first seen connected
    used: set[str] = field(default_factory=set)

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def progress(self) -> tuple[bool, bool, int]:
        """Sorts first those that are furthest from working: unconnected, pending, and newest."""
        return bool(self.address), self.job.state == "RUNNING", -int(self.job.number)

    def has_time(self, worker: str, seconds: float) -> bool:
        """A new worker takes any run, since no other could do better."""
        is_fresh = self.seconds_left >= _SHARE_LEFT_WHEN_NEW * self.seconds_at_first
        is_new = is_fresh and self.visit == 0 and worker not in self.used
        return is_new or self.seconds_left >= seconds


@dataclass
class _Kind:
    """The jobs of one request."""

    request: SlurmSettings
    startup: StartupWatch
    needed: int = 0
    surplus_since: float = math.inf


class SlurmPool(HostPool):
    """Keeps the wanted number of jobs in the queue, and cancels the campaign's other jobs."""

    follows_jobs = True
    _hosts: dict[str, _JobHost]  # type: ignore[assignment]

    def __init__(
        self, client: Client, requests: Mapping[str, SlurmSettings], plan: JobPlan
    ) -> None:
        super().__init__(client, requests)
        self.queue = QueueAgent(plan, requests)
        self._kinds = {
            name: _Kind(request, StartupWatch(plan.log_stem, self._cluster.scheduler_address))
            for name, request in requests.items()
        }
        self._bad: set[str] = set()
        self._busy_hosts: set[str] = set()

    def maintain(self, wanted: Mapping[str, int], busy: Collection[str]) -> None:
        self._busy_hosts = set(map(host_name, busy))
        answer, startup = self.queue.collect(), self._kinds[self.queue.last_kind].startup
        if answer.jobs is not None:
            self._review()
        for job in answer.submitted:
            self._adopt(job)
            startup.room_was_made()
            self.is_shut_out = False
        if answer.refusal:
            self._note_refusal(self.queue.last_kind, answer.refusal)
        if answer.silence:
            startup.warn(f"Slurm does not answer, and will be asked again: {answer.silence}")
        super().maintain(wanted, busy)
        order = None
        for name, kind in self._kinds.items() if self.queue.has_looked else ():
            missing = self._balance(name, wanted.get(name, 0), busy)
            if missing > 0 and kind.startup.may_submit():
                order = JobOrder(name, missing, self._excluded(name))
        self.queue.proceed(order, keep=self._busy_hosts)

    def choose(self, idle: list[str], seconds: float) -> str | None:
        def host(worker: str) -> _JobHost:
            return self._hosts[host_name(worker)]

        # Oldest first, which keeps the fresh ones for long runs.
        worker = min(idle, key=lambda w: (not host(w).has_time(w, seconds), host(w).deadline))
        idle.remove(worker)
        if (chosen := host(worker)).has_time(worker, seconds):
            chosen.used.add(worker)
            return worker
        # A run that needs a new worker must not use up all the old ones while it waits.
        if math.isfinite(seconds) or all(other.address for other in self._of(chosen.kind)):
            log.info("Replacing %s, which has too little time left for another run.", chosen.name)
            idle[:] = [other for other in idle if host_name(other) != chosen.name]
            self.retire(worker, "out of time")
        return None

    def retire(self, worker: str, cause: str) -> None:
        if host := self._hosts.get(host_name(worker)):
            self._drop(host, cause)

    def note_work(self, worker: str) -> None:
        if (host := self._hosts.get(host_name(worker))) and not host.has_worked:
            self._kinds[host.kind].startup.worked(host.job.node)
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

    def _of(self, kind: str) -> list[_JobHost]:
        return [host for host in self._hosts.values() if host.kind == kind]

    def _works(self, kind: str) -> bool:
        return any(host.address for host in self._of(kind))

    def _balance(self, name: str, wanted: int, busy: Collection[str]) -> int:
        """Drop the jobs of a kind that are not needed, and return how many more are."""
        for host in [host for host in self._of(name) if host.nodes in self._bad]:
            self._drop(host)
        kind, hosts, now = self._kinds[name], self._of(name), time.monotonic()
        elsewhere = [label for label in map(host_name, busy) if label not in self._hosts]
        wanted -= sum(self.queue.kinds.get(label, name) == name for label in elsewhere)
        kind.needed = math.ceil(max(0, wanted) / kind.request.runs_per_job)
        paused = sum(host.nodes in self._avoided for host in hosts)
        # A run from a suspect node must be tried on another, even if that takes one more job.
        surplus = len(hosts) - (kind.needed and max(kind.needed, paused + 1))
        kind.surplus_since = min(kind.surplus_since, now) if surplus > 0 else math.inf
        if now >= kind.surplus_since + _SECONDS_TO_LINGER * any(self._kinds):
            spare = [host for host in hosts if host.name not in self._busy_hosts]
            for host in sorted(spare, key=_JobHost.progress)[:surplus]:
                self._drop(host)
        return -surplus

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
                self._kinds[host.kind].startup.over_limit(shown, others_work=self._works(host.kind))
            elif shown.fits_no_node and self._excluded(host.kind):
                self._drop(host, f"pending for {shown.reason}")
                self._lift_exclusions(host.kind)
        for kind in self._kinds.values() if self.queue.has_fewer_jobs else ():
            kind.startup.room_was_made()

    def _end_of(self, host: _JobHost) -> str:
        """Why a job will do no more work; empty while it may."""
        job, kind, waited = host.job, self._kinds[host.kind], time.monotonic() - host.since
        if job.has_ended or job.preempted:
            # How a job ended shows only once it has left its node.
            is_unclear = not job.fate and not host.has_worked and waited < self.queue.poll
            return "" if is_unclear else job.fate.lower().replace("_", " ") or "ended"
        is_held_by_study = job.is_stuck and option_in(kind.request.directives, "hold") is not None
        if host.address or is_held_by_study:
            return ""
        if kind.startup.is_worth_waiting(job, waited, was_connected=host.visit >= 0):
            if job.is_stuck:
                self.queue.schedule.expect_change()
            return ""
        return f"held for {job.reason}" if job.is_stuck else "did not connect"

    def _adopt(self, job: Job) -> None:
        size = self._requests[kind := self.queue.kinds[job.label]].runs_per_job
        host = self._hosts[job.label] = _JobHost(job.label, kind, size, size > 1, job=job)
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
            kind = self._kinds[host.kind]
            kind.startup.ended_without_working(
                host.job,
                end,
                was_connected=host.visit >= 0,
                wanted=kind.needed,
                others_work=self._works(host.kind),
            )

    def _note_refusal(self, kind: str, refusal: SlurmError) -> None:
        if refusal.is_final and self._excluded(kind):
            self._lift_exclusions(kind)
            return
        if refusal.is_job_limit and all(host.nodes in self._avoided for host in self._of(kind)):
            for host in self._of(kind):
                self._drop(host)
        self.is_shut_out = refusal.is_job_limit and not self.jobs()
        has_jobs = any(self.queue.kinds[job.label] == kind for job in self.jobs())
        self._kinds[kind].startup.refused(refusal, has_jobs=has_jobs)

    def _excluded(self, kind: str) -> set[str]:
        return self._avoided | self._kinds[kind].startup.excluded_nodes()

    def _lift_exclusions(self, kind: str) -> None:
        nodes, startup = ", ".join(sorted(self._excluded(kind))), self._kinds[kind].startup
        startup.warn(f"No node but {nodes} can run a worker, so none is avoided any more.")
        startup.forgive_nodes()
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
def slurm_pool(
    requests: Mapping[str, SlurmSettings], plan: JobPlan, keys: Path
) -> Iterator[SlurmPool]:
    """A pool of jobs that run ``plan.command``, and find the scheduler through ``keys``."""
    plan.log_stem.parent.mkdir(exist_ok=True)
    with reachable_cluster(requests, keys) as client:
        pool = SlurmPool(client, requests, plan)
        try:
            yield pool
        finally:
            pool.queue.close()

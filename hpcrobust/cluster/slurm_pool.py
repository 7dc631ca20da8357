"""Workers that are Slurm jobs: one job each, checked against squeue and replaced when lost."""

import logging
import math
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from distributed import Client

from hpcrobust.cluster import slurm
from hpcrobust.cluster.jobqueue import WorkerCluster
from hpcrobust.cluster.pool import Pool, connect
from hpcrobust.cluster.scripts import JobPlan, worker_script
from hpcrobust.cluster.security import address_of, key_file, security_from
from hpcrobust.cluster.settings import our_dask_settings
from hpcrobust.cluster.startup import StartupWatch
from hpcrobust.study.slurm import SlurmSettings

log = logging.getLogger(__name__)
_POLL_SECONDS = (1.0, 15.0)  # just after a change, and when all is quiet
_SUBMITS_AT_ONCE = 8


@dataclass
class _Worker:
    job: slurm.Job
    since: float = field(default_factory=time.monotonic)  # when its job entered this state
    deadline: float | None = None
    address: str = ""
    seconds_at_first: float = math.inf  # that it had left when it connected
    used: bool = False

    @property
    def seconds_left(self) -> float:
        return (self.deadline or 0) - time.monotonic()

    def has_time(self, seconds: float) -> bool:
        """A new worker takes any run, since no other could do better."""
        is_new = not self.used and self.seconds_left >= 0.9 * self.seconds_at_first
        return is_new or self.seconds_left >= seconds


class SlurmPool(Pool):
    """Keeps the wanted number of jobs in the queue, and cancels the campaign's other jobs."""

    def __init__(self, client: Client, cluster: WorkerCluster, plan: JobPlan) -> None:
        super().__init__(client)
        self._cluster = cluster
        self._job_name = plan.name
        self._startup = StartupWatch(plan.log_stem, cluster.scheduler_address)
        self._workers: dict[str, _Worker] = {}
        self._others: list[slurm.Job] = []  # retired, or left by an earlier controller
        self._polled = -math.inf
        self._pause = _POLL_SECONDS[0]

    def maintain(self, wanted: int, busy: Collection[str]) -> None:
        super().maintain(wanted, busy)
        self._greet(self._cluster.connected())
        if time.monotonic() >= self._polled + self._pause:
            self._poll(busy)
        missing = wanted - len({*self._workers, *busy})
        spare = [name for name in reversed(self._workers) if name not in busy]
        spare.sort(key=lambda name: bool(self._workers[name].address))
        self._drop(spare[: max(0, -missing)])
        if missing > 0 and self._startup.may_submit():
            ids, refusal = self._cluster.add_jobs(min(missing, _SUBMITS_AT_ONCE))
            self._workers |= {
                slurm.worker_name(id_): _Worker(slurm.Job(id_, "PENDING")) for id_ in ids
            }
            self._startup.submitted(refusal, others=bool(self._workers or self._others))
            self._pause = _POLL_SECONDS[0]

    def idle(self, busy: Collection[str]) -> list[str]:
        ready = (name for name, w in self._workers.items() if w.address and w.deadline)
        return [name for name in ready if name not in busy]

    def choose(self, idle: list[str], seconds: float) -> str | None:
        # Oldest first, which keeps the fresh ones for long runs.
        idle.sort(key=lambda name: self._workers[name].seconds_left)
        name = next((name for name in idle if self._workers[name].has_time(seconds)), idle[0])
        idle.remove(name)
        if self._workers[name].has_time(seconds):
            self._workers[name].used = True
            return name
        # A run that needs a new worker must not use up all the old ones while it waits.
        if math.isfinite(seconds) or all(worker.address for worker in self._workers.values()):
            log.info("Replacing %s, which has too little time left for another run.", name)
            self.retire(name)
        return None

    def has_lost(self, worker: str) -> bool:
        return worker not in self._workers

    def retire(self, worker: str) -> None:
        self._drop([worker] if worker in self._workers else [])

    def jobs(self) -> list[slurm.Job]:
        jobs = [*(worker.job for worker in self._workers.values()), *self._others]
        return [job for job in jobs if not job.has_ended]

    def cancel_all_but(self, busy: Collection[str]) -> None:
        """Cancel every job known here that holds no run."""
        with suppress(slurm.SlurmError):
            slurm.cancel(job.id for job in self.jobs() if slurm.worker_name(job.id) not in busy)

    def _address(self, worker: str) -> list[str]:
        return [self._workers[worker].address]

    def _greet(self, connected: dict[str, str]) -> None:
        self._drop(
            [name for name, w in self._workers.items() if w.address and name not in connected]
        )
        for name, worker in self._workers.items():
            if name in connected and not worker.address:
                worker.address = connected[name]
                worker.seconds_at_first = worker.seconds_left if worker.deadline else math.inf
                self._startup.connected()
                self._pause = _POLL_SECONDS[0]

    def _drop(self, names: list[str]) -> None:
        """The next poll cancels their jobs, unless a solver is still running there."""
        if names:
            self._others += (jobs := [self._workers.pop(name).job for name in names])
            self._cluster.forget(job.id for job in jobs)
            self._pause = _POLL_SECONDS[0]

    def _poll(self, busy: Collection[str]) -> None:
        self._pause = min(1.3 * self._pause, _POLL_SECONDS[1])
        self._polled = time.monotonic()
        try:
            queue = {slurm.worker_name(job.id): job for job in slurm.list_jobs(self._job_name)}
        except slurm.SlurmError as error:
            self._startup.warn(f"Slurm does not answer, so it will be asked again: {error}")
            return
        any_connected = any(worker.address for worker in self._workers.values())
        for name, worker in list(self._workers.items()):
            job = queue.get(name)
            if job and not job.has_ended and not job.preempted:
                self._update(worker, job)
                waited = time.monotonic() - worker.since
                if worker.address or self._startup.is_worth_waiting(job, waited):
                    continue
            self._drop([name])
            if not worker.address:
                self._startup.never_connected(worker.job.id, self._wanted, any_connected)
        self._others = [job for name, job in queue.items() if name not in self._workers]
        self.cancel_all_but({*busy, *self._workers})

    def _update(self, worker: _Worker, job: slurm.Job) -> None:
        if job.state != worker.job.state:
            worker.since = time.monotonic()
        worker.job = job
        if job.state == "RUNNING":
            worker.deadline = self._polled + job.seconds_left
            if math.isinf(worker.seconds_at_first):
                worker.seconds_at_first = job.seconds_left


@contextmanager
def slurm_pool(request: SlurmSettings, plan: JobPlan, keys: Path) -> Iterator[SlurmPool]:
    """A pool of jobs that run ``plan.command`` followed by the scheduler's address and its key."""
    host = address_of(request.interface)
    plan.log_stem.parent.mkdir(exist_ok=True)
    with key_file(keys) as key, our_dask_settings():

        def script(address: str) -> str:
            return worker_script(request, replace(plan, command=[*plan.command, address, str(key)]))

        with WorkerCluster(host, security_from(key), script) as cluster, connect(cluster) as client:
            yield SlurmPool(client, cluster, plan)

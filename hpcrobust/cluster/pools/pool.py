"""Places for solver runs on a Dask cluster, each with a name and room for one run."""

import logging
import math
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client, Future, Security, SpecCluster

from hpcrobust.cluster.security import (
    LOOPBACK,
    PrivateScheduler,
    PrivateWorker,
    new_security,
    scheduler_options,
)
from hpcrobust.cluster.settings import our_dask_settings
from hpcrobust.cluster.shares import RunShare
from hpcrobust.cluster.slurm import Job
from hpcrobust.errors import CampaignError
from hpcrobust.study.limits import MAX_WORKERS

_SECONDS_BETWEEN_COUNTS = 1.0


class Pool:
    """Workers that Dask or the user looks after. ``busy`` always names those that hold a run.

    Each Slurm request makes a kind of worker. Without Slurm, a worker is of every kind.
    """

    sends_at_once = False  # whether a task goes straight to a worker that is free for it
    follows_jobs = False  # whether ``job_of`` knows the workers' Slurm jobs
    capacity: int | None = None  # the runs that fit at once, where that is not up to us
    is_shut_out = False  # whether a limit on jobs leaves it without a single worker
    has_no_other_nodes = False  # set when it cannot do without the nodes that it is to avoid

    def __init__(self, client: Client) -> None:
        self.client = client
        self.wanted = 0

    def maintain(self, wanted: Mapping[str, int], busy: Collection[str]) -> None:
        """Aim for so many workers of each kind, the busy included. Call it at every turn."""
        if self.client.status != "running":
            raise CampaignError("the Dask client has closed, or has lost its scheduler")
        self.wanted = sum(wanted.values())

    def idle(self, busy: Collection[str], kind: str = "") -> list[str]:
        """The workers of a kind that could start a run now. A start may take those of others."""
        names = (f"worker {number + 1}" for number in range(self.wanted))
        return [name for name in names if name not in busy]

    def choose(self, idle: list[str], seconds: float) -> str | None:
        """Take from ``idle`` a worker with time for a run this long, if there is one."""
        return idle.pop(0)

    def submit(
        self, worker: str, key: str, function: Callable[..., None], *args: Any
    ) -> "Future[None]":
        address = self.address_of(worker)
        future: Future[None] = self.client.submit(
            function, *args, key=key, workers=[address] if address else None
        )
        return future

    def address_of(self, worker: str) -> str | None:
        """None if Dask chooses. Once it changes, the tasks sent there will never be answered."""
        return None

    def nodes_of(self, worker: str) -> str:
        """Slurm's names for the nodes of a worker that has just been chosen."""
        return ""

    def share_of(self, worker: str) -> RunShare | None:
        """What a worker's run must keep to, if it shares its job or node with others."""
        return None

    def seconds_left(self, worker: str) -> float:
        """Until the time limit of a worker's job."""
        return math.inf

    def note_work(self, worker: str) -> None:
        """A worker has seen a run through."""

    def retire(self, worker: str, cause: str) -> None:
        """Give a worker that has lost a run no more, and find another."""

    def avoid(self, suspect: set[str], bad: set[str]) -> None:
        """Start no run on these nodes. Workers on the ``suspect`` ones may be needed again."""

    def jobs(self) -> list[Job]:
        """The workers' Slurm jobs, as last seen."""
        return []

    def job_of(self, worker: str, seen_after: float = -math.inf) -> Job | None:
        """A worker's job, if it was seen after that monotonic time. If not, it soon will be."""
        return None


class UsersPool(Pool):
    """The user's own Dask cluster, whose workers may come and go."""

    _next_count = 0.0

    def maintain(self, wanted: Mapping[str, int], busy: Collection[str]) -> None:
        super().maintain(wanted, busy)
        if time.monotonic() >= self._next_count:
            self._next_count = time.monotonic() + _SECONDS_BETWEEN_COUNTS
            with suppress(OSError):  # a scheduler that stays away closes the client
                threads = sum(self.client.nthreads().values())
                self.capacity = min(threads, MAX_WORKERS) or 1


@contextmanager
def local_pool(workers: int) -> Iterator[Pool]:
    """Workers on this machine.

    A task only waits for a solver in another process, so they are threads of one Dask worker
    inside this process. That starts at once, and never imports the user's script again.
    """
    security = new_security()
    options = {"nthreads": workers, "host": LOOPBACK, "security": security}
    with private_cluster(LOOPBACK, security, local={"cls": PrivateWorker, "options": options}) as c:
        yield Pool(c)


@contextmanager
def private_cluster(host: str, security: Security, **workers: Any) -> Iterator[Client]:
    """A client of a new scheduler in this process, which listens on ``host``."""
    scheduler = {"cls": PrivateScheduler, "options": scheduler_options(host, security)}
    with (
        our_dask_settings(),
        SpecCluster(
            workers, scheduler, security=security, silence_logs=logging.CRITICAL
        ) as cluster,
        connect(cluster) as client,
    ):
        yield client


@contextmanager
def connect(cluster: Any) -> Iterator[Client]:
    """A client for a cluster or address, which leaves the user's default client alone."""
    if isinstance(cluster, Client):
        yield cluster
        return
    client = Client(cluster, set_as_default=False)
    try:
        yield client
    finally:
        client.close()

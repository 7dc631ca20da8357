"""Places for solver runs on a Dask cluster, each with a name and room for one run."""

import logging
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

from distributed import Client, Future, SpecCluster

from hpcrobust.cluster.security import (
    LOOPBACK,
    PrivateScheduler,
    PrivateWorker,
    new_security,
    scheduler_options,
)
from hpcrobust.cluster.settings import our_dask_settings
from hpcrobust.cluster.slurm import Job
from hpcrobust.errors import CampaignError


class Pool:
    """Workers that Dask or the user looks after. ``busy`` always names those that hold a run."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self._wanted = 0

    def maintain(self, wanted: int, busy: Collection[str]) -> None:
        """Aim for ``wanted`` workers, the busy included. Called several times a second."""
        if self.client.status != "running":
            raise CampaignError("the Dask client has closed, or has lost its scheduler")
        self._wanted = wanted

    def idle(self, busy: Collection[str]) -> list[str]:
        """The workers that could start a run now."""
        names = (f"worker {number + 1}" for number in range(self._wanted))
        return [name for name in names if name not in busy]

    def choose(self, idle: list[str], seconds: float) -> str | None:
        """Take from ``idle`` a worker with time for a run this long, if there is one."""
        return idle.pop(0)

    def submit(
        self, worker: str, key: str, function: Callable[..., None], *args: Any
    ) -> "Future[None]":
        future: Future[None] = self.client.submit(
            function, *args, key=key, workers=self._address(worker)
        )
        return future

    def has_lost(self, worker: str) -> bool:
        """Whether a task sent to this worker will never be answered."""
        return False

    def retire(self, worker: str) -> None:
        """Give a worker no more runs, and find another."""

    def jobs(self) -> list[Job]:
        """The workers' Slurm jobs, as last seen."""
        return []

    def _address(self, worker: str) -> list[str] | None:
        return None


@contextmanager
def local_pool(workers: int) -> Iterator[Pool]:
    """Workers on this machine.

    A task only waits for a solver in another process, so they are threads of one Dask worker
    inside this process. That starts at once, and never imports the user's script again.
    """
    security = new_security()
    options = {"nthreads": workers, "host": LOOPBACK, "security": security}
    with (
        our_dask_settings(),
        SpecCluster(
            scheduler={"cls": PrivateScheduler, "options": scheduler_options(LOOPBACK, security)},
            workers={"local": {"cls": PrivateWorker, "options": options}},
            security=security,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        connect(cluster) as client,
    ):
        yield Pool(client)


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

"""dask-jobqueue's SLURMCluster, with our own sbatch call and with its refusals kept."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any
from unittest import mock

from distributed import Security
from distributed.core import Status

from hpcrobust.cluster.contact import Contact
from hpcrobust.cluster.security import (
    PrivateScheduler,
    address_of,
    key_file,
    scheduler_options,
    security_from,
)
from hpcrobust.cluster.settings import our_dask_settings
from hpcrobust.cluster.slurm import Job

# On import it would make Ctrl-C exit with status 0, or fail if this is not the main thread.
with mock.patch("signal.signal"):
    import dask_jobqueue.slurm

# dask-jobqueue declares itself typed, but the parts that are extended here are not.
SLURMCluster: Any = dask_jobqueue.slurm.SLURMCluster
SLURMJob: Any = dask_jobqueue.slurm.SLURMJob


class _WorkerJob(SLURMJob):  # type: ignore[misc]
    def __init__(self, scheduler: str, name: str, submit: Callable[[], Job], **_: Any) -> None:
        # Our script holds the real request. dask-jobqueue only insists on having some.
        super().__init__(scheduler, name, cores=1, processes=1, memory="1GB")
        self._submit = submit

    def job_script(self) -> str:
        return ""

    async def start(self) -> None:
        # An exception here would be lost in the event loop, and would later break close().
        (self.answer,) = await asyncio.gather(
            asyncio.to_thread(self._submit), return_exceptions=True
        )
        self.status = Status.running

    async def close(self) -> None:
        # A job belongs to the campaign and outlives this cluster, so only the pool cancels it.
        self.status = Status.closed


class WorkerCluster(SLURMCluster):  # type: ignore[misc]
    """A scheduler on ``host``, for workers that look it up in the campaign's folder."""

    def __init__(self, host: str, security: Security) -> None:
        self._numbers = count()
        super().__init__(
            job_cls=_WorkerJob,
            scheduler_cls=PrivateScheduler,
            scheduler_options=scheduler_options(host, security),
            security=security,
            silence_logs=logging.CRITICAL,
            submit=lambda: self._submit(),
        )

    def add_job(self, submit: Callable[[], Job]) -> Job:
        """Start one job, and leave it to the caller, who follows it in squeue."""
        self._submit = submit
        self.scale(jobs=1)
        self.sync(self._settle)
        ((name, job),) = self.workers.items()
        self.sync(self.scale_down, [name])
        if isinstance(job.answer, BaseException):
            raise job.answer
        answer: Job = job.answer
        return answer

    def connected(self) -> dict[str, str]:
        """The encoded ``Greeting`` of each connected worker, by its address."""
        workers = dict(self.scheduler_info["workers"])
        return {address: str(info["name"]) for address, info in workers.items()}

    async def _settle(self) -> None:
        await self

    def _new_worker_name(self, worker_number: int) -> int:
        return next(self._numbers)

    def _get_worker_security(self, security: Security) -> None:
        """Leave no copy of the key in the working directory: workers read our own file."""


@contextmanager
def reachable_cluster(interface: str | None, keys: Path) -> Iterator[WorkerCluster]:
    """A scheduler whose address and key lie in the folder ``keys``."""
    host = address_of(interface)
    with (
        key_file(keys) as key,
        our_dask_settings(),
        WorkerCluster(host, security_from(key)) as cluster,
    ):
        Contact(cluster.scheduler_address, str(key)).publish()
        yield cluster

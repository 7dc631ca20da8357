"""dask-jobqueue's SLURMCluster, with our own script and with sbatch's refusals kept."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from itertools import count
from typing import Any
from unittest import mock

from distributed import Security
from distributed.core import Status

from hpcrobust.cluster import slurm
from hpcrobust.cluster.security import PrivateScheduler, scheduler_options

# On import it would make Ctrl-C exit with status 0, or fail if this is not the main thread.
with mock.patch("signal.signal"):
    import dask_jobqueue.slurm

# dask-jobqueue declares itself typed, but the parts that are extended here are not.
SLURMCluster: Any = dask_jobqueue.slurm.SLURMCluster
SLURMJob: Any = dask_jobqueue.slurm.SLURMJob


class _WorkerJob(SLURMJob):  # type: ignore[misc]
    def __init__(self, scheduler: str, name: str, script: Callable[[str], str], **_: Any) -> None:
        # The script holds the real request. dask-jobqueue only insists on having some.
        super().__init__(scheduler, name, cores=1, processes=1, memory="1GB")
        self._script = script
        self.refusal: slurm.SlurmError | None = None

    def job_script(self) -> str:
        return self._script(self.scheduler)

    async def start(self) -> None:
        # An exception here would be lost in the event loop, and would later break close().
        try:
            self.job_id = await asyncio.to_thread(slurm.submit, self.job_script())
        except slurm.SlurmError as error:
            self.refusal = error
        self.status = Status.running

    async def close(self) -> None:
        # The pool cancels jobs, since one that holds a solver run must outlive the cluster.
        self.status = Status.closed


class WorkerCluster(SLURMCluster):  # type: ignore[misc]
    """A scheduler on ``host``. ``script`` turns its address into a worker's job script."""

    def __init__(self, host: str, security: Security, script: Callable[[str], str]) -> None:
        self._numbers = count()
        super().__init__(
            job_cls=_WorkerJob,
            scheduler_cls=PrivateScheduler,
            scheduler_options=scheduler_options(host, security),
            security=security,
            silence_logs=logging.CRITICAL,
            script=script,
        )

    def add_jobs(self, number: int) -> tuple[list[str], slurm.SlurmError | None]:
        """Submit jobs, and return the ids of those that were taken and why any were not."""
        before = set(self.workers)
        self.scale(jobs=len(self.worker_spec) + number)
        self.sync(self._settle)
        new = [job for name, job in self.workers.items() if name not in before]
        self.forget([None])
        refusals = (job.refusal for job in new if job.refusal)
        return [job.job_id for job in new if job.job_id], next(refusals, None)

    def forget(self, job_ids: Iterable[str | None]) -> None:
        """Stop counting jobs, so that scaling up replaces them."""
        gone = set(job_ids)
        if names := [name for name, job in self.workers.items() if job.job_id in gone]:
            self.sync(self.scale_down, names)

    def connected(self) -> dict[str, str]:
        """The address of each connected worker, by its name."""
        workers = dict(self.scheduler_info["workers"])
        return {str(info["name"]): address for address, info in workers.items()}

    async def _settle(self) -> None:
        await self

    def _new_worker_name(self, worker_number: int) -> int:
        return next(self._numbers)

    def _get_worker_security(self, security: Security) -> None:
        """Leave no copy of the key in the working directory: the script names our own file."""

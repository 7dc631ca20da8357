"""A queued job that takes over if the controller's own job ends and is not requeued."""

import logging
import os
import signal
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from hpcrobust.campaign.controller.interruptions import Interrupted
from hpcrobust.campaign.controller.session import Succession
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.queued import controller_jobs
from hpcrobust.cluster import slurm
from hpcrobust.cluster.background import in_background
from hpcrobust.cluster.commands import Backoff, SlurmError
from hpcrobust.cluster.directives import directives_of, spans_clusters
from hpcrobust.cluster.scripts import OWN_SCRIPT

if TYPE_CHECKING:
    from hpcrobust.cluster.pools.pool import Pool

log = logging.getLogger(__name__)
TIME_IS_UP = (signal.SIGUSR1, signal.SIGALRM)
_LONGEST_PAUSE = 600
_ENDS_BY_SLURM = ("PREEMPTED", "TIMEOUT", "NODE_FAIL", "OUT_OF_MEMORY")


class Successor(Succession):
    """Keeps one job waiting on the end of this one.

    While this one waits in the queue to start again there is none. If the user cancelled it then,
    a successor could start after Slurm has forgotten that.
    """

    def __init__(self, layout: Layout) -> None:
        self._jobs = controller_jobs(layout)
        self._job_id = os.environ["SLURM_JOB_ID"]
        self.is_queued = self._is_requeued = False
        self._backoff = Backoff(_LONGEST_PAUSE)
        self._work: Future[None] | None = None

    def tend(self, pool: "Pool | None" = None) -> None:
        """Queue it, unless it would take the only place that a limit on jobs leaves a worker."""
        if self._work and not self._work.done():
            return
        if pool and pool.is_shut_out:
            self._backoff.hold(_LONGEST_PAUSE)
            if self.is_queued:
                self._work = in_background(self._withdraw)
        elif not self.is_queued and self._backoff.is_over:
            self._work = in_background(self._try_to_queue)

    def will_follow(self, error: BaseException) -> bool:
        """After preemption or a time limit, but not after `scancel`, `stop` or a failure."""
        if not isinstance(error, Interrupted) or error.by_request:
            return False
        if error.number != signal.SIGTERM:
            return error.number in TIME_IS_UP
        job = slurm.find_job(self._job_id)
        if not job:
            return True  # the successor will ask again, and leave if this job was cancelled
        self._is_requeued = job.restarts > slurm.restart_count()
        if self._is_requeued:
            self.withdraw()  # now, since SIGKILL may soon follow
        return self._is_requeued or job.fate in _ENDS_BY_SLURM

    def queue(self) -> None:
        """See to it now that there is one, if it is needed. Raises ``SlurmError``."""
        self._settle()
        if not self._is_requeued:
            self._queue()

    def withdraw(self) -> None:
        self._settle()
        self._withdraw()

    def _settle(self) -> None:
        if self._work:
            wait([self._work])

    def _waiting(self) -> list[slurm.Job]:
        jobs = self._jobs.look()
        return [job for job in jobs if job.state == "PENDING" and job.id != self._job_id]

    def _queue(self) -> None:
        # The job's script has queued one, unless Slurm refused it. An earlier life may have too.
        if waiting := self._waiting():
            self._jobs.cancel(waiting[1:])
        else:
            script = os.fsdecode(Path(os.environ[OWN_SCRIPT]).read_bytes())
            options = [f"--dependency=afterany:{self._job_id}"]
            if spans_clusters(directives_of(script)):
                options.append(f"--clusters={os.environ['SLURM_CLUSTER_NAME']}")
            self._jobs.submit(script, *options)
        self.is_queued = True

    def _try_to_queue(self) -> None:
        try:
            self._queue()
        except (SlurmError, OSError) as error:
            log.info("No successor is queued for now: %s", error)
            is_lasting = isinstance(error, SlurmError) and (error.is_final or error.is_job_limit)
            self._backoff.hold(_LONGEST_PAUSE if is_lasting else 1)

    def _withdraw(self) -> None:
        # If this fails, the successor sees from status.json that it is not needed.
        self.is_queued = False
        with suppress(SlurmError):
            self._jobs.cancel(self._waiting())

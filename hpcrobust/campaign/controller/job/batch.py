"""The controller as a Slurm job, which looks after itself until the study is finished."""

import logging
import math
import os
import re
import signal
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from hpcrobust.campaign.controller.interruptions import Interrupted
from hpcrobust.campaign.controller.job.lives import count_life, excuse_life
from hpcrobust.campaign.controller.job.successor import TIME_IS_UP, Successor
from hpcrobust.campaign.controller.session import Session, Signals
from hpcrobust.campaign.controller.status import Status
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.editing import OpenCampaign, edit_campaign
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.lock import lock_holder
from hpcrobust.campaign.store.manifest import Manifest
from hpcrobust.campaign.store.presence import LAPSE_SECONDS
from hpcrobust.cluster import slurm
from hpcrobust.cluster.commands import SlurmError, call, patiently
from hpcrobust.cluster.scripts import handover_seconds
from hpcrobust.errors import CampaignError, InputError

log = logging.getLogger(__name__)
# Slurm sends SIGTERM to preempt, so the solvers run on for the next controller.
_SIGNALS = Signals((signal.SIGTERM, signal.SIGINT, *TIME_IS_UP), (signal.SIGINT,))


def run_as_job(folder: str, work: Callable[[OpenCampaign, Session], Campaign]) -> Campaign | None:
    """Be the controller inside its job, and do ``work``.

    Returns None after making way for the next, or if this is a successor that is not needed.
    """
    layout, job_id = Layout(folder), os.environ["SLURM_JOB_ID"]
    successor = Successor(layout)
    if _is_needless_successor(layout):
        log.info("The campaign was not left to this job, which ends.")
        successor.withdraw()
        return None
    try:
        Manifest.read(layout).runnable_study(layout)  # its folder may have moved while we pended
        # `submit` may still hold the lock, and a controller that died elsewhere may seem to.
        with edit_campaign(folder, patience=2 * LAPSE_SECONDS) as campaign:
            count_life(campaign)
            successor.tend()
            session = Session(campaign, signals=_SIGNALS, succession=successor)
            try:
                _set_alarm(job_id)
                finished = work(campaign, session)
                successor.withdraw()
                return finished
            except Interrupted as interruption:
                if not session.hands_over:
                    successor.withdraw()
                    raise
                session.reporter.announce("queued")
                if session.attempts or session.reporter.has_pending_jobs:
                    excuse_life(campaign)
                if interruption.number not in TIME_IS_UP:
                    with suppress(SlurmError):
                        successor.queue()
                    raise
            finally:
                signal.alarm(0)
        _requeue(job_id, successor)
    except (InputError, CampaignError) as error:
        # Nobody is watching, so `status` must be able to tell.
        with suppress(OSError):
            if layout.manifest.exists() and not lock_holder(layout):
                replace(Status.stored(layout), state="failed", message=str(error)).store(layout)
                successor.withdraw()
        raise
    return None


def _is_needless_successor(layout: Layout) -> bool:
    """Whether the campaign is over, or its user cancelled the controller before this one."""
    after = re.match(r"afterany:(\d+)", os.environ.get("SLURM_JOB_DEPENDENCY", ""))
    if not after or slurm.restart_count():
        return False
    status = Status.stored(layout)
    if not status.is_active or layout.stop_request.exists():
        return True
    if was_cancelled := slurm.was_cancelled(after[1], layout.controller_job_name):
        replace(status, state="interrupted", message="Its job was cancelled.").store(layout)
    return was_cancelled


def _set_alarm(job_id: str) -> None:
    """Slurm's own warning can come half a minute late."""
    job = slurm.find_job(job_id)
    signal.signal(signal.SIGALRM, signal.SIG_IGN)  # until the session listens
    if job and math.isfinite(job.seconds_left):
        signal.alarm(max(1, int(job.seconds_left) - handover_seconds(job.seconds_left)))


def _requeue(job_id: str, successor: Successor) -> None:
    log.info("The job's time is nearly up. Requeueing it; its workers wait, and solvers go on.")
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # which a requeue sends at once
    try:
        patiently(lambda: call("scontrol", "requeue", job_id))
        successor.withdraw()
    except SlurmError as error:
        log.warning("Leaving the campaign to a new job, since this one is not requeued: %s", error)
        if not successor.is_queued:
            patiently(successor.queue)

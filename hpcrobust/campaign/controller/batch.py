"""The controller as a Slurm job, which looks after itself until the study is finished."""

import json
import logging
import math
import os
import re
import signal
from contextlib import suppress
from dataclasses import replace
from itertools import count

from hpcrobust.campaign.controller.interruptions import Interrupted
from hpcrobust.campaign.controller.opening import prepare
from hpcrobust.campaign.controller.outcomes import prune
from hpcrobust.campaign.controller.reporter import Reporter
from hpcrobust.campaign.controller.session import Session, Signals
from hpcrobust.campaign.controller.status import Status
from hpcrobust.campaign.controller.successor import TIME_IS_UP, Successor
from hpcrobust.campaign.controller.workers import clear_queue
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.editing import OpenCampaign, edit_campaign
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.lock import lock_holder
from hpcrobust.campaign.store.manifest import Keep, Manifest
from hpcrobust.campaign.store.presence import LAPSE_SECONDS
from hpcrobust.campaign.store.queued import controller_jobs
from hpcrobust.campaign.worker.launcher import python_command
from hpcrobust.cluster import slurm
from hpcrobust.cluster.commands import SlurmError, call, patiently
from hpcrobust.cluster.preflight import refusal_as_mistake
from hpcrobust.cluster.request import controller_request, worker_request
from hpcrobust.cluster.scripts import JobPlan, controller_script, handover_seconds, record_of_starts
from hpcrobust.errors import CampaignError, InputError
from hpcrobust.files import read_json, replace_file
from hpcrobust.study import Study

log = logging.getLogger(__name__)
_DEFAULT_WALLTIME = 24 * 3600.0
# Slurm sends SIGTERM to preempt, so the solvers run on for the next controller.
_SIGNALS = Signals((signal.SIGTERM, signal.SIGINT, *TIME_IS_UP), (signal.SIGINT,))
# Lives in a row in which no run finishes. A run, or a wait in the queue, may be longer than many.
_IDLE_LIVES, _LIVES_WHILE_WAITING = 10, 500


def submit_campaign(
    study: Study, folder: str | os.PathLike[str], keep: Keep | None = None
) -> str | None:
    """Queue the controller, and return its job's id; None if the budget is already spent."""
    with prepare(study, folder, "submit", keep) as campaign:
        counts, reporter = campaign.store.counts, Reporter(campaign)
        is_spent = not campaign.store.ledger.affords_run(study.run.budget - campaign.store.spent)
        if reporter.before.state == "finished" and is_spent and not counts["pending"]:
            for row in campaign.store.rows.values():
                prune(campaign, row)
            return None
        campaign.layout.jobs.mkdir(exist_ok=True)
        _note_lives(campaign, idle=0, lives=0)
        with refusal_as_mistake(study, "slurm.controller"):
            job_id = _submit_once(campaign.layout, script_of_controller(campaign.layout, study))
        reporter.announce("queued")
        return job_id


def script_of_controller(layout: Layout, study: Study, after: str = "") -> str:
    """The script of a controller, or of the successor to the job ``after``."""
    request = controller_request(worker_request(study))
    command = python_command("hpcrobust.cli.controller_job", str(layout.root))
    plan = JobPlan(layout.controller_job_name, layout.controller_stem, study.directory, command)
    if not request.walltime:
        limit = slurm.time_limit(slurm.partitions_of(controller_script(request, plan, after)))
        request = request.model_copy(update={"walltime": min(limit, _DEFAULT_WALLTIME)})
    return controller_script(request, plan, after)


def run_as_job(folder: str) -> Campaign | None:
    """Be the controller inside its job.

    Returns None after making way for the next, or if this is a successor that is not needed.
    """
    layout, job_id = Layout(folder), os.environ["SLURM_JOB_ID"]
    successor = Successor(layout, lambda: _script_of_successor(layout, job_id))
    if _is_needless_successor(layout):
        log.info("The campaign was not left to this job, which ends.")
        successor.withdraw()
        return None
    try:
        Manifest.read(layout).runnable_study(layout)  # its folder may have moved while we pended
        # `submit` may still hold the lock, and a controller that died elsewhere may seem to.
        with edit_campaign(folder, patience=2 * LAPSE_SECONDS) as campaign:
            _count_life(campaign)
            successor.tend()
            session = Session(campaign, signals=_SIGNALS, succession=successor)
            try:
                _set_alarm(job_id)
                finished = session.search()
                successor.withdraw()
                return finished
            except Interrupted as interruption:
                if not session.hands_over:
                    successor.withdraw()
                    raise
                _excuse_life(campaign, session)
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


def _script_of_successor(layout: Layout, job_id: str) -> str:
    return script_of_controller(layout, Manifest.read(layout).stored_study(layout), job_id)


def _submit_once(layout: Layout, script: str) -> str:
    """Submit through passing failures, after any of which the job may be queued all the same."""
    jobs, tries = controller_jobs(layout), count()

    def submit() -> str:
        queued = [job for job in jobs.look() if not job.has_ended] if next(tries) else []
        return (queued[0] if queued else jobs.submit(script)).id

    jobs.record.unlink(missing_ok=True)
    return patiently(submit)


def _is_needless_successor(layout: Layout) -> bool:
    """Whether the campaign is over, or its user cancelled the controller before this one."""
    after = re.match(r"afterany:(\d+)", os.environ.get("SLURM_JOB_DEPENDENCY", ""))
    if not after or slurm.restart_count():
        return False
    status = Status.stored(layout)
    if not status.is_active or layout.stop_request.exists():
        return True
    job = slurm.find_job(after[1], layout.controller_job_name)
    if was_cancelled := job is not None and job.fate == "CANCELLED":
        replace(status, state="interrupted", message="Its job was cancelled.").store(layout)
    return was_cancelled


def _set_alarm(job_id: str) -> None:
    """Slurm's own warning can come half a minute late."""
    job = slurm.find_job(job_id)
    signal.signal(signal.SIGALRM, signal.SIG_IGN)  # until the session listens
    if job and math.isfinite(job.seconds_left):
        signal.alarm(max(1, int(job.seconds_left) - handover_seconds(job.seconds_left)))


def _count_life(campaign: OpenCampaign) -> None:
    """Counted at the start, so that controllers that keep being killed also come to an end."""
    last = read_json(campaign.layout.lives)
    if last.get("spent") != campaign.store.spent:
        last = {}
    idle, lives = last.get("idle", 0), last.get("lives", 0)
    if idle >= _IDLE_LIVES or lives >= _LIVES_WHILE_WAITING:
        clear_queue(campaign)
        raise CampaignError(
            f"no run finished in {max(idle, lives)} lives of the controller, so it gives up. Give "
            "slurm.controller.walltime and memory room for a worker to start and finish a run, "
            "then `hpcrobust resume`"
        )
    _note_lives(campaign, idle + 1, lives + 1)


def _excuse_life(campaign: OpenCampaign, session: Session) -> None:
    """A life that was spent waiting for a solver or for the queue was not idle."""
    if session.attempts or session.reporter.has_pending_jobs:
        last = read_json(campaign.layout.lives)
        if last.get("spent") == campaign.store.spent:
            _note_lives(campaign, 0, last.get("lives", 0))


def _note_lives(campaign: OpenCampaign, idle: int, lives: int) -> None:
    record_of_starts(campaign.layout.controller_stem).unlink(missing_ok=True)
    counts = {"spent": campaign.store.spent, "idle": idle, "lives": lives}
    replace_file(campaign.layout.lives, json.dumps(counts).encode())


def _requeue(job_id: str, successor: Successor) -> None:
    log.info("The job's time is nearly up. Requeueing it; its workers wait, and solvers go on.")
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # which a requeue sends at once
    try:
        patiently(lambda: call("scontrol", "requeue", job_id))
    except SlurmError as error:
        log.warning("Leaving the campaign to a new job, since this one is not requeued: %s", error)
        if not successor.is_queued:
            patiently(successor.queue)

"""The controller as a Slurm job, which looks after itself until the study is finished."""

import json
import logging
import math
import os
import signal
from contextlib import suppress
from dataclasses import replace

from hpcrobust.campaign.controller.interruptions import Interrupted
from hpcrobust.campaign.controller.opening import prepare
from hpcrobust.campaign.controller.outcomes import prune
from hpcrobust.campaign.controller.reporter import Reporter
from hpcrobust.campaign.controller.session import Session, Signals
from hpcrobust.campaign.controller.status import Status
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.editing import OpenCampaign, edit_campaign
from hpcrobust.campaign.store.files import read_json, replace_file
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.lock import lock_holder
from hpcrobust.campaign.store.manifest import Keep
from hpcrobust.campaign.store.presence import LAPSE_SECONDS
from hpcrobust.campaign.worker.launcher import python_command
from hpcrobust.cluster import slurm
from hpcrobust.cluster.preflight import refusal_as_mistake
from hpcrobust.cluster.request import controller_request, worker_request
from hpcrobust.cluster.scripts import JobPlan, controller_script, handover_seconds
from hpcrobust.errors import CampaignError, InputError
from hpcrobust.study import Study

log = logging.getLogger(__name__)
_DEFAULT_WALLTIME = 24 * 3600.0
_TIME_IS_UP = (signal.SIGUSR1, signal.SIGALRM)
# Slurm sends SIGTERM to preempt, so the solvers run on for the next controller.
_SIGNALS = Signals((signal.SIGTERM, signal.SIGINT, *_TIME_IS_UP), (signal.SIGINT,))
# Lives in a row in which no run finishes. A run may well be longer than a few of them.
_IDLE_LIVES, _IDLE_LIVES_WHILE_SOLVING = 3, 30


def submit_campaign(
    study: Study, folder: str | os.PathLike[str], keep: Keep | None = None
) -> str | None:
    """Queue the controller, and return its job's id; None if the budget is already spent."""
    with prepare(study, folder, "submit", keep) as campaign:
        counts, reporter = campaign.store.counts, Reporter(campaign)
        is_spent = campaign.store.spent >= study.run.budget
        if reporter.before.state == "finished" and is_spent and not counts["pending"]:
            for row in campaign.store.rows.values():
                prune(campaign, row)
            return None
        campaign.layout.jobs.mkdir(exist_ok=True)
        _note_lives(campaign, idle=0)
        with refusal_as_mistake(study, "slurm.controller"):
            job_id = slurm.submit(script_of_controller(campaign.layout, study))
        reporter.announce("queued")
        return job_id


def script_of_controller(layout: Layout, study: Study) -> str:
    request = controller_request(worker_request(study))
    if not request.walltime:
        walltime = min(slurm.time_limit(request.partition), _DEFAULT_WALLTIME)
        request = request.model_copy(update={"walltime": walltime})
    command = python_command("hpcrobust.cli.controller_job", str(layout.root))
    plan = JobPlan(layout.controller_job_name, layout.jobs / "controller", study.directory, command)
    return controller_script(request, plan)


def run_as_job(folder: str) -> Campaign | None:
    """Be the controller inside its job. Returns None after making way for the next."""
    layout, job_id = Layout(folder), os.environ["SLURM_JOB_ID"]
    try:
        # `submit` may still hold the lock, and a controller that died elsewhere may seem to.
        with edit_campaign(folder, patience=2 * LAPSE_SECONDS) as campaign:
            session = Session(campaign, signals=_SIGNALS)
            try:
                _set_alarm(job_id)
                return session.search()
            except Interrupted as interruption:
                if interruption.number not in _TIME_IS_UP:
                    raise
            finally:
                signal.alarm(0)
            _check_progress(campaign, session)
            session.reporter.announce("queued")
        _requeue(layout, campaign.study, job_id)
    except (InputError, CampaignError) as error:
        # Nobody is watching, so `status` must be able to tell.
        with suppress(OSError):
            if layout.manifest.exists() and not lock_holder(layout):
                replace(Status.stored(layout), state="failed", message=str(error)).store(layout)
        raise
    return None


def _set_alarm(job_id: str) -> None:
    """Slurm's own warning can come half a minute late."""
    job = slurm.find_job(job_id)
    signal.signal(signal.SIGALRM, signal.SIG_IGN)  # until the session listens
    if job and math.isfinite(job.seconds_left):
        signal.alarm(max(1, int(job.seconds_left) - handover_seconds(job.seconds_left)))


def _check_progress(campaign: OpenCampaign, session: Session) -> None:
    last = read_json(campaign.layout.lives)
    idle = last["idle"] + 1 if last.get("spent") == campaign.store.spent else 0
    if idle >= (_IDLE_LIVES_WHILE_SOLVING if session.flights else _IDLE_LIVES):
        raise CampaignError(
            f"no run finished in {idle} lives of the controller, so it is not requeued again. "
            "Give slurm.controller.walltime time for a worker to start and finish a run, then "
            "`hpcrobust resume`"
        )
    _note_lives(campaign, idle)


def _note_lives(campaign: OpenCampaign, idle: int) -> None:
    lives = {"spent": campaign.store.spent, "idle": idle}
    replace_file(campaign.layout.lives, json.dumps(lives).encode())


def _requeue(layout: Layout, study: Study, job_id: str) -> None:
    log.info("The job's time is nearly up. Requeueing it; running solvers go on.")
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # which a requeue sends at once
    try:
        slurm.call("scontrol", "requeue", job_id)
    except slurm.SlurmError as error:
        if not (job := slurm.find_job(job_id)) or job.state == "RUNNING":
            log.warning("Submitting a new job, since Slurm will not requeue this one: %s", error)
            slurm.submit(script_of_controller(layout, study))

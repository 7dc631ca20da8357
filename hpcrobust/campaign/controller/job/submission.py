"""Queueing the controller as a Slurm job."""

import json
import os
import re
from collections.abc import Iterator
from itertools import count
from typing import Any

from hpcrobust.campaign.controller.job.lives import reset_lives
from hpcrobust.campaign.controller.opening import prepare
from hpcrobust.campaign.controller.outcomes import prune
from hpcrobust.campaign.controller.reporter import Reporter
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.manifest import Keep
from hpcrobust.campaign.store.queued import controller_jobs
from hpcrobust.campaign.worker.launcher import python_command
from hpcrobust.cluster import slurm
from hpcrobust.cluster.commands import SlurmError, patiently
from hpcrobust.cluster.jobqueue import controller_script
from hpcrobust.cluster.preflight import refusal_as_mistake
from hpcrobust.cluster.request import controller_request, worker_request
from hpcrobust.cluster.scripts import JobPlan
from hpcrobust.files import replace_file
from hpcrobust.study import Study

VERIFY_AFTERWARDS = {"at": None, "scenarios": None}
_DEFAULT_WALLTIME, _SHORTEST_DEFAULT_WALLTIME = 24 * 3600.0, 600.0
_TOO_LONG = re.compile(r"(Wall\w*|Minutes)PerJob|TimeLimit|time limit is invalid")


def submit_campaign(
    study: Study,
    folder: str | os.PathLike[str],
    keep: Keep | None = None,
    verify: dict[str, Any] | None = None,
) -> str | None:
    """Queue the controller, and return its job's id; None if the budget is already spent.

    ``verify`` holds the ``at`` and ``scenarios`` of a verification, which follows the search
    unless it also names its ``first_run``.
    """
    with prepare(study, folder, "submit", keep) as campaign:
        counts, reporter = campaign.store.counts, Reporter(campaign)
        is_spent = not campaign.store.ledger.affords_run(study.run.budget - campaign.store.spent)
        campaign.layout.queued_verification.unlink(missing_ok=True)
        if verify:
            state = "finished" if reporter.before.state == "finished" else "stopped"
            request = json.dumps(verify | {"state": state}).encode()
            replace_file(campaign.layout.queued_verification, request)
        elif reporter.before.state == "finished" and is_spent and not counts["pending"]:
            for row in campaign.store.rows.values():
                prune(campaign, row)
            return None
        campaign.layout.jobs.mkdir(exist_ok=True)
        reset_lives(campaign)
        with refusal_as_mistake(study, "slurm.controller"):
            job_id = _queue_controller(campaign.layout, study)
        reporter.announce("queued")
        return job_id


def script_of_controller(layout: Layout, study: Study) -> str:
    """The script that is tried first."""
    return next(_scripts(layout, study))


def _scripts(layout: Layout, study: Study) -> Iterator[str]:
    """With no walltime in the study, ever shorter ones: sinfo does not show a QOS's limit."""
    request = controller_request(worker_request(study))
    command = python_command("hpcrobust.cli.controller_job", str(layout.root))
    plan = JobPlan(layout.controller_job_name, layout.controller_stem, study.directory, command)
    partitions = [] if request.walltime else slurm.partitions_of(controller_script(request, plan))
    seconds = request.walltime or min(slurm.time_limit(partitions), _DEFAULT_WALLTIME)
    while True:
        yield controller_script(request.model_copy(update={"walltime": seconds}), plan)
        if request.walltime or (seconds := seconds / 2) < _SHORTEST_DEFAULT_WALLTIME:
            return


def _queue_controller(layout: Layout, study: Study) -> str:
    """Returns the id of a job that can start."""
    jobs = controller_jobs(layout)
    jobs.record.unlink(missing_ok=True)
    for script in _scripts(layout, study):
        try:
            job = jobs.as_scheduled(_submit_once(jobs, script))
            if not job.is_over_limit:
                return job.id
            jobs.cancel_all()
            refusal = SlurmError(f"it would pend for ever ({job.reason})")
        except SlurmError as error:
            refusal = error
        if not _TOO_LONG.search(str(refusal)):
            break
    raise refusal


def _submit_once(jobs: slurm.NamedJobs, script: str) -> slurm.Job:
    """Submit through passing failures, after any of which the job may be queued all the same."""
    tries = count()

    def submit() -> slurm.Job:
        queued = [job for job in jobs.look() if not job.has_ended] if next(tries) else []
        return queued[0] if queued else jobs.submit(script)

    return patiently(submit)

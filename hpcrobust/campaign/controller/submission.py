"""Queueing the controller as a Slurm job."""

import os
from itertools import count

from hpcrobust.campaign.controller.lives import reset_lives
from hpcrobust.campaign.controller.opening import prepare
from hpcrobust.campaign.controller.outcomes import prune
from hpcrobust.campaign.controller.reporter import Reporter
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.manifest import Keep
from hpcrobust.campaign.store.queued import controller_jobs
from hpcrobust.campaign.worker.launcher import python_command
from hpcrobust.cluster import slurm
from hpcrobust.cluster.commands import patiently
from hpcrobust.cluster.preflight import refusal_as_mistake
from hpcrobust.cluster.request import controller_request, worker_request
from hpcrobust.cluster.scripts import JobPlan, controller_script
from hpcrobust.study import Study

_DEFAULT_WALLTIME = 24 * 3600.0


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
        reset_lives(campaign)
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


def _submit_once(layout: Layout, script: str) -> str:
    """Submit through passing failures, after any of which the job may be queued all the same."""
    jobs, tries = controller_jobs(layout), count()

    def submit() -> str:
        queued = [job for job in jobs.look() if not job.has_ended] if next(tries) else []
        return (queued[0] if queued else jobs.submit(script)).id

    jobs.record.unlink(missing_ok=True)
    return patiently(submit)

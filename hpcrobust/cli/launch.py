"""What run, submit and resume share."""

import argparse
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from hpcrobust.cli.arguments import add_same_solver, count
from hpcrobust.errors import InputError

if TYPE_CHECKING:
    from hpcrobust.campaign.store.manifest import Mode
    from hpcrobust.study import Study


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--budget", metavar="N", type=count, help="solver runs in all")
    parser.add_argument("--workers", metavar="N", type=count, help="solver runs at once")
    parser.add_argument(
        "--keep",
        choices=("all", "failed", "none"),
        help="which evaluations keep their folders; it is remembered (at first: all)",
    )
    parser.add_argument(
        "--dry-run", action="store_true", help="print the Slurm job scripts, and do nothing else"
    )
    add_same_solver(parser)
    parser.set_defaults(verify=False)


def launch(study: "Study", folder: Path, mode: "Mode", arguments: argparse.Namespace) -> int:
    """Set a campaign going, and return the exit status."""
    study = study.updated("run", budget=arguments.budget, workers=arguments.workers)
    if arguments.dry_run:
        return _print_scripts(study, folder, mode)
    if arguments.same_solver:
        from hpcrobust.campaign.starting import vouch_for_solver

        vouch_for_solver(study, folder, mode)
    if mode == "submit":
        return _submit(study, folder, arguments)
    from hpcrobust.campaign.controller.interruptions import Interrupted
    from hpcrobust.campaign.controller.progress import show_progress
    from hpcrobust.campaign.starting import run_campaign
    from hpcrobust.result import Result

    try:
        with show_progress() as watcher:
            campaign = run_campaign(study, folder, mode, keep=arguments.keep, watcher=watcher)
    except Interrupted as interruption:
        what = "Stopped" if interruption.by_request else "Interrupted"
        print(f"{what}. To go on: {command_for('resume', folder)}", file=sys.stderr)
        return 128 + interruption.number
    print(Result(campaign))
    return 0


def command_for(name: str, folder: Path, *options: str) -> str:
    """A command that the user can paste."""
    return shlex.join(["hpcrobust", name, str(folder), *options])


def _submit(study: "Study", folder: Path, arguments: argparse.Namespace) -> int:
    from hpcrobust.campaign.controller.job.submission import VERIFY_AFTERWARDS, submit_campaign

    verify = VERIFY_AFTERWARDS if arguments.verify else None
    if job_id := submit_campaign(study, folder, arguments.keep, verify):
        print(f"Submitted the controller as job {job_id}. Its log will be in {folder / 'jobs'}")
        print(f"To follow it: {command_for('status', folder)} --watch")
    else:
        print(f"The budget is spent. Raise it with --budget, or: {command_for('result', folder)}")
    return 0


def _print_scripts(study: "Study", folder: Path, mode: "Mode") -> int:
    from hpcrobust.campaign.controller.job.submission import script_of_controller
    from hpcrobust.campaign.controller.workers import worker_plan
    from hpcrobust.campaign.store.layout import Layout
    from hpcrobust.cluster.jobqueue import worker_script
    from hpcrobust.cluster.request import worker_requests

    if mode not in ("slurm", "submit"):
        raise InputError(
            "--dry-run prints job scripts, and only `submit` and `run --slurm` have any"
        )
    layout = Layout(folder)
    if mode == "submit":
        print("# The controller's job:", script_of_controller(layout, study), sep="\n")
    plan = worker_plan(layout, study)
    for kind, request in worker_requests(study).items():
        title = "# Each worker's job" + f" for {kind}" * bool(kind)
        print(f"{title}:", worker_script(request, plan), sep="\n", end="")
    return 0

"""hpcrobust status"""

import argparse
import json
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hpcrobust.campaign.controller.progress import live_status
from hpcrobust.cli.arguments import add_campaign, add_json

if TYPE_CHECKING:
    from hpcrobust.campaign.controller.status import Status
    from hpcrobust.campaign.store.layout import Layout
    from hpcrobust.cluster.slurm import Job

HELP = "Show a campaign's progress, its jobs, and the best design so far."
_SECONDS_BETWEEN_LOOKS = 1.0
_SECONDS_BETWEEN_QUESTIONS = 30.0  # to Slurm, while nothing changes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_campaign(parser)
    add_json(parser)
    parser.add_argument("--watch", action="store_true", help="keep showing it until it ends")


def run(arguments: argparse.Namespace) -> int:
    from hpcrobust.campaign.status import read_status

    statuses = _follow(arguments.dir) if arguments.watch else [read_status(arguments.dir)]
    if arguments.watch and sys.stdout.isatty() and not arguments.json:
        with live_status(sys.stdout, transient=False) as show:
            for status in statuses:
                show(status)
    else:
        for number, status in enumerate(statuses):
            text = "\n" * bool(number) + str(status)
            print(json.dumps(vars(status)) if arguments.json else text)
    return int(arguments.watch and status.state == "failed")


def _follow(folder: Path) -> Iterator["Status"]:
    """Each new status, up to the first in which no controller is running or queued."""
    from hpcrobust.campaign.controller.status import controller_job
    from hpcrobust.campaign.status import read_status
    from hpcrobust.cluster.polling import PollSchedule

    schedule = PollSchedule(_SECONDS_BETWEEN_QUESTIONS)
    job: Job | None = None
    written = shown = None

    def find_controller(layout: "Layout", status: "Status") -> "Job | None":
        nonlocal job, written
        if status.updated != written or schedule.is_due:
            before, job = job, controller_job(layout, status)
            schedule.began()
            if status.updated != written or (job and job.state) != (before and before.state):
                schedule.expect_change()
            written = status.updated
        return job

    while True:
        status = read_status(folder, find_controller)
        if (current := replace(status, updated=0)) != shown:
            shown = current
            yield status
        if not status.is_active:
            return
        time.sleep(_SECONDS_BETWEEN_LOOKS)

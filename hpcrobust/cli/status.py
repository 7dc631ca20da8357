"""hpcrobust status"""

import argparse
import json
import sys
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hpcrobust.campaign.wording import format_duration, format_values
from hpcrobust.cli.arguments import add_campaign, add_json
from hpcrobust.text import printable

if TYPE_CHECKING:
    from hpcrobust.campaign.status import Status

HELP = "Show a campaign's progress, its jobs, and the best design so far."
_SECONDS_BETWEEN_LOOKS = 1.0
_LONGEST_PAUSE_WHILE_QUEUED = 15.0  # each look then asks Slurm


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_campaign(parser)
    add_json(parser)
    parser.add_argument("--watch", action="store_true", help="keep showing it until it ends")


def run(arguments: argparse.Namespace) -> int:
    from hpcrobust.campaign.status import read_status

    statuses = _follow(arguments.dir) if arguments.watch else [read_status(arguments.dir)]
    if arguments.watch and sys.stdout.isatty() and not arguments.json:
        from hpcrobust.cli.progress import live_status

        with live_status(sys.stdout, transient=False) as show:
            for status in statuses:
                show(status)
    else:
        for number, status in enumerate(statuses):
            text = "\n" * bool(number) + "\n".join(describe(status))
            print(json.dumps(vars(status)) if arguments.json else text)
    return int(arguments.watch and status.state == "failed")


def describe(status: "Status") -> list[str]:
    """A status as lines of text."""
    extras = {"imported": status.imported, "for verification": status.verification}
    runs = [f"{status.done} done", f"{status.failed} failed", f"{status.running} running"]
    budget = f"{status.done + status.failed} of {status.budget}"
    rows = {
        "State": status.state,
        "Runs": f"{budget}: {', '.join(runs)}"
        + "".join(f"; {count} {kind}" for kind, count in extras.items() if count),
    }
    if status.seconds_left is not None:
        passed = max(0.0, time.time() - status.updated) if status.updated else 0.0
        rows["Time left"] = f"about {format_duration(max(1.0, status.seconds_left - passed))}"
    for role in ("controller", "worker"):
        jobs = Counter(
            job["state"] + f" ({job['reason']})" * bool(job["reason"])
            for job in status.jobs
            if job["role"] == role
        )
        if jobs:
            rows[f"{role.title()} jobs"] = ", ".join(f"{n} {what}" for what, n in jobs.items())
    if best := status.best:
        warning = "" if best["feasible"] else " (breaks a constraint)"
        rows["Best so far"] = f"{best['value']:.6g}{warning} at {format_values(best['design'])}"
    lines = [f"{label:<16}{text}" for label, text in rows.items()]
    return [printable(line) for line in lines + status.message.splitlines()]


def _follow(folder: Path) -> Iterator["Status"]:
    """Each new status, up to the first in which no controller is running or queued."""
    from hpcrobust.campaign.status import read_status

    shown, pause = None, _SECONDS_BETWEEN_LOOKS
    while True:
        status = read_status(folder)
        if shown != (shown := replace(status, updated=0)):
            yield status
        if not status.is_active:
            return
        queued = status.state == "queued"
        pause = min(1.2 * pause, _LONGEST_PAUSE_WHILE_QUEUED) if queued else _SECONDS_BETWEEN_LOOKS
        time.sleep(pause)

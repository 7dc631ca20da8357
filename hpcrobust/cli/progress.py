"""Progress on standard error: a live display on a terminal, and plain lines elsewhere."""

import logging
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, TextIO

from hpcrobust.campaign.controller.wording import format_duration, format_values
from hpcrobust.text import printable

if TYPE_CHECKING:
    from hpcrobust.campaign.controller.status import Status


def describe(status: "Status") -> list[str]:
    """A status as lines of text."""
    extras = {"imported": status.imported, "for verification": status.verification}
    runs = [f"{status.done} done", f"{status.failed} failed", f"{status.running} running"]
    budget = f"{status.spent:g} of {status.budget}"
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


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up each time, since the live display puts itself there.
        try:
            print(time.strftime("%H:%M:%S"), printable(record.getMessage()), file=sys.stderr)
        except OSError:
            return  # a closed terminal or a full disk is no reason to end the campaign


@contextmanager
def show_progress() -> Iterator[Callable[["Status"], None] | None]:
    """Show what the controller logs. Yields the function that it should tell of its status."""
    logger, handler = logging.getLogger("hpcrobust"), _Lines()
    on_terminal = sys.stderr.isatty()
    with ExitStack() as stack:
        stack.callback(logger.setLevel, logger.level)
        stack.callback(logger.removeHandler, handler)
        logger.addHandler(handler)
        logger.setLevel(logging.WARNING if on_terminal else logging.INFO)
        yield stack.enter_context(live_status(sys.stderr, transient=True)) if on_terminal else None


@contextmanager
def live_status(terminal: TextIO, *, transient: bool) -> Iterator[Callable[["Status"], None]]:
    """A bar, and below it the status that the yielded function was last given."""
    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.text import Text

    latest: list[Status] = []

    def render() -> Group:
        if not latest:
            return Group(Text("Starting..."))
        status = latest[0]
        bar = ProgressBar(status.budget, status.spent, width=60)
        return Group(bar, Text("\n" + "\n".join(describe(status))))

    def show(status: "Status") -> None:
        latest[:] = [status]

    console = Console(file=terminal, highlight=False)
    with Live(console=console, get_renderable=render, transient=transient, refresh_per_second=2):
        yield show

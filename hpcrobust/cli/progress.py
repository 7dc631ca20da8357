"""Progress on standard error: a live display on a terminal, and plain lines elsewhere."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, TextIO

from hpcrobust.cli.status import describe
from hpcrobust.text import printable

if TYPE_CHECKING:
    from hpcrobust.campaign.status import Status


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
        bar = ProgressBar(status.budget, status.done + status.failed, width=60)
        return Group(bar, Text("\n" + "\n".join(describe(status))))

    def show(status: "Status") -> None:
        latest[:] = [status]

    console = Console(file=terminal, highlight=False)
    with Live(console=console, get_renderable=render, transient=transient, refresh_per_second=2):
        yield show

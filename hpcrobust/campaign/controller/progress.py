"""Progress: a live display on a terminal or in a notebook, and plain lines elsewhere."""

import html
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, TextIO

from hpcrobust.text import printable

if TYPE_CHECKING:
    from hpcrobust.campaign.controller.status import Status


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
        logger.setLevel(logging.WARNING if on_terminal or in_notebook() else logging.INFO)
        if on_terminal:
            yield stack.enter_context(live_status(sys.stderr, transient=True))
        else:
            yield _bar_in_cell() if in_notebook() else None


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def _bar_in_cell() -> Callable[["Status"], None]:
    """Plain HTML, which needs no widgets and stays in a saved notebook."""
    cell = sys.modules["IPython"].display.display({"text/plain": ""}, raw=True, display_id=True)

    def show(status: "Status") -> None:
        bar = f'<progress value="{status.spent}" max="{status.budget}"></progress>'
        page = f"{bar}<pre>{html.escape(str(status))}</pre>"
        cell.update({"text/plain": str(status), "text/html": page}, raw=True)

    return show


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
        return Group(bar, Text(f"\n{status}"))

    def show(status: "Status") -> None:
        latest[:] = [status]

    console = Console(file=terminal, highlight=False)
    with Live(console=console, get_renderable=render, transient=transient, refresh_per_second=2):
        yield show

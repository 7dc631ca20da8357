"""Wait for a solver that its launcher left running in the background.

What is left behind may also be a helper that never ends, such as an X server or a licence client.
An idle helper looks like a solver that waits, so helpers are told by their names.
"""

import os
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from hpcrobust.simulators.clock import RunClock
from hpcrobust.simulators.folder import STDOUT

# A longer wait sees a solver through a longer pause, but slows every run that leaves a helper.
QUIET_SECONDS = 20.0
_HELPERS = {
    *("sleep", "tail", "Xvfb", "Xorg", "Xvnc", "dbus-daemon", "dbus-launch", "ssh-agent"),
    *("gpg-agent", "ansyscl", "ansysli_client", "ansysli_server", "lmgrd", "rlm", "wineserver"),
    *("MathWorksServiceHost", "nvidia-cuda-mps-control", "nvidia-cuda-mps-server"),
}
_BUSY_SHARE_OF_A_CORE = 0.05  # more than a monitor uses, less than a solver that waits on its disk
_POLL_SECONDS = 0.2


class Leftovers(NamedTuple):
    """What was still running, with no sign of work, when the wait ended."""

    names: tuple[str, ...] = ()
    unfinished: bool = False  # it had written results since the launcher returned, or was about to


def await_background(
    find: Callable[[], Collection[psutil.Process]],
    results: Collection[Path],
    helpers: Collection[str],
    clock: RunClock,
    limit: float,
) -> Leftovers:
    """Wait until only helpers are left, or all is quiet. Work past the limit is a timeout."""
    at_return = files = _states(results)
    used: dict[psutil.Process, float] = {}
    quiet_since, seconds_used = clock.seconds(), 0.0
    known = {*_HELPERS, *helpers}
    while processes := [p for p in find() if set(_names([p])) - known or _writes_to([p], results)]:
        now = clock.seconds()
        for process in processes:
            with suppress(psutil.Error):
                total = sum(process.cpu_times()[:4])
                seconds_used += total - used.get(process, total)
                used[process] = total
        changed = files != (files := _states(results))
        if changed or seconds_used > _BUSY_SHARE_OF_A_CORE * QUIET_SECONDS:
            if now >= limit:
                raise TimeoutError
            quiet_since, seconds_used = now, 0.0
        elif now - quiet_since >= QUIET_SECONDS:
            unfinished = files != at_return or _writes_to(processes, results)
            return Leftovers(_names(processes), unfinished)
        time.sleep(_POLL_SECONDS)
    return Leftovers()


def _states(paths: Iterable[Path]) -> dict[Path, tuple[int, int]]:
    states = {}
    for path in paths:
        with suppress(OSError):
            status = path.stat()
            states[path] = status.st_size, status.st_mtime_ns
    return states


def _writes_to(processes: Iterable[psutil.Process], results: Iterable[Path]) -> bool:
    # Every helper inherits the log of standard output, so having it open is no sign of work.
    paths = {os.path.realpath(path) for path in results if path.name != STDOUT}
    for process in processes:
        with suppress(psutil.Error):
            for file in process.open_files():
                if file.path in paths and getattr(file, "mode", "w") != "r":
                    return True
    return False


def _names(processes: Iterable[psutil.Process]) -> tuple[str, ...]:
    names = set()
    for process in processes:
        with suppress(psutil.Error):
            names.add(process.name())
    return tuple(sorted(names))

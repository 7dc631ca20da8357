"""Run a program so that nothing it starts outlives it."""

import os
import signal
import subprocess
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from hpcrobust.simulators.folder import STDERR, STDOUT

_SECONDS_TO_FLUSH = 1.0  # for a `tee` that is still writing when the solver exits
_SECONDS_TO_QUIT = 3.0  # between SIGTERM and SIGKILL, to hand back a licence


class Ending(NamedTuple):
    exit_status: int | None
    timed_out: bool = False
    start_error: str = ""


def run_process(
    command: Sequence[str],
    folder: Path,
    environment: Mapping[str, str],
    timeout: float | None,
    on_start: Callable[[int], object] | None,
) -> Ending:
    """Run ``command`` in a session of its own, with its output going straight to the log files."""
    process, timed_out = None, False
    try:
        try:
            process = _start(command, folder, environment)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            return Ending(None, start_error=f"{command[0]} could not be started: {cause}")
        if on_start:
            on_start(process.pid)
        process.wait(timeout)
        _wait_for(_family(process.pid), _SECONDS_TO_FLUSH)
    except subprocess.TimeoutExpired:
        timed_out = True
    finally:
        # A signal can raise after the solver has started, and before its id is known here.
        for pid in [process.pid] if process else _children_in(folder):
            _end(pid)
        if process:
            process.wait()
    return Ending(process.returncode if process else None, timed_out)


def _start(
    command: Sequence[str], folder: Path, environment: Mapping[str, str]
) -> subprocess.Popen[bytes]:
    with (folder / STDOUT).open("wb") as stdout, (folder / STDERR).open("wb") as stderr:
        return subprocess.Popen(
            command,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            start_new_session=True,
        )


def _children_in(folder: Path) -> list[int]:
    pids = []
    for child in psutil.Process().children():
        with suppress(OSError, psutil.Error):
            if os.getsid(child.pid) == child.pid and folder.samefile(child.cwd()):
                pids.append(child.pid)
    return pids


def _end(leader: int) -> None:
    family = _family(leader)
    try:
        _signal(family, signal.SIGTERM)
        _wait_for(family, _SECONDS_TO_QUIT)
    finally:
        if family:
            family |= _family(leader)
            with suppress(OSError):
                os.killpg(leader, signal.SIGKILL)
            _signal(family, signal.SIGKILL)
            _wait_for(family, _SECONDS_TO_QUIT)


def _family(leader: int) -> set[psutil.Process]:
    """The solver's session and its descendants: mpirun and `timeout` leave the process group."""
    family = set()
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            if os.getsid(pid) == leader:
                member = psutil.Process(pid)
                if member not in family:
                    family |= {member, *member.children(recursive=True)}
    return family


def _signal(family: Iterable[psutil.Process], number: int) -> None:
    for member in family:
        with suppress(psutil.Error):
            member.send_signal(number)


def _wait_for(family: set[psutil.Process], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while any(map(_is_alive, family)) and time.monotonic() < deadline:
        time.sleep(0.02)


def _is_alive(member: psutil.Process) -> bool:
    try:
        return bool(member.is_running() and member.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False

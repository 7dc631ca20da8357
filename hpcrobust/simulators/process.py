"""Run a program so that nothing it starts outlives it."""

import math
import os
import select
import signal
import subprocess
import time
import uuid
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from hpcrobust.simulators.background import Leftovers, await_background
from hpcrobust.simulators.clock import POLL_SECONDS, RunClock
from hpcrobust.simulators.folder import STDERR, STDOUT
from hpcrobust.simulators.signals import send_to_listeners

_SECONDS_TO_FLUSH = 1.0  # for a `tee` that is still writing when the solver exits
_SECONDS_TO_QUIT = 3.0  # between SIGTERM and SIGKILL, to hand back a licence
_SECONDS_TO_SAVE = 12.0  # or to write a restart file
_SECONDS_TO_EXEC = 1.0  # on a busy machine
_SECONDS_BETWEEN_LOOKS = 0.02  # in those waits, which mostly end at once
_LISTINGS = 3  # of all processes, in a search for daemons
# Inherited by all that a run starts, so that a solver is known even after `setsid`.
_RUN_MARK = "_HPCROBUST_RUN"


class Ending(NamedTuple):
    exit_status: int | None
    timed_out: bool = False
    start_error: str = ""
    leftovers: Leftovers = Leftovers()
    used_srun: bool = False
    was_asked_to_save: bool = False


class Watch(NamedTuple):
    """What to look out for while a solver runs."""

    timeout: float = math.inf
    # If it leaves processes other than `helpers` behind, they may still be writing the `results`.
    results: Collection[Path] = ()
    helpers: Collection[str] = ()
    save_after: float = math.inf  # the seconds after which it gets `save_signal`
    save_signal: int = signal.SIGTERM
    saves_on_exit: bool = False  # whether it may write a restart file when it is ended


def run_process(
    command: Sequence[str],
    folder: Path,
    environment: Mapping[str, str],
    watch: Watch,
    on_start: Callable[[int], object] | None,
) -> Ending:
    """Run ``command`` in a session of its own, with its output going straight to the log files."""
    process, timed_out, leftovers, used_srun, was_asked = None, False, Leftovers(), False, False
    clock, limit = RunClock(), watch.timeout
    mark, older, spare_detached = uuid.uuid4().hex, set(psutil.pids()), False
    try:
        try:
            process = _start(command, folder, {**environment, _RUN_MARK: mark})
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            return Ending(None, start_error=f"{command[0]} could not be started: {cause}")
        if on_start:
            on_start(process.pid)
        leader = process.pid

        def running() -> set[psutil.Process]:
            return set(filter(_is_alive, _family(leader) | _detached(mark, folder, older)))

        def ask_if_due() -> None:
            nonlocal was_asked
            if not was_asked and clock.seconds() >= watch.save_after:
                was_asked = True
                send_to_listeners(running(), leader, watch.save_signal)

        def left_running() -> set[psutil.Process]:
            if left := running():
                ask_if_due()
            return left

        while (status := _wait_a_while(process, clock, watch)) is None:
            used_srun = used_srun or ("SLURM_JOB_ID" in environment and _has_srun(leader))
            ask_if_due()
        _wait_for(left := running(), _SECONDS_TO_FLUSH)
        if left and (status == 0 or was_asked) and watch.results:
            leftovers = await_background(left_running, watch.results, watch.helpers, clock, limit)
        # An idle daemon, such as a licence client, may serve other runs too.
        spare_detached = not leftovers.unfinished
    except subprocess.TimeoutExpired:
        timed_out = True
    except TimeoutError:
        timed_out, leftovers = True, Leftovers(unfinished=True)
    finally:
        # A signal can raise after the solver has started, and before its id is known here.
        for pid in [process.pid] if process else _children_in(folder):
            patience = _SECONDS_TO_SAVE if watch.saves_on_exit and not spare_detached else 0
            detached = set() if spare_detached else _detached(mark, folder, older)
            _end(pid, detached, max(patience, _SECONDS_TO_QUIT))
        if process:
            process.wait()
    status = process.returncode if process else None
    return Ending(status, timed_out, "", leftovers, used_srun, was_asked)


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


def _wait_a_while(process: subprocess.Popen[bytes], clock: RunClock, watch: Watch) -> int | None:
    """Its exit status, or None if it goes on. Raises ``TimeoutExpired`` once no time is left."""
    now = clock.seconds()
    until_save = watch.save_after - now if watch.save_after > now else math.inf
    seconds = max(min(watch.timeout - now, until_save, POLL_SECONDS), 0)
    # Popen's own wait with a timeout polls, and notices an exit up to 50 ms late.
    with suppress(AttributeError, OSError), os.fdopen(os.pidfd_open(process.pid)) as handle:
        waiting = select.poll()
        waiting.register(handle, select.POLLIN)
        seconds = POLL_SECONDS if waiting.poll(1000 * seconds) else 0
    try:
        return process.wait(seconds)
    except subprocess.TimeoutExpired:
        if clock.seconds() >= watch.timeout:
            raise
    return None


def _has_srun(leader: int) -> bool:
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            if os.getsid(pid) == leader and psutil.Process(pid).name() == "srun":
                return True
    return False


def _children_in(folder: Path) -> list[int]:
    pids = []
    for child in psutil.Process().children():
        with suppress(OSError, psutil.Error):
            if os.getsid(child.pid) == child.pid and folder.samefile(child.cwd()):
                pids.append(child.pid)
    return pids


def _detached(mark: str, folder: Path, older: Collection[int]) -> set[psutil.Process]:
    """The processes of this run that work in its folder, whichever session they are in."""
    found, inside, seen = set(), f"{folder.resolve()}/", set(older)
    # A daemon forks and exits as it starts, so its child may be missing from the first list.
    for _ in range(_LISTINGS):
        if not (new := set(psutil.pids()) - seen):
            break
        seen |= new
        for pid in new:
            with suppress(OSError, psutil.Error):
                if f"{_working_folder(pid)}/".startswith(inside):
                    process = psutil.Process(pid)
                    if _environment(process).get(_RUN_MARK) == mark:
                        found.add(process)
    return found


def _environment(process: psutil.Process) -> dict[str, str]:
    """A process's environment. It reads as empty during an exec, so that is waited out."""
    deadline = time.monotonic() + _SECONDS_TO_EXEC
    while not (environment := process.environ()) and time.monotonic() < deadline:
        time.sleep(_SECONDS_BETWEEN_LOOKS)
    return dict(environment)


def _working_folder(pid: int) -> str:
    # psutil's way is slow when one machine holds hundreds of runs.
    if psutil.LINUX:
        return os.readlink(f"/proc/{pid}/cwd")  # noqa: PTH115
    return str(psutil.Process(pid).cwd())


def _end(leader: int, detached: set[psutil.Process], patience: float) -> None:
    family = _family(leader) | detached
    try:
        _signal(family, signal.SIGTERM)
        _wait_for(family, patience)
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
        time.sleep(_SECONDS_BETWEEN_LOOKS)


def _is_alive(member: psutil.Process) -> bool:
    try:
        return bool(member.is_running() and member.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False

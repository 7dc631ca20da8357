"""Carrying out one attempt, in a process of its own that needs neither controller nor worker."""

import math
import os
import re
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import psutil

from hpcrobust.campaign.store import causes
from hpcrobust.campaign.store.attempt import (
    SECONDS_FOR_FILES_TO_SHOW,
    Attempt,
    AttemptOutcome,
    old_folder,
)
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.presence import Heartbeat, Presence, birth_of, touch_folder
from hpcrobust.cluster.commands import SlurmError
from hpcrobust.cluster.shares import RunShare, confine_to
from hpcrobust.files import FULL_DISK
from hpcrobust.keys import GRADIENTS
from hpcrobust.simulators import Outcome, evaluate
from hpcrobust.study import Study

_TERMINATED = (-signal.SIGTERM, 128 + signal.SIGTERM)
_KILLED = (-signal.SIGKILL, 128 + signal.SIGKILL)
_LOG_TAIL_CHARACTERS = 2000
_PROBE_BYTES = 65536
_SECONDS_FOR_OFFER_WITHOUT_SLURM = 3
_SECONDS_BETWEEN_LOOKS = 0.2  # for the offer
# SIGTERM lets a solver's outputs be read for so long after its exit. A run that takes longer is
# probably waiting for a process that the solver has detached.
_SECONDS_TO_READ = 0.5
_SECONDS_TO_KEEP_TRYING, _SECONDS_BETWEEN_TRIES = 3600, 2  # to write the outcome


class Task(TypedDict):
    """What the controller sends to a worker."""

    attempt: str
    worker: str
    component: str
    inputs: dict[str, Any]
    study: dict[str, Any]
    directory: str
    search_path: list[str]  # the controller's sys.path, where a solver's module may lie
    nodes: NotRequired[str]
    share: NotRequired[RunShare | None]


class _TerminatedError(BaseException):
    pass


def execute(layout: Layout, study: Study, task: Task, is_abandoned: Callable[[], bool]) -> None:
    """Claim an attempt, run its solver and leave the outcome. Call it with SIGTERM blocked."""
    attempt = Attempt(layout.attempts, task["attempt"])
    sys.path += [entry for entry in task["search_path"] if entry not in sys.path]
    # On the user's cluster Dask may send a task again, long after its offer has gone for good.
    patience = SECONDS_FOR_FILES_TO_SHOW if task.get("nodes") else _SECONDS_FOR_OFFER_WITHOUT_SLURM
    _wait_for_offer(attempt, patience, is_abandoned)
    runner = Presence.of_this_process(attempt.claim_file)
    runner = replace(runner, worker=task["worker"], nodes=task.get("nodes", ""))
    if not attempt.take(runner):
        return
    if share := task.get("share"):
        confine_to(share)
    Heartbeat(attempt.claim_file, on_removal=lambda: os.kill(os.getpid(), signal.SIGTERM))
    folder = layout.evaluation(attempt.evaluation_id)
    is_repeat = folder.exists()
    result = _evaluate(folder, study, task, attempt, runner)
    cause = _cause_of_loss(layout, result, runner.job)
    # The old folder may hold restart files, but also a stale lock or a half-written file.
    if is_repeat and result and result.status == "failed" and not cause and _set_aside(folder):
        result = _evaluate(folder, study, task, attempt, runner)
        cause = _cause_of_loss(layout, result, runner.job)
    outcome = AttemptOutcome("lost", runner.since, time.time(), runner.worker, reason=cause)
    if result and not cause:
        tail = result.log_tail[-_LOG_TAIL_CHARACTERS:] if result.status != "done" else ""
        outputs = {**result.outputs, **({GRADIENTS: result.gradients} if result.gradients else {})}
        said: dict[str, Any] = {"outputs": outputs, "reason": _reason(result, runner.job)}
        outcome = replace(outcome, status=result.status, log_tail=tail, **said)
    # The run may have taken days, so it is worth waiting for a file system to come back.
    deadline = time.monotonic() + _SECONDS_TO_KEEP_TRYING
    while time.monotonic() < deadline:
        with suppress(OSError):
            attempt.conclude(outcome)
            return
        time.sleep(_SECONDS_BETWEEN_TRIES)


def _set_aside(folder: Path) -> bool:
    shutil.rmtree(old_folder(folder), ignore_errors=True)
    with suppress(OSError):
        folder.rename(old_folder(folder))
        return True
    return False


def _wait_for_offer(attempt: Attempt, seconds: float, is_abandoned: Callable[[], bool]) -> None:
    """The task can arrive before a network file system shows the offer that it is about."""
    deadline = time.monotonic() + seconds
    while not (attempt.is_on_offer or attempt.runner()) and time.monotonic() < deadline:
        if is_abandoned() or signal.sigpending():
            return
        touch_folder(attempt.claim_file.parent)
        time.sleep(_SECONDS_BETWEEN_LOOKS)


def _reason(result: Outcome, job: str) -> str:
    """The kernel kills a process that passes its job's memory limit, and tells nobody why."""
    if result.status != "failed" or result.timed_out or result.exit_status not in _KILLED:
        return result.reason
    advice = ": raise slurm.memory" if job else ""
    return f"{result.reason}. It was probably killed for using too much memory{advice}"


def _evaluate(
    folder: Path, study: Study, task: Task, attempt: Attempt, runner: Presence
) -> Outcome | None:
    """None if SIGTERM ended it."""
    solver, was_signalled, complete_at = 0, False, -math.inf

    def note_exit(*_: object) -> None:
        nonlocal complete_at
        if solver and not _has_live_members(solver):
            complete_at = time.monotonic()

    def terminate(*_: object) -> None:
        nonlocal was_signalled
        was_signalled = True
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        # A solver that has just exited, and left nothing running, only has to be read.
        if time.monotonic() > complete_at + _SECONDS_TO_READ:
            raise _TerminatedError

    def note_solver(pid: int) -> None:
        nonlocal solver
        solver = pid
        attempt.update_claim(replace(runner, solver=(pid, birth_of(pid))))

    outcome, number = None, attempt.evaluation_id + 1  # as Dakota counts
    with suppress(_TerminatedError):
        signal.signal(signal.SIGCHLD, note_exit)
        signal.signal(signal.SIGTERM, terminate)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
        outcome = evaluate(
            study, task["component"], task["inputs"], folder, number, on_start=note_solver
        )
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
    if was_signalled and outcome:
        return outcome if outcome.status == "done" and not outcome.exit_status else None
    # A solver's srun needs slurmctld, so it cannot start while that is away.
    if outcome and outcome.status == "failed" and runner.job:
        complaints = re.findall(r"^srun: error: Unable to .*", outcome.log_tail, re.M)
        if outage := next((line for line in complaints if SlurmError(line).is_outage), None):
            return replace(outcome, status="retry", reason=outage)
    return outcome


def _has_live_members(session: int) -> bool:
    for pid in psutil.pids():
        with suppress(OSError):
            if os.getsid(pid) == session and birth_of(pid) is not None:
                return True
    return False


def _cause_of_loss(layout: Layout, outcome: Outcome | None, job: str) -> str:
    """What, other than the solver itself, kept it from a result."""
    clean = outcome and outcome.status == "done" and not outcome.exit_status
    if outcome and (clean or outcome.status == "retry" or outcome.timed_out):
        return ""
    # Slurm signals a solver under srun at the start of the grace time, and nothing else until
    # its end. The solver may exit with any status then, so all but a clean exit go to Slurm.
    if cause := causes.cause_in_job(job):
        return cause
    if outcome is None or (job and outcome.exit_status in _TERMINATED):
        return causes.CANCELLED
    return causes.DISK_FULL if outcome.status == "failed" and _is_disk_full(layout) else ""


def _is_disk_full(layout: Layout) -> bool:
    # A write, unlike statvfs, also runs into quotas.
    try:
        with tempfile.TemporaryFile(dir=layout.attempts, buffering=0) as file:
            file.write(os.urandom(_PROBE_BYTES))
            file.write(b"\0")  # the first write may have been cut short without an error
            os.fsync(file.fileno())
    except OSError as error:
        return error.errno in FULL_DISK
    return False

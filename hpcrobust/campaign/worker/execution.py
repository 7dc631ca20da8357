"""Carrying out one attempt, in a process of its own that needs neither controller nor worker."""

import math
import os
import re
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any, TypedDict

from hpcrobust.campaign.store import causes
from hpcrobust.campaign.store.attempt import (
    SECONDS_FOR_FILES_TO_SHOW,
    Attempt,
    AttemptOutcome,
)
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.presence import Heartbeat, Presence, birth_of, touch_folder
from hpcrobust.cluster.commands import SlurmError
from hpcrobust.cluster.shares import RunShare, confine_to
from hpcrobust.files import FULL_DISK
from hpcrobust.keys import GRADIENTS
from hpcrobust.simulators.evaluation import Outcome, SolverRun
from hpcrobust.simulators.start import Start
from hpcrobust.simulators.traces import round_of
from hpcrobust.study import Study
from hpcrobust.study.simulator import Simulator

_TERMINATED = (-signal.SIGTERM, 128 + signal.SIGTERM)
_KILLED = (-signal.SIGKILL, 128 + signal.SIGKILL)
_LOG_TAIL_CHARACTERS = 2000
_PROBE_BYTES = 65536
_PROBE_FILES = 16  # a solver that has run out of inodes may have freed a few as it left
_SECONDS_FOR_OFFER_WITHOUT_SLURM = 3
_SECONDS_BETWEEN_LOOKS = 0.2  # for the offer
# Slurm signals a job's processes one by one, so a solver may get SIGTERM, save its state and exit
# with 0 before this process hears of it.
_SECONDS_FOR_SIGNAL = 0.05
_STEP_SIGNALLED = re.compile(r"\*\*\* STEP \S+ ON \S+ CANCELLED AT")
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
    nodes: str
    share: RunShare | None
    start: Sequence[Any]  # a `Start`
    save_after: float | None  # the seconds until its checkpoint is due


class _TerminatedError(BaseException):
    pass


def execute(layout: Layout, study: Study, task: Task, is_abandoned: Callable[[], bool]) -> None:
    """Claim an attempt, run its solver and leave the outcome. Call it with SIGTERM blocked."""
    attempt = Attempt(layout.attempts, task["attempt"])
    save_at = time.monotonic() + (task["save_after"] or math.inf)
    sys.path += [entry for entry in task["search_path"] if entry not in sys.path]
    # On the user's cluster Dask may send a task again, long after its offer has gone for good.
    patience = SECONDS_FOR_FILES_TO_SHOW if task["nodes"] else _SECONDS_FOR_OFFER_WITHOUT_SLURM
    _wait_for_offer(attempt, patience, is_abandoned)
    runner = Presence.of_this_process(attempt.claim_file)
    runner = replace(runner, worker=task["worker"], nodes=task["nodes"])
    try:
        if not attempt.take(runner):
            return
    except OSError as error:
        if error.errno not in FULL_DISK:
            raise
        attempt.decline(attempt.write_off(causes.DISK_FULL, task["worker"]))
        return
    if share := task["share"]:
        confine_to(share)
    Heartbeat(attempt.claim_file, on_removal=lambda: os.kill(os.getpid(), signal.SIGTERM))
    number = attempt.evaluation_id
    # Dakota counts from 1.
    run = SolverRun(study, task["component"], task["inputs"], layout.evaluation(number), number + 1)
    start = Start(*task["start"])
    if round_of(run.folder) != start.round:
        layout.set_aside(number)
    if start.step and not run.is_set_up:
        result, cause = None, causes.FOLDER_GONE
    else:
        result = _start(run, start, save_at - time.monotonic(), attempt, runner)
        cause = _cause_of_loss(layout, result, runner.job, run.simulator)
    outcome = AttemptOutcome("lost", runner.since, time.time(), runner.worker, reason=cause)
    if result and result.status != "saved" and not cause:
        outcome = replace(
            outcome,
            status=result.status,
            outputs=result.outputs | ({GRADIENTS: result.gradients} if result.gradients else {}),
            reason=_reason(result, runner.job),
            log_tail=result.log_tail[-_LOG_TAIL_CHARACTERS:] if result.reason else "",
            timed_out=result.timed_out,
        )
    # The run may have taken days, so it is worth waiting for a file system to come back.
    deadline = time.monotonic() + _SECONDS_TO_KEEP_TRYING
    while time.monotonic() < deadline:
        with suppress(OSError):
            attempt.conclude(outcome)
            return
        time.sleep(_SECONDS_BETWEEN_TRIES)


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


def _start(
    run: SolverRun, start: Start, save_after: float, attempt: Attempt, runner: Presence
) -> Outcome | None:
    """None if SIGTERM ended it."""

    def terminate(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise _TerminatedError

    def note_solver(pid: int) -> None:
        attempt.update_claim(replace(runner, solver=(pid, birth_of(pid))))

    try:
        signal.signal(signal.SIGTERM, terminate)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
        outcome = run.start(start, save_after=save_after, on_start=note_solver)
        if runner.job:
            time.sleep(min(_SECONDS_FOR_SIGNAL, outcome.seconds / 20))
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
    except _TerminatedError:
        return None
    # A solver's srun needs slurmctld, so it cannot start while that is away.
    if outcome.status == "failed" and runner.job:
        complaints = re.findall(r"^srun: error: Unable to .*", outcome.log_tail, re.M)
        if outage := next((line for line in complaints if SlurmError(line).is_outage), None):
            return replace(outcome, status="retry", reason=outage)
    return outcome


def _cause_of_loss(layout: Layout, outcome: Outcome | None, job: str, simulator: Simulator) -> str:
    """What, other than the solver itself, kept it from a result."""
    if outcome is None:
        return causes.cause_in_job(job) or causes.CANCELLED
    if outcome.status == "saved":
        return causes.CHECKPOINT
    if outcome.status == "retry" or outcome.timed_out:
        return ""
    # Slurm signals a solver under srun at the start of the grace time, and nothing else until
    # its end. The solver may exit with any status then, 0 included.
    is_done, was_signalled = outcome.status != "failed", _STEP_SIGNALLED.search(outcome.log_tail)
    if (not is_done or outcome.used_srun or was_signalled) and (cause := causes.cause_in_job(job)):
        return cause
    if job and (outcome.exit_status in _TERMINATED or (is_done and was_signalled)):
        return causes.CANCELLED
    # Few programs check what they print, so a log that a full disk has cut looks complete.
    if outcome.status == "done" and not simulator.reads_logs:
        return ""
    is_full = outcome.lacked_room or _is_disk_full(layout, 1 if is_done else _PROBE_FILES)
    return causes.DISK_FULL if is_full else ""


def _is_disk_full(layout: Layout, files: int) -> bool:
    # A write, unlike statvfs, also runs into quotas.
    try:
        with ExitStack() as stack:
            for _ in range(files):
                probe = tempfile.TemporaryFile(dir=layout.evaluations, buffering=0)  # noqa: SIM115
                file = stack.enter_context(probe)
            file.write(os.urandom(_PROBE_BYTES))
            file.write(b"\0")  # the first write may have been cut short without an error
            os.fsync(file.fileno())
    except OSError as error:
        return error.errno in FULL_DISK
    return False

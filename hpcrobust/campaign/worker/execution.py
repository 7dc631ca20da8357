"""Carrying out one attempt, in a process of its own that needs neither controller nor worker."""

import os
import signal
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypedDict

from hpcrobust.campaign.store import causes
from hpcrobust.campaign.store.attempt import Attempt, AttemptOutcome
from hpcrobust.campaign.store.files import FULL_DISK
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.presence import Heartbeat, Presence, birth_of
from hpcrobust.simulators import Outcome, evaluate
from hpcrobust.study import Study

_TERMINATED = (-signal.SIGTERM, 128 + signal.SIGTERM)
_LOG_TAIL_CHARACTERS = 2000
_PROBE_BYTES = 65536
_SECONDS_TO_KEEP_TRYING = 3600


class Task(TypedDict):
    """What the controller sends to a worker."""

    attempt: str
    worker: str
    component: str
    inputs: dict[str, Any]
    study: dict[str, Any]
    directory: str
    search_path: list[str]  # the controller's sys.path, where a solver's module may lie


class _TerminatedError(BaseException):
    pass


def execute(layout: Layout, study: Study, task: Task) -> None:
    """Claim an attempt, run its solver and leave the verdict. Call it with SIGTERM blocked."""
    attempt = Attempt(layout.attempts, task["attempt"])
    sys.path += [entry for entry in task["search_path"] if entry not in sys.path]
    runner = replace(Presence.of_this_process(attempt.claim_file), worker=task["worker"])
    if not attempt.take(runner):
        return
    Heartbeat(attempt.claim_file, on_removal=lambda: os.kill(os.getpid(), signal.SIGTERM))
    outcome = _evaluate(layout, study, task, attempt, runner)
    verdict = AttemptOutcome("lost", runner.since, time.time(), runner.worker)
    if cause := _cause_of_loss(layout, outcome, runner.job):
        verdict = replace(verdict, reason=cause)
    elif outcome:
        tail = outcome.log_tail[-_LOG_TAIL_CHARACTERS:] if outcome.status != "done" else ""
        said: dict[str, Any] = {"outputs": outcome.outputs, "reason": outcome.reason}
        verdict = replace(verdict, status=outcome.status, log_tail=tail, **said)
    # The run may have taken days, so it is worth waiting for a file system to come back.
    deadline = time.monotonic() + _SECONDS_TO_KEEP_TRYING
    while time.monotonic() < deadline:
        with suppress(OSError):
            attempt.conclude(verdict)
            return
        time.sleep(2)


def _evaluate(
    layout: Layout, study: Study, task: Task, attempt: Attempt, runner: Presence
) -> Outcome | None:
    """None if SIGTERM ended it."""

    def terminate(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise _TerminatedError

    def note_solver(pid: int) -> None:
        attempt.update_claim(replace(runner, solver=(pid, birth_of(pid))))

    outcome, number = None, attempt.evaluation_id
    with suppress(_TerminatedError):
        signal.signal(signal.SIGTERM, terminate)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
        folder = layout.evaluation(number)
        outcome = evaluate(
            study, task["component"], task["inputs"], folder, number, on_start=note_solver
        )
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
    return outcome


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

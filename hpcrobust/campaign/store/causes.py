"""Why attempts are lost, and how often one evaluation may lose them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from hpcrobust.campaign.store.rows import LostAttempt, Row
from hpcrobust.cluster import slurm

PREEMPTED = "preempted"
CANCELLED = "cancelled"
OUT_OF_TIME = "out of time"
OUT_OF_MEMORY = "out of memory"
NODE_FAILED = "node failed"
WORKER_DIED = "worker died"
CONTROLLER_DIED = "died with the controller"
STOPPED = "stopped"
DISK_FULL = "disk full"
BROKEN_SOLVER = "solver not working"
BAD_NODE = "bad node"

# Slurm's names for how a job ended.
_OF_JOB_STATE = {
    "PREEMPTED": PREEMPTED,
    "CANCELLED": CANCELLED,
    "TIMEOUT": OUT_OF_TIME,
    "OUT_OF_MEMORY": OUT_OF_MEMORY,
    "NODE_FAIL": NODE_FAILED,
}

# Causes that may be the evaluation's own doing: how many are allowed, and what may help.
_SUSPECT = {
    OUT_OF_TIME: (3, "it needs a longer slurm.walltime"),
    OUT_OF_MEMORY: (3, "it needs more slurm.memory"),
    WORKER_DIED: (8, "it may be running out of memory, or jobs/runner.log may say why"),
    CANCELLED: (8, "something cancels every job that runs it"),
    NODE_FAILED: (8, "it may be bringing its node down"),
}


def cause_of(job: slurm.Job | None) -> str:
    """Why Slurm has ended a job or is ending it; empty if it is not, or does not say."""
    return _OF_JOB_STATE.get(job.fate, "") if job else ""


def cause_in_job(job_id: str, name: str = "") -> str:
    """The same for a job that has to be looked up."""
    return cause_of(slurm.find_job(job_id, name)) if job_id else ""


def blame(lost: Sequence[LostAttempt]) -> str:
    """Why an evaluation that keeps losing its worker is given up; empty while it is not."""
    causes = [attempt.cause for attempt in lost]
    if BROKEN_SOLVER in causes:  # the study has been mended since, so counting starts again
        causes = causes[len(causes) - causes[::-1].index(BROKEN_SOLVER) :]
    for cause, count in Counter(causes).items():
        if cause in _SUSPECT and count >= _SUSPECT[cause][0]:
            return f"it lost its worker {count} times ({cause}): {_SUSPECT[cause][1]}"
    return ""


def pending_again(row: Row, cause: str) -> Row:
    """A row whose outcome has turned out to say nothing about its inputs."""
    ended = row.ended or 0.0
    name = f"{row.id}-failure-{len(row.lost)}"
    lost = LostAttempt(name, row.started or ended, ended, row.worker, cause)
    fresh = Row(row.id, row.component, row.inputs, row.origin, level=row.level)
    return replace(fresh, lost=(*row.lost, lost))

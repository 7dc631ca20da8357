"""How an attempt can end without ending its run."""

from dataclasses import replace

from hpcrobust.campaign.store.rows import CHECKPOINT as CHECKPOINT
from hpcrobust.campaign.store.rows import PASSED as PASSED
from hpcrobust.campaign.store.rows import PastAttempt, Row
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
FAILED = "failed"
TIMED_OUT = "timed out"
FOLDER_GONE = "folder gone"

# Slurm's names for how a job ended.
_OF_JOB_STATE = {
    "PREEMPTED": PREEMPTED,
    "CANCELLED": CANCELLED,
    "TIMEOUT": OUT_OF_TIME,
    "OUT_OF_MEMORY": OUT_OF_MEMORY,
    "NODE_FAIL": NODE_FAILED,
}


def cause_of(job: slurm.Job | None) -> str:
    """Why Slurm has ended a job or is ending it; empty if it is not, or does not say."""
    return _OF_JOB_STATE.get(job.fate, "") if job else ""


def cause_in_job(job_id: str, name: str = "") -> str:
    """The same for a job that has to be looked up."""
    return cause_of(slurm.find_job(job_id, name)) if job_id else ""


def pending_again(row: Row, cause: str) -> Row:
    """A row whose outcome has turned out to say nothing about its inputs."""
    ended = row.ended or 0.0
    name = f"{row.id}-failure-{len(row.earlier)}"
    last = PastAttempt(name, row.started or ended, ended, row.worker, cause, row.step)
    fresh = Row(row.id, row.component, row.inputs, row.origin, level=row.level)
    return replace(fresh, earlier=(*row.earlier, last))

"""Slurm's commands. Only sbatch, squeue, scancel, sinfo and scontrol: many sites lack sacct."""

import math
import os
import re
import subprocess
import time
from collections.abc import Iterable
from dataclasses import dataclass

from hpcrobust.errors import CampaignError

_SECONDS_TO_ANSWER = 60
_FIELDS = "JobID:40,State:30,TimeLeft:30,PreemptTime:30,Reason:250"
_ENDED = {"CANCELLED", "COMPLETED", "COMPLETING", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY"}
_ENDED |= {"PREEMPTED", "TIMEOUT", "BOOT_FAIL", "DEADLINE"}
_PASSING = re.compile(
    r"timed out|unable to contact|temporarily|try again|connection refused|zero bytes", re.I
)
# The variables that say how to reach Slurm. The other SLURM_* describe the job that we are in.
_ADDRESS = {"SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT", "SLURM_CLUSTERS"}
_OF_OUR_JOB = ("SLURM_", "SLURMD_", "SRUN_", "PMI_", "PMIX_", "TMPDIR", "CUDA_VISIBLE_DEVICES")
# Any SBATCH_* overrides a script. These are kept as the user's defaults, where it is silent.
_DEFAULTS = {f"SBATCH_{key.upper()}": key for key in ("account", "partition", "qos", "reservation")}


class SlurmError(CampaignError):
    """A Slurm command failed. The message is in Slurm's own words."""

    @property
    def is_passing(self) -> bool:
        """Whether Slurm is only busy or restarting."""
        return bool(_PASSING.search(str(self)))


@dataclass(frozen=True)
class Job:
    """A job as squeue shows it."""

    id: str
    state: str
    reason: str = ""
    seconds_left: float = math.inf
    preempted: bool = False  # true from the start of the grace time

    @property
    def has_ended(self) -> bool:
        return self.state in _ENDED

    @property
    def fate(self) -> str:
        """The state in which it ended or is about to, as far as can be told yet."""
        if self.preempted:
            return "PREEMPTED"
        if self.state == "COMPLETING":
            return {"TimeLimit": "TIMEOUT", "OutOfMemory": "OUT_OF_MEMORY"}.get(self.reason, "")
        return self.state if self.has_ended else ""


def worker_name(job_id: str) -> str:
    """What the worker in a job is called, by Dask and in the store."""
    return f"job {job_id}"


def call(*words: str, script: str = "") -> str:
    """Run a Slurm command, with ``script`` as its input, and return what it prints."""
    try:
        done = subprocess.run(
            words,
            input=os.fsencode(script),
            capture_output=True,
            env=_environment(script),
            timeout=_SECONDS_TO_ANSWER,
            start_new_session=True,  # out of reach of Ctrl-C
        )
    except FileNotFoundError:
        raise SlurmError(f"{words[0]} is not on PATH. Is this a Slurm cluster?") from None
    except subprocess.TimeoutExpired:
        raise SlurmError(f"{words[0]} timed out after {_SECONDS_TO_ANSWER} s") from None
    if done.returncode:
        complaint = (done.stderr or done.stdout).decode(errors="replace").strip()
        raise SlurmError(complaint or f"{words[0]} exited with status {done.returncode}")
    return done.stdout.decode(errors="replace")


def submit(script: str) -> str:
    """Queue a script, and return the job's id."""
    answer = call("sbatch", "--parsable", script=script)
    # Sites wrap sbatch in scripts that print banners.
    if ids := re.findall(r"^(?:Submitted batch job )?(\d+)(?:;\S+)?\s*$", answer, re.M):
        return str(ids[-1])
    raise SlurmError(f"sbatch gave no job id: {answer.strip()}")


def list_jobs(*names: str) -> list[Job]:
    """This user's jobs of these names that are still in the queue."""
    return _squeue(f"--user={os.getuid()}", f"--name={','.join(names)}")


def find_job(job_id: str) -> Job | None:
    """A job, even one that has ended; None if Slurm cannot be asked."""
    try:
        jobs = _squeue("--states=all", f"--jobs={job_id}")
    except SlurmError as error:
        if "Invalid job id" not in str(error):
            return None
        jobs = []
    return jobs[0] if jobs else Job(job_id, "COMPLETED")  # Slurm forgets within minutes


def cancel(job_ids: Iterable[str]) -> None:
    """Cancel jobs. It does no harm if some have ended."""
    if ids := list(job_ids):
        call("scancel", "--quiet", *ids)


def cancel_named(*names: str, patience: float = 45) -> None:
    """Cancel all of this user's jobs of these names, and wait for them to leave the queue."""
    deadline, pause = time.monotonic() + patience, 0.1
    while (jobs := list_jobs(*names)) and time.monotonic() < deadline:
        cancel(job.id for job in jobs if not job.has_ended)
        time.sleep(pause)
        pause = min(1.5 * pause, 2)


def time_limit(partitions: str | None) -> float:
    """The seconds that a job may ask of the most generous of these partitions, or the default."""
    try:
        rows = [line.split() for line in call("sinfo", "-ah", "--format=%P %l").splitlines()]
    except SlurmError:
        return math.inf  # some sites hide their partitions
    names = (partitions or os.environ.get("SBATCH_PARTITION", "")).split(",")
    chosen = [
        _seconds(limit)
        for name, limit in (row for row in rows if len(row) == 2)
        if name.removesuffix("*") in names or (names == [""] and name.endswith("*"))
    ]
    return max(chosen, default=math.inf)


def _squeue(*filters: str) -> list[Job]:
    jobs = []
    for line in call("squeue", "--noheader", "--all", f"--Format={_FIELDS}", *filters).splitlines():
        if len(fields := line.strip().split(maxsplit=4)) == 5:
            job_id, state, left, preempted, reason = fields
            reason = "" if reason == "None" else reason
            jobs.append(Job(job_id, state, reason, _seconds(left), preempted[0].isdigit()))
    return jobs


def _seconds(text: str) -> float:
    if match := re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", text):
        return sum(int(n) * s for n, s in zip(match.groups(0), (86400, 3600, 60, 1), strict=True))
    return 0 if text == "INVALID" else math.inf  # squeue's word for a job past its limit


def _environment(script: str) -> dict[str, str]:
    in_job = "SLURM_JOB_ID" in os.environ

    def is_kept(name: str) -> bool:
        if name in _DEFAULTS:
            return f"#SBATCH --{_DEFAULTS[name]}" not in script
        if name.startswith(("SBATCH_", "SQUEUE_", "SCANCEL_", "SINFO_", "SLURM_TIME_FORMAT")):
            return False
        return name in _ADDRESS or not (in_job and name.startswith(_OF_OUR_JOB))

    return {name: value for name, value in os.environ.items() if is_kept(name)}

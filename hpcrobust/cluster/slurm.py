"""Slurm's jobs. What is known of them comes from squeue, since many sites lack sacct."""

import math
import os
import re
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from hpcrobust.cluster.commands import Backoff, SlurmError, call, patiently
from hpcrobust.cluster.directives import clusters_asked, directives_of, option_in

_FIELDS = "JobArrayID:40,JobID:40,State:30,TimeLeft:30,PreemptTime:30,RestartCnt:12,BatchHost:80"
_FIELDS += ",Partition:250,Reason:250"
_ENDED = {"CANCELLED", "COMPLETED", "COMPLETING", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY"}
_ENDED |= {"PREEMPTED", "TIMEOUT", "BOOT_FAIL", "DEADLINE"}
_HELD_STATES = {"RESV_DEL_HOLD", "REQUEUE_HOLD", "SPECIAL_EXIT"}
_HELD = re.compile(r"[Hh]eld|JobHold|NeverSatisfied|Reservation(Deleted|Invalid)")
# sbatch takes a job that is over one of these limits, unless the site has told it not to.
_OVER_LIMIT = re.compile(
    r"(QOS|Assoc)(Max\w*Per(Job|Node)|Min)|PartitionTimeLimit|MaxMemPerLimit|(QOS|Account)NotAllowed"
)
_SUBMITTED = re.compile(r"^(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?\s*$", re.M)
# Waiting for cancelled jobs to leave the queue. By default, Slurm kills them after 30 s.
_SECONDS_TO_LEAVE = 45
_PAUSES_FOR_REASON = (0, 1, 2)  # seconds, until the scheduler has looked at a new job
_FIRST_PAUSE, _LONGEST_PAUSE = 0.2, 2


@dataclass(frozen=True)
class Job:
    """A job as squeue shows it. Ids repeat between clusters, so it takes both to name one."""

    id: str  # for a task of an array, such as 12_3
    state: str
    reason: str = ""
    seconds_left: float = math.inf
    preempted: bool = False  # true from the start of the grace time
    cluster: str = ""  # empty for the one that Slurm's commands reach by default
    restarts: int = 0
    node: str = ""  # the one that runs its script
    partition: str = ""
    number: str = ""  # its SLURM_JOB_ID, which the pending tasks of an array share

    @property
    def label(self) -> str:
        """What its worker is called, in messages and in the store."""
        return f"job {self.id}" + f" on {self.cluster}" * bool(self.cluster)

    @property
    def has_ended(self) -> bool:
        return self.state in _ENDED

    @property
    def is_in_queue(self) -> bool:
        return not self.has_ended or self.state == "COMPLETING"

    @property
    def is_stuck(self) -> bool:
        """Whether it will pend until somebody steps in."""
        is_held = self.state == "PENDING" and _HELD.search(self.reason)
        return bool(is_held) or self.state in _HELD_STATES

    @property
    def is_over_limit(self) -> bool:
        """Whether it will pend for ever, as would any other job with its request."""
        # With several partitions, the reason is that of only one of them.
        is_bound = self.state == "PENDING" and "," not in self.partition
        return is_bound and bool(_OVER_LIMIT.match(self.reason))

    @property
    def fits_no_node(self) -> bool:
        """Whether it pends for a node that its partition lacks, or that it excludes."""
        return self.reason in ("PartitionConfig", "BadConstraints")

    @property
    def fate(self) -> str:
        """The state in which it ended or is about to, as far as can be told yet."""
        if self.preempted:
            return "PREEMPTED"
        if self.state == "COMPLETING":
            return {"TimeLimit": "TIMEOUT", "OutOfMemory": "OUT_OF_MEMORY"}.get(self.reason, "")
        return self.state if self.has_ended else ""


@dataclass(frozen=True)
class NamedJobs:
    """This user's jobs of one name. No other job can be seen or cancelled through this.

    The file ``record`` lists the clusters that they were sent to, one on each line.
    """

    name: str
    record: Path

    def clusters(self) -> list[str]:
        with suppress(OSError):
            return sorted(set(self.record.read_text().splitlines())) or [""]
        return [""]

    def expect(self, script: str) -> list[str]:
        """Record the clusters that a script asks for, so that no kill can hide a job there."""
        asked = clusters_asked(directives_of(script))
        clusters = [name for name in asked.split(",") if name not in ("", "all")]
        for cluster in clusters:
            self._note(cluster)
        return clusters

    def submit(self, script: str, *options: str) -> Job:
        """Queue a script that bears this name. After a failure the job may still be there."""
        asked = self.expect(script)
        answer = call("sbatch", "--parsable", *options, script=script)
        # Sites wrap sbatch in scripts that print banners.
        if not (found := _SUBMITTED.findall(answer)):
            raise SlurmError(f"sbatch gave no job id: {answer.strip()}")
        job_id, cluster = found[-1]
        self._note(cluster := cluster or (asked[0] if len(asked) == 1 else ""))
        return Job(job_id, "PENDING", cluster=cluster, number=job_id)

    def submit_array(self, script: str, count: int) -> list[Job]:
        """Queue a script ``count`` times in one call."""
        job = self.submit(script, f"--array=0-{count - 1}")
        return [replace(job, id=f"{job.id}_{task}") for task in range(count)]

    def look(self, also_on: Iterable[str] = ()) -> list[Job]:
        """The jobs, with those that ended in the last few minutes: one call for each cluster."""
        clusters = sorted({*self.clusters(), *also_on})
        return [job for c in clusters for job in _squeue(c, *self._filters)]

    def as_scheduled(self, job: Job) -> Job:
        """A new job, once it has started or Slurm has said why it waits."""
        for pause in _PAUSES_FOR_REASON:
            time.sleep(pause)
            with suppress(SlurmError):
                job = next((shown for shown in self.look() if shown.label == job.label), job)
            if job.state != "PENDING" or job.reason not in ("", "SchedDefer"):
                break
        return job

    def cancel(self, jobs: Iterable[Job]) -> None:
        """Cancel jobs. Slurm itself checks their name and user once more, where it can."""
        groups = defaultdict(list)
        for job in jobs:
            # Given a filter, scancel takes one pending task of an array for all that are pending.
            is_task = "_" in job.id and job.state == "PENDING"
            groups[job.cluster, () if is_task else self._filters].append(job.id)
        for (cluster, filters), ids in groups.items():
            call("scancel", "--quiet", *filters, *ids, cluster=cluster)

    def cancel_all(self, also_on: Iterable[str] = ()) -> None:
        """Cancel all of the jobs, and wait for them to leave the queue."""
        backoff, deadline = Backoff(_LONGEST_PAUSE), time.monotonic() + _SECONDS_TO_LEAVE
        while jobs := [job for job in patiently(lambda: self.look(also_on)) if job.is_in_queue]:
            live = [job for job in jobs if not job.has_ended]
            try:
                self.cancel(live)
            except SlurmError:  # the next look shows whether it matters
                if time.monotonic() > deadline:
                    raise
            if time.monotonic() > deadline:
                return
            time.sleep(backoff.hold(at_least=_FIRST_PAUSE))

    @property
    def _filters(self) -> tuple[str, str]:
        return f"--user={os.getuid()}", f"--name={self.name}"

    def _note(self, cluster: str) -> None:
        if not self.record.exists() or cluster not in self.clusters():
            self.record.parent.mkdir(exist_ok=True)
            with self.record.open("a") as record:
                print(cluster, file=record)


def find_job(job_id: str, name: str = "") -> Job | None:
    """A job on the default cluster, even one that has lately ended; None if Slurm does not say.

    With its ``name``, a job that has the same id on another cluster is not mistaken for it.
    """
    with suppress(SlurmError):
        jobs = _squeue("", f"--jobs={job_id}", *[f"--name={name}"] * bool(name))
        # One task of an array has the number that also stands for all of them.
        return next((job for job in jobs if job.number == job_id), None)
    return None


def was_cancelled(job_id: str, name: str) -> bool:
    """Whether a user cancelled a job. After some minutes only accounting knows, if there is any."""
    if job := find_job(job_id, name):
        return job.fate == "CANCELLED"
    with suppress(SlurmError):
        options = ("--noheader", "--allocations", "--parsable2", "--format=State")
        return call("sacct", *options, f"--jobs={job_id}").startswith("CANCELLED")
    return False


def node_addresses() -> list[str]:
    """The name or address by which Slurm reaches each compute node."""
    with suppress(SlurmError):
        return call("sinfo", "-ah", "--format=%o").split()
    return []


def restart_count() -> int:
    """How often the job that this process runs in has been requeued."""
    return int(os.environ.get("SLURM_RESTART_COUNT", 0))


class Partition(NamedTuple):
    name: str
    seconds: float  # the most that a job may ask for
    state: str  # up, down, drain or inact


def partitions_of(script: str) -> list[Partition]:
    """The partitions that a script asks for, or the default one. Some sites hide them."""
    directives = directives_of(script)
    try:
        table = call("sinfo", "-ah", "--format=%P %l %a", cluster=clusters_asked(directives))
    except SlurmError:
        return []
    asked = option_in(directives, "partition") or os.environ.get("SBATCH_PARTITION", "")
    return [
        Partition(name.removesuffix("*"), _seconds(limit), state)
        for name, limit, state in re.findall(r"^(\S+) (\S+) (\S+)$", table, re.M)
        if (name.removesuffix("*") in asked.split(",") if asked else name.endswith("*"))
    ]


def time_limit(partitions: Iterable[Partition]) -> float:
    """The seconds that a job may ask of the most generous of them."""
    return max((partition.seconds for partition in partitions), default=math.inf)


def _squeue(cluster: str, *filters: str) -> list[Job]:
    words = ("--noheader", "--all", "--array", "--states=all", f"--Format={_FIELDS}", *filters)
    jobs = []
    for line in call("squeue", *words, cluster=cluster).splitlines():
        if len(fields := line.strip().split(maxsplit=8)) == 9 and fields[5].isdecimal():
            job_id, number, state, left, preempted, restarts, node, partition, reason = fields
            reason, node = "" if reason == "None" else reason, "" if node == "n/a" else node
            fate = state, reason, _seconds(left), preempted[0].isdigit()
            jobs.append(Job(job_id, *fate, cluster, int(restarts), node, partition, number))
    return jobs


def _seconds(text: str) -> float:
    if match := re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", text):
        return sum(int(n) * s for n, s in zip(match.groups(0), (86400, 3600, 60, 1), strict=True))
    return 0 if text == "INVALID" else math.inf  # squeue's word for a job past its limit

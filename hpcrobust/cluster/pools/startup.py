"""No silent waiting and no endless resubmitting: say why workers do not come, and give up."""

import logging
import time
from collections import Counter
from pathlib import Path

from hpcrobust.cluster.commands import Backoff, SlurmError
from hpcrobust.cluster.scripts import PROLOGUE_FAILED, log_ending
from hpcrobust.cluster.slurm import Job
from hpcrobust.errors import CampaignError

log = logging.getLogger(__name__)
_SECONDS_BEFORE_SAYING = 30
_SECONDS_BEFORE_REPEATING = 1800
_SECONDS_TO_CONNECT = 900  # a prologue may be slow, on a file system that is busy
_SECONDS_TO_RECONNECT = 120
_SECONDS_HELD = 5  # some sites hold every new job for a moment
# The limit on jobs in a row that end without working is this, and two for each job that is wanted.
# It is above the number of workers that one run may lose, so that such a run fails first.
_SPARE_SUBMISSIONS = 8
_LONGEST_PAUSE_BELOW_LIMIT = 4
_PAUSE_AT_LIMIT = 300  # while other workers go on
_LONGEST_PAUSE_AFTER_REFUSAL = 120
_SECONDS_OF_REFUSALS = 12 * 3600  # with no worker at all
_FAILURES_ON_A_NODE, _SECONDS_EXCLUDED = 2, 3600
# Ends that say nothing about the job's node or its script.
_FROM_OUTSIDE = ("cancelled", "preempted")


class StartupWatch:
    """Follows jobs from sbatch until they work."""

    def __init__(self, log_stem: Path, scheduler: str) -> None:
        self._log_stem = log_stem
        self._advice = (
            f"If it cannot reach the controller at {scheduler}, set `interface` under [slurm] to a "
            "network that they share, such as ib0."
        )
        self._futile = 0  # jobs in a row that ended without working
        self._ends: Counter[str] = Counter()
        self._on_node: Counter[str] = Counter()
        self._excluded_until: dict[str, float] = {}
        self._after_ends = Backoff(_LONGEST_PAUSE_BELOW_LIMIT)
        self._after_refusal = Backoff(_LONGEST_PAUSE_AFTER_REFUSAL)
        self._refused_since: float | None = None
        self._said: dict[str, float] = {}

    def may_submit(self) -> bool:
        return self._after_ends.is_over and self._after_refusal.is_over

    def excluded_nodes(self) -> set[str]:
        """The nodes on which jobs have lately failed to start."""
        return {node for node, until in self._excluded_until.items() if time.monotonic() < until}

    def forgive_nodes(self) -> None:
        self._excluded_until.clear()
        self._on_node.clear()

    def room_was_made(self) -> None:
        """A submission went through or one of our jobs has left, so sbatch may well say yes."""
        self._after_refusal.reset()
        self._refused_since = None

    def refused(self, refusal: SlurmError, *, has_jobs: bool) -> None:
        """Note sbatch's refusal. Raises if there is no worker and no hope of one."""
        now = time.monotonic()
        self._refused_since = now if has_jobs else self._refused_since or now
        if not has_jobs and (refusal.is_final or now > self._refused_since + _SECONDS_OF_REFUSALS):
            raise CampaignError(f"Slurm refused a worker's job: {refusal}")
        self.warn(f"Slurm refused a worker's job, which will be tried again: {refusal}")
        is_lasting = has_jobs and (refusal.is_job_limit or refusal.is_final)
        self._after_refusal.hold(_LONGEST_PAUSE_AFTER_REFUSAL if is_lasting else 1)

    def over_limit(self, job: Job, *, others_work: bool) -> None:
        """Note a job that asks for more than the site allows. Raises if there is no worker."""
        story = f"a worker's job would pend for ever ({job.reason}). Ask for less under [slurm]"
        if not others_work:
            raise CampaignError(story)
        self.warn(f"No worker is added for now: {story}.")
        self._after_ends.hold(_PAUSE_AT_LIMIT)

    def worked(self, node: str) -> None:
        self._futile = self._on_node[node] = 0
        self._ends.clear()
        self._after_ends.reset()

    def is_worth_waiting(self, job: Job, seconds: float, *, was_connected: bool) -> bool:
        """For a job that is not connected, and has been in its state for so long."""
        if job.is_stuck:
            return seconds < _SECONDS_HELD
        if job.state != "RUNNING":
            if seconds > _SECONDS_BEFORE_SAYING:
                self.warn(f"Workers are waiting in the queue: {job.reason or job.state}.")
            return True
        if was_connected:
            return seconds < _SECONDS_TO_RECONNECT
        if seconds > _SECONDS_BEFORE_SAYING:
            self.warn(f"A worker has started but has not connected yet. {self._advice}")
        return seconds < _SECONDS_TO_CONNECT

    def ended_without_working(
        self, job: Job, end: str, *, was_connected: bool, wanted: int, others_work: bool
    ) -> None:
        """Count a job that is over, as ``end`` says. Raises once the limit is reached."""
        is_own_fault = not was_connected and end not in _FROM_OUTSIDE
        self._futile += 2 if is_own_fault else 1  # such a fault is likely to come again
        self._ends[end] += 1
        if job.node and end not in _FROM_OUTSIDE:
            self._blame_node(job.node)
        if self._futile >= _SPARE_SUBMISSIONS + 2 * wanted:
            ends = ", ".join(f"{count} {how}" for how, count in self._ends.most_common())
            story = f"worker jobs keep ending without working ({ends}). {self._explain(job)}"
            if not others_work:
                raise CampaignError(story)
            self._after_ends.hold(_PAUSE_AT_LIMIT)
        elif self._futile > 2 * wanted and not was_connected and self._after_ends.is_over:
            self._after_ends.hold()
        if self._ends[end] == 1 and not was_connected:
            self.warn(f"A worker's job is replaced ({end}). {self._explain(job)}".strip())

    def warn(self, message: str) -> None:
        """Say something, unless it was said lately."""
        if time.monotonic() >= self._said.get(message, 0):
            self._said[message] = time.monotonic() + _SECONDS_BEFORE_REPEATING
            log.warning("%s", message)

    def _blame_node(self, node: str) -> None:
        self._on_node[node] += 1
        if self._on_node[node] >= _FAILURES_ON_A_NODE:
            self._excluded_until[node] = time.monotonic() + _SECONDS_EXCLUDED
            self.warn(f"Jobs keep failing on node {node}, so it is avoided for an hour.")

    def _explain(self, job: Job) -> str:
        if not job.node:
            return f"The last, {job.label}, never started."
        ending = log_ending(Path(f"{self._log_stem}-{job.number}.log"))
        has_cause = PROLOGUE_FAILED in ending or job.fate in ("CANCELLED", "PREEMPTED")
        return ending if has_cause else f"{self._advice} {ending}"

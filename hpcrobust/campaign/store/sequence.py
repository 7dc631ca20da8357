"""What a run starts next, given how its attempts so far have ended.

Steps, repeats, restarts, the try in a clean folder and the fallback are all rules of
``next_start``. It touches no process and no file.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from hpcrobust.campaign.store import causes
from hpcrobust.campaign.store.rows import PastAttempt, Row
from hpcrobust.simulators.start import Start

if TYPE_CHECKING:
    from hpcrobust.study import Study
    from hpcrobust.study.steps import SolverStep

MOST_RESTARTS = 50  # of one step
# Causes that may be the run's own doing: how many of them fail it, and what may help. With
# `restart`, only attempts that got no further are counted.
_SUSPECT = {
    causes.OUT_OF_TIME: (3, "it needs a longer slurm.walltime, or `restart`"),
    causes.CHECKPOINT: (3, ""),
    causes.OUT_OF_MEMORY: (3, "it needs more slurm.memory"),
    causes.WORKER_DIED: (8, "it may be running out of memory, or jobs/runner.log may say why"),
    causes.CANCELLED: (8, "something cancels every job that runs it"),
    causes.NODE_FAILED: (8, "it may be bringing its node down"),
    causes.PREEMPTED: (20, "it needs a partition or QOS in which it can finish"),
}
_AT_THE_LIMIT = (causes.OUT_OF_TIME, causes.CHECKPOINT)


def next_start(steps: Sequence["SolverStep"], attempts: Sequence[PastAttempt]) -> Start | str:
    """The next attempt of a run that has no result yet, or else why the run has failed."""
    course, failure = _Course(steps), ""
    for attempt in attempts:
        failure = course.follow(attempt)
    return failure or course.start


def start_of(study: "Study", row: Row) -> tuple["SolverStep", Start]:
    """The step that a pending row is at, and its start."""
    course = _course_of(study, row)
    return course.step, course.start


def standing_of(study: "Study", row: Row) -> dict[str, Any]:
    """Where a pending row stands, for ``status``."""
    course = _course_of(study, row)
    attempt, is_fallback = len(course.interrupted) + 1, course.start.is_fallback
    return {"id": row.id, "step": course.step.name, "attempt": attempt, "fallback": is_fallback}


def _course_of(study: "Study", row: Row) -> "_Course":
    course = _Course(study.components[row.component].simulator.sequence)
    for attempt in row.earlier:
        course.follow(attempt)
    return course


@dataclass
class _Course:
    steps: Sequence["SolverStep"]
    start: Start = field(default_factory=Start)
    interrupted: list[PastAttempt] = field(default_factory=list)  # of this step, in this folder
    fallen_back: set[int] = field(default_factory=set)
    had_clean_try: bool = False

    @property
    def step(self) -> "SolverStep":
        return self.steps[self.start.step]

    def follow(self, attempt: PastAttempt) -> str:
        """Move on past an attempt. Returns why the run has failed, if it has."""
        is_last = self.start.step + 1 == len(self.steps)
        is_foreign = attempt.step != self.step.name or (attempt.cause == causes.PASSED and is_last)
        if attempt.cause == causes.BROKEN_SOLVER or is_foreign:  # the study has been edited since
            self.fallen_back, self.had_clean_try = set(), False
            self._go_back()
        elif attempt.cause == causes.PASSED:
            self._go_to(self.start.step + 1, self.start.run_seconds + attempt.seconds)
        elif attempt.cause in (causes.FAILED, causes.TIMED_OUT, causes.FOLDER_GONE):
            return self.step.label(self._after_failure(attempt))
        else:
            self.interrupted.append(attempt)
            if self.step.restarts:
                self.start = self.start._replace(
                    step_seconds=self.start.step_seconds + attempt.seconds,
                    run_seconds=self.start.run_seconds + attempt.seconds,
                )
            return self.step.label(self._blame(attempt.cause))
        return ""

    def _after_failure(self, attempt: PastAttempt) -> str:
        # The old folder may hold restart files, but also a stale lock or a half-written file.
        may_be_folder = self.interrupted or attempt.cause == causes.FOLDER_GONE
        has_no_time = self.step.restarts and attempt.cause == causes.TIMED_OUT
        if may_be_folder and not (self.had_clean_try or has_no_time):
            self.had_clean_try = True
        elif self.step.fallback and not self.start.is_fallback:
            self.fallen_back.add(self.start.step)
        else:
            when = "after a restart: " * bool(self.interrupted and self.step.restarts)
            reason = "the fallback failed too: " * self.start.is_fallback + when + attempt.reason
            return reason or attempt.cause
        self._go_back()
        return ""

    def _blame(self, cause: str) -> str:
        if cause not in _SUSPECT:
            return ""
        suspects = [attempt for attempt in self.interrupted if attempt.cause in _SUSPECT]
        most, advice = _SUSPECT[cause]
        if not self.step.restarts:
            count = Counter(attempt.cause for attempt in suspects)[cause]
            return f"it lost its worker {count} times ({cause}): {advice}" * (count >= most)
        if len(suspects) > MOST_RESTARTS:
            return f"it is unfinished after {MOST_RESTARTS} restarts, the last of them: {cause}"
        kinds = _AT_THE_LIMIT if cause in _AT_THE_LIMIT else (cause,)
        seen, count = set(), 0
        for attempt in suspects:
            count += attempt.cause in kinds and attempt.progress in seen
            seen.add(attempt.progress)
        if cause in _AT_THE_LIMIT:
            advice = "it must save its place within one slurm.walltime, and go on from there"
        stalled = f"its restart does not advance: {count} attempts got no further ({cause})"
        return f"{stalled}: {advice}" * (count >= most)

    def _go_back(self) -> None:
        self.start = Start(round=self.start.round + 1)
        self._go_to(0, 0.0)

    def _go_to(self, step: int, run_seconds: float) -> None:
        self.interrupted = []
        self.start = Start(step, self.start.round, step in self.fallen_back, 0.0, run_seconds)

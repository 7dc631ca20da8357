"""What the solver's recent run times say about the next runs."""

import math
import statistics
import time
from collections import defaultdict, deque
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from hpcrobust.campaign.store import causes
from hpcrobust.campaign.store.rows import Row
from hpcrobust.study.limits import MAX_RUNS

if TYPE_CHECKING:
    from hpcrobust.study.steps import SolverStep

_RECENT_RUNS = 20
# Walltime kept in hand over the longest recent run. More replaces jobs sooner, and less loses runs.
_TIME_FACTOR, _TIME_MARGIN = 1.2, 5.0
# A trial that is chosen ahead misses a few results. That pays only where workers would otherwise
# wait for more than this share of their time, and where there is time to choose ahead at all.
_NEGLIGIBLE_WAIT = 0.005
_SHORTEST_RUN_SECONDS = 1.0
_MOST_READY_PER_WORKER = 0.25
_LONG_WAIT, _SMALLEST_PART = 0.02, 16  # a share of a run's time, and a number of trials
# A batch is better for being chosen at once and on all the results of a round. For that, a worker
# may wait this share of a run's time for the others.
_SHARE_GATHERING = 0.01
_SHORTEST_RUN_TO_GATHER = 20.0  # seconds, since the loop looks at the clock only so often


class Delay(NamedTuple):
    """How long the optimizer was busy, and how many trials it chose in that time."""

    seconds: float = 0.0
    trials: int = 0


class Pace:
    """The durations of the last few runs of each component, by level of fidelity and by step."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self._durations: dict[tuple[str, object, str], deque[float]] = defaultdict(
            lambda: deque(maxlen=_RECENT_RUNS)
        )
        self._gather_until, self._round_seconds = -math.inf, 0.0
        for row in rows:
            self.note(row)

    def note(self, row: Row) -> None:
        if row.status == "done" and row.seconds:
            passed = {
                past.step: past.seconds for past in row.earlier if past.cause == causes.PASSED
            }
            for step, seconds in (passed | {row.step: row.seconds - sum(passed.values())}).items():
                self._durations[row.component, row.level, step].append(seconds)
            now, wait = time.monotonic(), _SHARE_GATHERING * row.seconds
            # The gap between two waits lets a steady stream of results through.
            if row.seconds >= _SHORTEST_RUN_TO_GATHER and now > self._gather_until + wait:
                self._gather_until, self._round_seconds = now + wait, row.seconds

    def is_round_ending(self, ages: Iterable[float]) -> bool:
        """Whether a run has just ended, and another, of those now so old, is about to."""
        seconds = self._round_seconds
        is_waiting = time.monotonic() < self._gather_until
        return is_waiting and any(abs(age - seconds) < _SHARE_GATHERING * seconds for age in ages)

    def seconds_needed(self, row: Row, step: "SolverStep") -> float:
        """How much time a worker must have left to be given this step of a run."""
        if step.checkpoint:  # as long to work as to save
            return 2 * step.checkpoint.before + _TIME_MARGIN
        if any((past.cause, past.step) == (causes.OUT_OF_TIME, step.name) for past in row.earlier):
            return math.inf
        longest = max(self._durations[row.component, row.level, step.name], default=0)
        return _TIME_FACTOR * longest + _TIME_MARGIN

    def trials_to_keep_ready(self, workers: int, delay: Delay) -> int:
        """Enough for the workers that become free while the optimizer chooses a batch.

        Where runs end at random, their number is about Poisson with mean
        m = workers * delay / duration, so this is m + 2 sqrt(m). Where they end together, it is
        that batch's size. One worker gets none, so that its trials do not depend on timing.
        """
        duration = self._mean_duration()
        is_negligible = delay.seconds < _NEGLIGIBLE_WAIT * duration
        if workers < 2 or duration < _SHORTEST_RUN_SECONDS or is_negligible:
            return 0
        mean = workers * delay.seconds / duration
        ready = max(mean + 2 * math.sqrt(mean), delay.trials)
        return math.ceil(min(ready, _MOST_READY_PER_WORKER * workers))

    def largest_batch(self, workers: int, delay: Delay) -> int:
        """Where a batch takes a good part of a run's time, a round is chosen in parts.

        The first part then runs while the next is chosen, and from then on they end in turn.
        """
        duration = self._mean_duration()
        if not _LONG_WAIT * duration < delay.seconds < duration:
            return MAX_RUNS
        return max(_SMALLEST_PART, math.ceil(_MOST_READY_PER_WORKER * workers))

    def _mean_duration(self) -> float:
        recent = [seconds for durations in self._durations.values() for seconds in durations]
        return statistics.fmean(recent) if recent else 0.0

"""Where the solver's time went."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.campaign.store.rows import Row

# Idle time is a pause if it exceeds both so many seconds and so many median attempts.
_SHORTEST_PAUSE, _ATTEMPTS_IN_A_PAUSE = 60.0, 5


class AttemptSpan(NamedTuple):
    worker: str
    started: float
    ended: float
    outcome: str  # done, verification, failed, lost, or continued by another step or a restart
    cause: str = ""  # why it did not end its run
    step: str = ""

    @property
    def seconds(self) -> float:
        # The two times may come from the clocks of different nodes.
        return max(self.ended - self.started, 0.0)


def list_attempts(rows: Iterable[Row]) -> list[AttemptSpan]:
    """Every start of a solver that has ended, in order of time."""
    attempts = []
    for row in rows:
        for past in (past for past in row.earlier if past.ended):
            # What a step that restarts has computed is not lost.
            kind = "lost" if past.is_lost and not past.progress else "continued"
            times = past.started or past.ended, past.ended
            attempts.append(AttemptSpan(past.worker, *times, kind, past.cause, past.step))
        if row.started and row.ended:
            checked = (row.origin, row.status) == ("verification", "done")
            outcome = "verification" if checked else row.status
            attempts.append(AttemptSpan(row.worker, row.started, row.ended, outcome, "", row.step))
    return sorted(attempts, key=lambda attempt: attempt.started)


def close_pauses(attempts: Sequence[AttemptSpan]) -> tuple[Array, Array]:
    """Each start in seconds, less the long pauses in which nothing ran; and where those were."""
    starts = np.array([attempt.started for attempt in attempts]) - attempts[0].started
    lengths = np.array([attempt.seconds for attempt in attempts])
    idle = np.append(0, starts[1:] - np.maximum.accumulate(starts + lengths)[:-1])
    paused = idle > max(_SHORTEST_PAUSE, _ATTEMPTS_IN_A_PAUSE * float(np.median(lengths)))
    starts -= np.cumsum(idle * paused)
    return starts, starts[paused]

"""A run's elapsed time, without the hours for which Slurm may suspend its job."""

import time

# The clock must be read at least every POLL_SECONDS. A longer gap than this is a suspension.
POLL_SECONDS = 1.0
_LONGEST_GAP = 2 * POLL_SECONDS


class RunClock:
    def __init__(self) -> None:
        self._seconds, self._read_at = 0.0, time.monotonic()

    def seconds(self) -> float:
        """The time since the start, without that in which this process stood still."""
        now = time.monotonic()
        self._seconds += min(now - self._read_at, _LONGEST_GAP)
        self._read_at = now
        return self._seconds

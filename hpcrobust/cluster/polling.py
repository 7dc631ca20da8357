"""When to ask squeue: soon after something has changed, and seldom otherwise."""

import math
import time

from hpcrobust.cluster.commands import Backoff

# Seconds to each of the looks that follow a change, in which Slurm shows its consequences.
_FOLLOW_UPS = (1.0, 2.0, 4.0)
# While changes keep coming, a burst of looks is allowed, and then one in so many seconds.
_BURST, _SECONDS_PER_EXTRA_LOOK = 30, 5.0


class PollSchedule:
    """``interval`` is the time between looks when nothing is known to have changed."""

    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._follow_ups: list[float] = []
        self._outage = Backoff(interval)
        self._allowance = float(_BURST)
        self._last = -math.inf  # when the latest look began
        self._is_skipping = False

    @property
    def is_due(self) -> bool:
        waited = time.monotonic() - self._last
        pause = self._interval * (1 + self._is_skipping)
        if self._follow_ups and self._allowance + waited / _SECONDS_PER_EXTRA_LOOK >= 1:
            pause = min(pause, self._follow_ups[0])
        return waited >= pause and self._outage.is_over

    def expect_change(self) -> None:
        self._follow_ups = list(_FOLLOW_UPS)

    def began(self) -> None:
        now = time.monotonic()
        earned = (now - self._last) / _SECONDS_PER_EXTRA_LOOK
        self._allowance = max(0, min(_BURST, self._allowance + earned) - 1)
        self._last, self._is_skipping = now, False
        del self._follow_ups[:1]

    def ended(self, *, answered: bool) -> None:
        if answered:
            self._outage.reset()
        else:
            self._outage.hold()
            self._follow_ups = self._follow_ups or [_FOLLOW_UPS[0]]

    def skip_one(self) -> None:
        """Let another call to Slurm take the place of the next routine look."""
        self._is_skipping = True

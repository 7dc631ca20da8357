"""How many runs of each solver may start: ``max_parallel``, and waiting after ``retry_on``."""

import logging
import math
import time
from collections import Counter
from dataclasses import dataclass

from hpcrobust.campaign.controller.wording import format_duration
from hpcrobust.errors import CampaignError
from hpcrobust.study import Study

log = logging.getLogger(__name__)
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 300.0
# The message for "no seat free" often also means "no licence set up", so a solver that has never
# worked is given up much sooner.
_PATIENCE = 12 * 3600.0
_PATIENCE_IF_NEVER_WORKED = 120.0


@dataclass
class _Wait:
    since: float
    pause: float
    until: float


class Licences:
    """Counts the free licence seats of each component: one seat lets one run start."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._caps = {k: c.simulator.max_parallel or math.inf for k, c in study.components.items()}
        self._waits: dict[str, _Wait] = {}

    @property
    def total(self) -> float:
        return sum(self._caps.values())

    def seats(self, running: Counter[str]) -> dict[str, float]:
        """How many more runs of each component may start now."""
        waiting = {name for name, wait in self._waits.items() if time.monotonic() < wait.until}
        return {k: 0 if k in waiting else cap - running[k] for k, cap in self._caps.items()}

    def freed(self, component: str) -> None:
        """A run got a seat and has handed it back."""
        self._waits.pop(component, None)

    def refused(self, component: str, reason: str, *, has_worked: bool, holds_seats: bool) -> None:
        """Hold a component back, for twice as long each time. Raises when patience runs out."""
        now = time.monotonic()
        wait = self._waits.setdefault(component, _Wait(now, _FIRST_PAUSE / 2, now))
        key = self._study.key_of(component)
        patience = _PATIENCE if has_worked else _PATIENCE_IF_NEVER_WORKED
        if not holds_seats and now - wait.since > patience:
            raise CampaignError(
                f"every run for {format_duration(now - wait.since)} has matched {key}.retry_on: "
                f"{reason}\nThey used no budget. When the solver can run, `hpcrobust resume`."
            )
        if now < wait.until:
            return  # it was started together with one that is already counted
        wait.pause = min(2 * wait.pause, _LONGEST_PAUSE)
        wait.until = now + wait.pause
        log.warning("[%s] waits %s to retry: %s", key, format_duration(wait.pause), reason)

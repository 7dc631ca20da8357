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

Place = tuple[str, int]  # a component, and the position of one of its steps


@dataclass
class _Wait:
    since: float
    pause: float
    until: float


@dataclass
class Seats:
    """How many more may start now. A start takes a seat of its step, and one of its solver."""

    of_solvers: dict[str, float]
    of_steps: dict[Place, float]

    def free(self, place: Place) -> float:
        return min(self.of_solvers[place[0]], self.of_steps[place])

    def take(self, place: Place, count: int = 1) -> None:
        self.of_solvers[place[0]] -= count
        self.of_steps[place] -= count

    def for_new_runs(self) -> dict[str, float]:
        return {component: self.free((component, 0)) for component in self.of_solvers}


class Licences:
    """Counts the licence seats of each solver and of each step."""

    def __init__(self, study: Study) -> None:
        self._study = study
        solvers = {name: part.simulator for name, part in study.components.items()}
        self._of_solvers = {name: each.max_parallel or math.inf for name, each in solvers.items()}
        self._of_steps = {
            (name, position): step.max_parallel or math.inf
            for name, solver in solvers.items()
            for position, step in enumerate(solver.sequence)
        }
        self._waits: dict[Place, _Wait] = {}

    @property
    def total(self) -> float:
        return sum(self._of_solvers.values())

    def seats(self, running: Counter[Place]) -> Seats:
        waiting = {place for place, wait in self._waits.items() if time.monotonic() < wait.until}
        seats = Seats(dict(self._of_solvers), self._of_steps | dict.fromkeys(waiting, 0))
        for place, count in running.items():
            seats.take(place, count)
        return seats

    def freed(self, place: Place) -> None:
        """A run got a seat and has handed it back."""
        self._waits.pop(place, None)

    def refused(self, place: Place, reason: str, *, has_worked: bool, holds_seats: bool) -> None:
        """Hold a step back, for twice as long each time. Raises when patience runs out."""
        now = time.monotonic()
        wait = self._waits.setdefault(place, _Wait(now, _FIRST_PAUSE / 2, now))
        key = self._study.key_of(place[0])
        reason = self._study.components[place[0]].simulator.sequence[place[1]].label(reason)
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

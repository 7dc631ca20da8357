"""The loop that keeps the workers busy: harvest, checkpoint, ask, checkpoint, dispatch."""

import logging
import math
import queue
from collections import Counter, defaultdict, deque
from contextlib import suppress
from typing import TYPE_CHECKING

from hpcrobust.campaign.controller.health import Health
from hpcrobust.campaign.controller.interruptions import Interruptions
from hpcrobust.campaign.controller.licences import Licences
from hpcrobust.campaign.controller.outcomes import record
from hpcrobust.campaign.controller.proposer import Proposer
from hpcrobust.campaign.controller.reporter import Reporter
from hpcrobust.campaign.controller.running import RunningAttempts
from hpcrobust.campaign.store import causes
from hpcrobust.campaign.store.attempt import AttemptOutcome
from hpcrobust.campaign.store.editing import OpenCampaign, full_disk
from hpcrobust.campaign.store.rows import Row

if TYPE_CHECKING:
    from hpcrobust.cluster.pool import Pool

log = logging.getLogger(__name__)
_TICK_SECONDS = 0.2
_RECENT_RUNS = 20
_TIME_FACTOR, _TIME_MARGIN = 1.2, 5.0


class Controller:
    """Runs the ``wanted`` rows, and whatever ``search`` adds to them."""

    def __init__(
        self,
        campaign: OpenCampaign,
        flights: RunningAttempts,
        wanted: list[Row],
        search: Proposer | None,
    ) -> None:
        self._campaign = campaign
        self._flights = flights
        self._search = search
        self._unfinished = {row.id: row for row in wanted}
        self._health = Health(campaign)
        self._licences = Licences(campaign.study)
        self._wakeups: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._durations: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_RECENT_RUNS))
        for row in campaign.store.rows.values():
            self._note_duration(row)

    def has_work(self) -> bool:
        """Whether workers are needed. Only an ask can tell if the method has finished."""
        self._harvest(None)
        if not self._unfinished:
            self._propose(self._licences.seats(Counter()))
        if not self._unfinished and self._search:
            self._health.check(at_end=True)
        return bool(self._unfinished)

    def run(self, pool: "Pool", interruptions: Interruptions, reporter: Reporter) -> None:
        while True:
            self._campaign.store.check_lock()
            interruptions.check()
            self._harvest(pool)
            left = len(self._unfinished) + (self._search.runs_left if self._search else 0)
            if not left:
                break
            self._campaign.store.flush(when_due=True)
            others = sum(number not in self._unfinished for number in self._flights)
            wanted = int(min(left + others, self._campaign.study.run.workers, self._licences.total))
            pool.maintain(wanted, self._flights.busy)
            self._dispatch(pool, wanted)
            reporter.tick(len(self._flights), left, pool.jobs(), self._search)
            with suppress(queue.Empty):
                self._wakeups.get(timeout=_TICK_SECONDS)
                while True:
                    self._wakeups.get_nowait()
        if self._search:
            self._health.check(at_end=True)

    def _harvest(self, pool: "Pool | None") -> None:
        any_failed = False
        for attempt, verdict in self._flights.landings(pool):
            if row := record(self._campaign, attempt, verdict):
                self._digest(row, verdict, pool)
                any_failed |= row.status == "failed"
        if any_failed and self._search:
            self._health.check()

    def _digest(self, row: Row, verdict: AttemptOutcome, pool: "Pool | None") -> None:
        self._health.note(row, verdict.log_tail)
        self._note_duration(row)
        if verdict.status != "retry":
            self._licences.freed(row.component)
        if row.status != "pending":
            self._unfinished.pop(row.id, None)
            if self._search:
                self._search.learn(row)
        elif row.id in self._unfinished:
            self._unfinished[row.id] = row
        if not pool:
            return  # what befell an earlier controller may be long over
        if verdict.status == "retry":
            self._licences.refused(
                row.component,
                verdict.reason,
                has_worked=row.component in self._health.working,
                holds_seats=self._running()[row.component] > 1,
            )
        elif verdict.status == "lost" and verdict.reason == causes.DISK_FULL:
            raise full_disk(self._campaign.layout, f"run {row.id} could not write")
        elif verdict.status == "lost":
            pool.retire(verdict.worker)

    def _dispatch(self, pool: "Pool", wanted: int) -> None:
        idle = pool.idle(self._flights.busy)
        room = min(len(idle), wanted - len(self._flights))
        if room <= 0:
            return
        seats = self._licences.seats(self._running())
        for row in [row for row in self._unfinished.values() if row.id not in self._flights]:
            if room and seats[row.component] > 0:
                self._launch(row, pool, idle)
                room -= 1
            seats[row.component] -= 1
        # One at a time, so that no worker waits while another's run is being chosen.
        while room and (new := self._propose(seats)):
            self._launch(new, pool, idle)
            room -= 1
            seats[new.component] -= 1

    def _propose(self, seats: dict[str, float]) -> Row | None:
        if row := self._search.propose(seats) if self._search else None:
            self._unfinished[row.id] = row
        return row

    def _launch(self, row: Row, pool: "Pool", idle: list[str]) -> None:
        if worker := pool.choose(idle, self._seconds_needed(row)):
            self._flights.launch(self._campaign.study, row, pool, worker, self._wakeups.put)

    def _running(self) -> Counter[str]:
        rows = self._campaign.store.rows
        return Counter(rows[number].component for number in self._flights if number in rows)

    def _note_duration(self, row: Row) -> None:
        if row.status == "done" and row.seconds:
            self._durations[row.component].append(row.seconds)

    def _seconds_needed(self, row: Row) -> float:
        if any(lost.cause == causes.OUT_OF_TIME for lost in row.lost):
            return math.inf
        return _TIME_FACTOR * max(self._durations[row.component], default=0) + _TIME_MARGIN

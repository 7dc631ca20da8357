"""Which workers to ask for, which runs to start on them, and how many more trials are needed."""

from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING

from hpcrobust.campaign.controller.licences import Licences, Place
from hpcrobust.campaign.controller.pacing import Pace
from hpcrobust.campaign.controller.proposer import Proposer
from hpcrobust.campaign.controller.running import RunningAttempts
from hpcrobust.campaign.store.attempt import AttemptOutcome
from hpcrobust.campaign.store.editing import OpenCampaign
from hpcrobust.campaign.store.rows import Row
from hpcrobust.campaign.store.sequence import start_of
from hpcrobust.cluster.request import kind_of

if TYPE_CHECKING:
    from hpcrobust.cluster.pools.pool import Pool


class Dispatcher:
    """Matches waiting rows with workers and licence seats. ``wake`` is called as work ends."""

    def __init__(
        self,
        campaign: OpenCampaign,
        attempts: RunningAttempts,
        proposer: Proposer | None,
        wake: Callable[..., None],
    ) -> None:
        self._campaign, self._attempts = campaign, attempts
        self._proposer, self._wake = proposer, wake
        self._licences = Licences(campaign.study)
        self._pace = Pace(campaign.store.rows.values())
        self._places: dict[int, Place] = {}  # of the pending rows, until their next outcome
        self._has_steps = any(part.simulator.steps for part in campaign.study.components.values())

    def note(self, row: Row, outcome: AttemptOutcome) -> None:
        """Take in a row as an outcome has left it."""
        self._pace.note(row)
        if (place := self._places.pop(row.id, None)) and outcome.status != "retry":
            self._licences.freed(place)

    def hold_back(self, row: Row, reason: str, *, has_worked: bool) -> None:
        """A row's step has found no licence. Raises once that has gone on for too long."""
        holds_seats = self._running()[place := self._place(row)] > 0
        self._licences.refused(place, reason, has_worked=has_worked, holds_seats=holds_seats)

    def ask_for_first_trial(self) -> None:
        self._ask(1, self._licences.seats(Counter()).for_new_runs())

    def dispatch(self, pool: "Pool", waiting: list[Row], runs_left: int) -> None:
        """One turn. ``runs_left`` includes those that run, wait or are yet to be chosen."""
        study = self._campaign.study
        is_stated = "workers" in study.run.model_fields_set
        most = study.run.workers if is_stated else pool.capacity or study.run.workers
        waiting = sorted(waiting, key=lambda row: not row.earlier)  # those that have begun go first
        if self._has_steps:
            self._start_steps(pool, waiting, most)
        else:
            self._start_runs(pool, waiting, int(min(most, runs_left, self._licences.total)))

    def _start_runs(self, pool: "Pool", waiting: list[Row], workers: int) -> None:
        """Keep so many workers, and choose trials for those that are idle or soon will be."""
        # Verification runs come in rounds, and the next should not have to queue for workers.
        workers = max(workers, 0 if self._proposer else pool.wanted)
        pool.maintain({"": workers}, self._attempts.busy)
        seats, due = self._licences.seats(self._running()), []
        for row in waiting:
            if seats.free(place := self._place(row)) > 0:
                due.append(row)
            seats.take(place)
        unplaced = self._launch(due, pool)
        if not self._proposer:
            return
        idle = max(0, min(workers - len(self._attempts), len(pool.idle(self._attempts.busy))))
        delay, free = self._proposer.delay, seats.for_new_runs()
        ahead = self._pace.trials_to_keep_ready(len(self._attempts), delay)
        count = idle + ahead - unplaced
        # In a system, a seat that is counted ahead would change which component is run.
        if not self._campaign.study.is_system:
            count -= len(waiting) - len(due)
            free = {name: each + ahead for name, each in free.items()}
        self._ask(min(count, self._pace.largest_batch(workers, delay)), free)

    def _start_steps(self, pool: "Pool", waiting: list[Row], most: int) -> None:
        """Keep so many runs under way, and ask for a worker when a run has come to its step."""
        running, room = self._running(), max(0, most - len(self._attempts))
        seats, due = self._licences.seats(running), []
        room_for_new = room - sum(bool(row.earlier) for row in waiting)
        for row in waiting:
            if seats.free(place := self._place(row)) > 0 and (row.earlier or room_for_new > 0):
                due.append(row)
                seats.take(place)
                room_for_new -= not row.earlier
        places = running + Counter(map(self._place, due[:room]))
        pool.maintain(Counter(map(self._kind, places.elements())), self._attempts.busy)
        self._launch(due[:room], pool)
        self._ask(room - len(waiting), seats.for_new_runs())

    def _launch(self, due: list[Row], pool: "Pool") -> int:
        """Start rows on idle workers, and return how many found none."""
        study, left = self._campaign.study, len(due)
        idle = cache(lambda kind: pool.idle(self._attempts.busy, kind))
        for row in due:
            kind = self._kind(self._place(row))
            if len(self._attempts) >= pool.wanted or not idle(kind):
                continue
            seconds = self._pace.seconds_needed(row, start_of(study, row)[0])
            if worker := pool.choose(idle(kind), seconds):
                self._attempts.launch(study, row, pool, worker, self._wake)
                left -= row.id in self._attempts
                if self._has_steps:  # the same cores may have been idle for another kind too
                    idle.cache_clear()
        return left

    def _ask(self, count: int, seats: dict[str, float]) -> None:
        if self._proposer and not self._pace.is_round_ending(self._attempts.ages()):
            self._proposer.request(count, seats, self._wake)

    def _place(self, row: Row) -> Place:
        if row.id not in self._places:
            self._places[row.id] = row.component, start_of(self._campaign.study, row)[1].step
        return self._places[row.id]

    def _kind(self, place: Place) -> str:
        return kind_of(self._campaign.study, *place)

    def _running(self) -> Counter[Place]:
        rows = self._campaign.store.rows
        return Counter(self._place(rows[number]) for number in self._attempts if number in rows)

"""The loop that keeps the workers busy: store results, hand out trials, and ask for more."""

import queue
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import TYPE_CHECKING

from hpcrobust.campaign.controller.health import Health
from hpcrobust.campaign.controller.interruptions import Interruptions
from hpcrobust.campaign.controller.licences import Licences, Place, Seats
from hpcrobust.campaign.controller.nodes import NodeWatch
from hpcrobust.campaign.controller.outcomes import awaiting, record
from hpcrobust.campaign.controller.pacing import Pace
from hpcrobust.campaign.controller.proposer import Proposer
from hpcrobust.campaign.controller.reporter import Reporter
from hpcrobust.campaign.controller.running import EndedAttempt, RunningAttempts
from hpcrobust.campaign.store import causes
from hpcrobust.campaign.store.attempt import AttemptOutcome
from hpcrobust.campaign.store.editing import OpenCampaign, full_disk
from hpcrobust.campaign.store.rows import Row
from hpcrobust.campaign.store.sequence import start_of
from hpcrobust.cluster.request import kind_of

if TYPE_CHECKING:
    from hpcrobust.cluster.pools.pool import Pool

_TICK_SECONDS = 0.2
# After every system call the loop waits this long for the optimizer's thread to let go of the
# interpreter. Python's own 5 ms would add up to a good part of a second for each run.
_SWITCH_SECONDS = 0.0002


class Controller:
    """Runs the ``wanted`` rows, and whatever ``proposer`` adds to them."""

    def __init__(
        self,
        campaign: OpenCampaign,
        attempts: RunningAttempts,
        wanted: list[Row],
        proposer: Proposer | None,
    ) -> None:
        self._campaign = campaign
        self._attempts = attempts
        self._proposer = proposer
        self._wanted = {row.id for row in wanted}
        self._unfinished = {row.id: row for row in wanted}
        self._health = Health(campaign)
        self._nodes = NodeWatch(campaign)
        self._licences = Licences(campaign.study)
        self._pace = Pace(campaign.store.rows.values())
        self._places: dict[int, Place] = {}  # of the pending rows, until their next outcome
        self._has_steps = any(part.simulator.steps for part in campaign.study.components.values())
        self._wakeups: queue.SimpleQueue[object] = queue.SimpleQueue()

    def has_work(self, interruptions: Interruptions) -> bool:
        """Whether workers are needed. Only an ask can tell if the method has finished."""
        self._harvest(None)
        if not self._unfinished and self._proposer and self._proposer.runs_left:
            self._proposer.request(
                1, self._licences.seats(Counter()).for_new_runs(), self._wakeups.put
            )
            self._wait_for_optimizer(interruptions.check)
        if not self._unfinished and self._proposer:
            self._health.check(at_end=True)
        return bool(self._unfinished)

    def run(self, pool: "Pool", reporter: Reporter, each_turn: Callable[[], None]) -> None:
        """Go on until all is done, or until ``each_turn`` raises."""
        with _quick_thread_switches():
            while True:
                self._campaign.store.check_lock()
                each_turn()
                self._harvest(pool)
                self._collect()
                left = len(self._unfinished) + (self._proposer.runs_left if self._proposer else 0)
                if not left:
                    break
                self._dispatch(pool, left)
                self._campaign.store.flush(when_due=True)
                reporter.set_best(self._proposer.best if self._proposer else None)
                reporter.tick(len(self._attempts), left, pool.jobs())
                self._sleep()
        if self._proposer:
            # The optimizer limits BLAS threads for the whole process, and lifts the limit when it
            # is done. That must not happen in the middle of our caller's next fit.
            self._wait_for_optimizer(each_turn)
            self._health.check(at_end=True)

    def _wait_for_optimizer(self, each_turn: Callable[[], None]) -> None:
        while self._proposer and self._proposer.is_busy:
            each_turn()
            self._sleep()
            self._collect()

    def _sleep(self) -> None:
        with suppress(queue.Empty):
            self._wakeups.get(timeout=_TICK_SECONDS)
            while True:
                self._wakeups.get_nowait()

    def _collect(self) -> None:
        for row in self._proposer.collect() if self._proposer else ():
            self._unfinished[row.id] = row
        if self._proposer and self._proposer.is_over:
            # They stay pending, for a later start of the campaign.
            for row in (row for row in self._waiting() if not row.earlier):
                del self._unfinished[row.id]

    def _harvest(self, pool: "Pool | None") -> None:
        repeats: list[int] = []
        with self._attempts.ended(pool) as ended:
            if ended:
                self._campaign.solver.check()
            results = record(self._campaign, [self._judge(end, repeats) for end in ended])
        for row, outcome in results:
            self._digest(row, outcome)
        self._repeat(repeats)
        # Without a pool, these are old outcomes of an earlier controller.
        if pool:
            for row, outcome in results:
                self._react(row, outcome, pool)
        if self._proposer and any(row.status == "failed" for row, _ in results):
            self._health.check()

    def _judge(self, end: EndedAttempt, repeats: list[int]) -> EndedAttempt:
        """Excuse a failure that may be the node's. Add to ``repeats`` those now known to be."""
        if not (row := awaiting(self._campaign, end.attempt)):
            return end
        if end.outcome.status == "done":
            repeats += self._nodes.note_success(row, end.nodes)
        return end._replace(outcome=self._nodes.judge(row, end.outcome, end.nodes))

    def _digest(self, row: Row, outcome: AttemptOutcome) -> None:
        self._health.note(row, outcome.log_tail)
        place = self._places.pop(row.id, None)
        self._pace.note(row)
        if row.status == "done":
            self._campaign.solver.note_result(row.component, outcome.started)
        if place and outcome.status != "retry":
            self._licences.freed(place)
        if row.status != "pending":
            self._unfinished.pop(row.id, None)
            if self._proposer:
                self._proposer.learn(row)
        elif row.id in self._unfinished:
            self._unfinished[row.id] = row

    def _react(self, row: Row, outcome: AttemptOutcome, pool: "Pool") -> None:
        if outcome.status != "lost" or outcome.reason == causes.BAD_NODE:
            pool.note_work(outcome.worker)
        elif outcome.reason == causes.DISK_FULL:
            raise full_disk(self._campaign.layout, f"run {row.id} could not write")
        else:
            pool.retire(outcome.worker, outcome.reason)
        if outcome.status == "retry":
            self._licences.refused(
                place := self._place(row),
                outcome.reason,
                has_worked=row.component in self._health.working,
                holds_seats=self._running()[place] > 0,
            )

    def _repeat(self, numbers: list[int]) -> None:
        """Make rows that failed on a bad node pending again."""
        store = self._campaign.store
        ours = [n for n in numbers if n in store.rows and (self._proposer or n in self._wanted)]
        failed = [store.rows[n] for n in ours if store.rows[n].status == "failed"]
        if rows := [causes.pending_again(row, causes.BAD_NODE) for row in failed]:
            store.commit(rows)
            self._unfinished |= {row.id: row for row in rows}
            if self._proposer:
                self._proposer.unlearn(len(rows))

    def _dispatch(self, pool: "Pool", left: int) -> None:
        """Ask for the workers that are needed, start what can start, and ask for more trials."""
        study, running = self._campaign.study, self._running()
        is_stated = "workers" in study.run.model_fields_set
        most = study.run.workers if is_stated else pool.capacity or study.run.workers
        seats = self._licences.seats(running)
        due = self._due(seats, most)
        self._maintain(
            pool, min(most, left + self._others), running + Counter(map(self._place, due))
        )
        unplaced, spare = self._launch(due, pool)
        if not self._proposer or self._pace.is_round_ending(self._attempts.ages()):
            return
        free = seats.for_new_runs()
        if self._has_steps:  # a step's worker is asked for when a run has come to that step
            count = most - len(self._unfinished) - self._others
        else:
            ahead = self._pace.trials_to_keep_ready(len(self._attempts), self._proposer.delay)
            count = spare + ahead - unplaced
            # In a system, a seat that is counted ahead would change which component is run.
            if not study.is_system:
                count -= len(self._waiting()) - unplaced
                free = {name: each + ahead for name, each in free.items()}
        self._proposer.request(count, free, self._wakeups.put)

    def _due(self, seats: Seats, most: int) -> list[Row]:
        """The waiting rows that may start, with ``most`` under way. Each takes from ``seats``."""
        waiting = sorted(self._waiting(), key=lambda row: not row.earlier)
        begun = sum(bool(row.earlier) for row in waiting) if self._has_steps else 0
        due, new = [], most - len(self._attempts) - begun if self._has_steps else len(waiting)
        for row in waiting:
            if seats.free(place := self._place(row)) > 0 and (row.earlier or new > 0):
                due.append(row)
                new -= not row.earlier
            seats.take(place, int(not self._has_steps or row in due[-1:]))
        return due[: max(0, most - len(self._attempts))] if self._has_steps else due

    def _maintain(self, pool: "Pool", most: int, at_work: Counter[Place]) -> None:
        self._nodes.review(self._waiting(), has_no_other_nodes=pool.has_no_other_nodes)
        pool.has_no_other_nodes = False
        pool.avoid(self._nodes.suspect, self._nodes.bad)
        wanted: Counter[str] = Counter()
        for place, count in at_work.items() if self._has_steps else ():
            wanted[self._kind(place)] += count
        if not self._has_steps:
            # Verification runs come in rounds, and the next should not have to queue for workers.
            least = 0 if self._proposer else pool.wanted
            wanted[""] = max(least, int(min(most, self._licences.total)))
        pool.maintain(wanted, self._attempts.busy)

    def _launch(self, due: list[Row], pool: "Pool") -> tuple[int, int]:
        """Returns how many of the rows found no worker, and how many workers found no row."""
        study, unplaced = self._campaign.study, 0
        room = max(0, pool.wanted - len(self._attempts))
        idle = cache(lambda kind: pool.idle(self._attempts.busy, kind))
        for row in due:
            if not (room and (workers := idle(self._kind(self._place(row))))):
                unplaced += 1
                continue
            room -= 1
            if worker := pool.choose(
                workers, self._pace.seconds_needed(row, start_of(study, row)[0])
            ):
                self._attempts.launch(study, row, pool, worker, self._wakeups.put)
                if self._has_steps:  # the same cores may have been idle for another kind too
                    idle.cache_clear()
        return unplaced, min(room, len(idle("")))

    def _place(self, row: Row) -> Place:
        if row.id not in self._places:
            self._places[row.id] = row.component, start_of(self._campaign.study, row)[1].step
        return self._places[row.id]

    def _kind(self, place: Place) -> str:
        return kind_of(self._campaign.study, *place)

    @property
    def _others(self) -> int:
        """The runs under way that an earlier controller began, and this one does not want."""
        return sum(number not in self._unfinished for number in self._attempts)

    def _waiting(self) -> list[Row]:
        return [row for row in self._unfinished.values() if row.id not in self._attempts]

    def _running(self) -> Counter[Place]:
        rows = self._campaign.store.rows
        return Counter(self._place(rows[number]) for number in self._attempts if number in rows)


@contextmanager
def _quick_thread_switches() -> Iterator[None]:
    before = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(before)

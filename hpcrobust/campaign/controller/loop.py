"""The loop that keeps the workers busy: store results, hand out trials, and ask for more."""

import queue
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from hpcrobust.campaign.controller.dispatch import Dispatcher
from hpcrobust.campaign.controller.health import Health
from hpcrobust.campaign.controller.interruptions import Interruptions
from hpcrobust.campaign.controller.nodes import NodeWatch
from hpcrobust.campaign.controller.outcomes import awaiting, record
from hpcrobust.campaign.controller.proposer import Proposer
from hpcrobust.campaign.controller.reporter import Reporter
from hpcrobust.campaign.controller.running import EndedAttempt, RunningAttempts
from hpcrobust.campaign.store import causes
from hpcrobust.campaign.store.attempt import AttemptOutcome
from hpcrobust.campaign.store.editing import OpenCampaign, full_disk
from hpcrobust.campaign.store.rows import Row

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
        self._wakeups: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._dispatcher = Dispatcher(campaign, attempts, proposer, self._wakeups.put)

    def has_work(self, interruptions: Interruptions) -> bool:
        """Whether workers are needed. Only an ask can tell if the method has finished."""
        self._harvest(None)
        if not self._unfinished and self._proposer and self._proposer.runs_left:
            self._dispatcher.ask_for_first_trial()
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
        self._dispatcher.note(row, outcome)
        if row.status == "done":
            self._campaign.solver.note_result(row.component, outcome.started)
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
            has_worked = row.component in self._health.working
            self._dispatcher.hold_back(row, outcome.reason, has_worked=has_worked)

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
        waiting = self._waiting()
        self._nodes.review(waiting, has_no_other_nodes=pool.has_no_other_nodes)
        pool.has_no_other_nodes = False
        pool.avoid(self._nodes.suspect, self._nodes.bad)
        # An earlier controller may have begun runs that this one does not want.
        others = sum(number not in self._unfinished for number in self._attempts)
        self._dispatcher.dispatch(pool, waiting, left + others)

    def _waiting(self) -> list[Row]:
        return [row for row in self._unfinished.values() if row.id not in self._attempts]


@contextmanager
def _quick_thread_switches() -> Iterator[None]:
    before = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(before)

"""One life of a controller: from taking the lock to leaving a state for the next."""

import logging
import signal
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

from hpcrobust.campaign.controller.health import BrokenSolverError
from hpcrobust.campaign.controller.interruptions import (
    FOREGROUND_SIGNALS,
    Interrupted,
    Interruptions,
)
from hpcrobust.campaign.controller.loop import Controller
from hpcrobust.campaign.controller.outcomes import prune, record
from hpcrobust.campaign.controller.proposer import Proposer
from hpcrobust.campaign.controller.reporter import Reporter, Watcher
from hpcrobust.campaign.controller.revisions import (
    Revised,
    check_for_edit,
    open_to_edits,
    take_edit,
)
from hpcrobust.campaign.controller.running import RunningAttempts
from hpcrobust.campaign.controller.workers import clear_queue, open_workers
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.editing import OpenCampaign
from hpcrobust.campaign.store.lock import LockLostError
from hpcrobust.campaign.store.rows import Row
from hpcrobust.study.fidelity import COST_ROUNDING

if TYPE_CHECKING:
    from hpcrobust.cluster.pools.pool import Pool

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Signals:
    """Which signals end a controller, and which of those also end the running solvers."""

    heeded: Iterable[signal.Signals] = FOREGROUND_SIGNALS
    # SIGHUP is a dropped connection, not a wish to stop.
    ending_solvers: tuple[signal.Signals, ...] = (signal.SIGINT, signal.SIGTERM)


class Succession:
    """Who takes over from this controller. In the foreground, nobody does."""

    def tend(self, pool: "Pool | None" = None) -> None:
        """Called at every turn of the loop."""

    def will_follow(self, error: BaseException) -> bool:
        """Whether another controller is to come after this end, and the workers to wait for it."""
        return False


class Session:
    """Runs rows on a locked campaign. However that ends, the next controller can go on."""

    def __init__(
        self,
        campaign: OpenCampaign,
        client: Any = None,
        watcher: Watcher | None = None,
        signals: Signals | None = None,
        succession: Succession | None = None,
    ) -> None:
        self._campaign = campaign
        self._client, self._watcher = client, watcher
        self._signals = signals or Signals()
        self._succession = succession or Succession()
        # It may ask Slurm, and every handler of one error must get the same answer.
        self._will_follow = cache(self._succession.will_follow)
        self.hands_over = False  # whether it has ended, and left its workers to the next
        self._interruptions = Interruptions(campaign.layout)
        self.reporter = Reporter(campaign, watcher)
        self.attempts = RunningAttempts(campaign.layout)

    def search(self) -> Campaign:
        """Spend the budget, and return the finished campaign."""
        with self._in_control(), open_to_edits(self._campaign.layout):
            while not self._spend():
                self._campaign = take_edit(self._campaign)
                self.reporter = Reporter(self._campaign, self._watcher)
                self.reporter.announce("running")
                self.attempts = RunningAttempts(self._campaign.layout)
            campaign = self._campaign
            finished = campaign.snapshot()
            campaign.store.flush()
            with self._interruptions.may_abandon():
                self.reporter.set_best(finished.recommendation)
            self.reporter.announce("finished")
        return finished

    def _spend(self) -> bool:
        """False if an edit of the study has come first."""
        for row in self._campaign.store.rows.values():
            prune(self._campaign, row)
        proposer = Proposer(self._campaign, self._interruptions)
        with suppress(Revised), closing(proposer), self._workers_on_demand(takes_edits=True) as run:
            run(self._pending_rows(), proposer)
            return True
        return False

    @contextmanager
    def evaluating(self) -> Iterator[Callable[[list[Row]], None]]:
        """Yields a function that runs stored rows. Barring errors, the campaign keeps its state."""
        before = self.reporter.before
        state = before.state
        if before.is_active:  # it was killed, perhaps while it only verified a finished campaign
            store = self._campaign.store
            goes_on = store.ledger.affords_run(self._campaign.study.run.budget - store.spent)
            state = "interrupted" if goes_on else "finished"
        try:
            with self._in_control():
                with self._workers_on_demand() as run:
                    yield lambda rows: run(rows, None)
                self.reporter.announce(state, before.message)
        except Interrupted:
            self.reporter.announce(state, before.message)
            raise

    def end_solvers(self) -> None:
        """End the running solvers, keeping whatever finishes first. Their rows stay pending."""
        for ended in self.attempts.end_all():
            record(self._campaign, ended)

    def _pending_rows(self) -> list[Row]:
        """Those under way, and as many others as a budget that was lowered has room for."""
        store = self._campaign.store
        pending = [row for row in store.rows.values() if row.status == "pending"]
        unbudgeted = [row for row in pending if row.id in self.attempts or row.origin != "proposed"]
        waiting = [
            row for row in pending if row.id not in self.attempts and row.origin == "proposed"
        ]
        excess = store.ledger.total(with_pending=True) - self._campaign.study.run.budget
        while waiting and excess > COST_ROUNDING:
            excess -= store.ledger.cost(waiting.pop())
        return unbudgeted + waiting

    @contextmanager
    def _workers_on_demand(
        self, *, takes_edits: bool = False
    ) -> Iterator[Callable[[list[Row], Proposer | None], None]]:
        """Yields a function that runs rows. Workers start when it first needs them."""
        with ExitStack() as stack:

            @cache
            def pool() -> "Pool":
                if self.attempts:
                    count = len(self.attempts)
                    log.info("Waiting for %d runs that an earlier controller began.", count)
                return stack.enter_context(
                    open_workers(self._campaign, self.attempts, self._client)
                )

            def each_turn() -> None:
                self._interruptions.check()
                if takes_edits:
                    check_for_edit(self._campaign.layout)
                self._campaign.solver.check()
                self._succession.tend(pool())

            def run(rows: list[Row], proposer: Proposer | None) -> None:
                controller = Controller(self._campaign, self.attempts, rows, proposer)
                if controller.has_work(self._interruptions):
                    controller.run(pool(), self.reporter, each_turn)

            try:
                yield run
            except Revised:
                raise
            except BaseException as error:
                self._end_solvers_if_due(error)  # while their workers are still there
                if self._will_follow(error):
                    self.reporter.announce("queued")  # before the workers find us gone
                raise
        clear_queue(self._campaign, self.attempts.busy)

    @contextmanager
    def _in_control(self) -> Iterator[None]:
        """Listen for signals, and after any error leave the solvers, queue and status in order."""
        self._campaign.layout.stop_request.unlink(missing_ok=True)
        with self._interruptions.listening(self._signals.heeded):
            self.reporter.announce("running")
            try:
                yield
            except (LockLostError, KeyboardInterrupt):
                raise
            except BaseException as error:
                self.hands_over = self._will_follow(error)
                with suppress(OSError, LockLostError):
                    self._end_solvers_if_due(error)
                    if not self.hands_over:
                        clear_queue(self._campaign, self.attempts.busy)
                self._announce_end(error)
                raise

    def _end_solvers_if_due(self, error: BaseException) -> None:
        if isinstance(error, BrokenSolverError) or (
            isinstance(error, Interrupted)
            and (error.by_request or error.number in self._signals.ending_solvers)
        ):
            self.end_solvers()

    def _announce_end(self, error: BaseException) -> None:
        if self.hands_over:
            self.reporter.announce("queued")
        elif not isinstance(error, Interrupted):
            self.reporter.announce("failed", str(error) or type(error).__name__)
        elif error.by_request:
            self.reporter.announce("stopped")
        else:
            name = signal.Signals(error.number).name
            self.reporter.announce("interrupted", f"The controller got {name}.")

"""The optimizer, held to the budget and kept in step with the store.

It works in a thread of its own, so that results are stored and workers fed while it fits. That
thread gets one piece of work at a time, and nothing else touches the optimizer meanwhile.
"""

import logging
import math
import sys
import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from hpcrobust.campaign.controller.interruptions import Interruptions
from hpcrobust.campaign.controller.limits import is_good_enough, may_reach_target, read_deadline
from hpcrobust.campaign.controller.pacing import Delay
from hpcrobust.campaign.store.campaign import Campaign, state_of, trial_of
from hpcrobust.campaign.store.editing import OpenCampaign
from hpcrobust.campaign.store.rows import Row
from hpcrobust.cluster.background import in_background
from hpcrobust.optimize.answer.recommendation import Recommendation
from hpcrobust.optimize.problem.history import Trial
from hpcrobust.study.limits import MAX_RUNS

log = logging.getLogger(__name__)
_RECENT_DELAYS = 50
_SECONDS_BETWEEN_RECOMMENDATIONS = 5.0
_SHARE_OF_TIME_RECOMMENDING = 0.03
_SECONDS_PUT_OFF = 60.0  # at most, for a recommendation while workers wait for trials
# Imported during the initial design, or else the first fit would keep all the workers waiting.
_SLOW_IMPORT = "scipy.stats"
_SECONDS_TO_FINISH = 3.0  # for a fit whose result is no longer wanted


class _Batch(NamedTuple):
    trials: list[Trial]
    state: dict[str, Any]
    has_converged: bool
    closed: set[str]  # the components that had no seat
    is_good_enough: bool = False


class Proposer:
    """Chooses new rows in batches. Each is stored, with the optimizer's state, before it runs."""

    def __init__(self, campaign: OpenCampaign, interruptions: Interruptions) -> None:
        self._campaign = campaign
        with interruptions.may_abandon():
            self._optimizer = campaign.snapshot().optimizer()
        rows = campaign.store.rows.values()
        self._pending = sum(row.status == "pending" for row in rows)
        self._resting = False  # until the pending runs are in, or for good
        # The closed seats of an ask that gave no trial.
        self._fruitless: set[str] | None = None
        self._untold: list[Row] = []
        self._is_stale = False  # whether the optimizer must be built again from the store
        self._work: Future[_Batch | None] | None = None
        self._delays: deque[Delay] = deque([Delay()], maxlen=_RECENT_DELAYS)
        self._recommended_at = 0
        self._next_recommendation = time.monotonic() + _SECONDS_BETWEEN_RECOMMENDATIONS
        self.best: Recommendation | None = None
        self._deadline, self._is_over = read_deadline(campaign), False

    @property
    def is_over(self) -> bool:
        """Whether ``stop_after`` or ``stop_at`` has been reached, so that no run is to begin."""
        if not self._is_over and time.time() > self._deadline:
            log.info("Starting no more runs: the time of run.stop_after has passed.")
            self._is_over = True
        return self._is_over

    @property
    def runs_left(self) -> int:
        """How many more it may choose: with levels of fidelity, at the mean cost so far."""
        ledger, room = self._campaign.store.ledger, self._room
        if self._resting or self.is_over or not ledger.affords_run(room):
            return 0
        mean = ledger.total(with_pending=True) / ledger.runs if ledger.runs else 1
        return min(math.ceil(room / mean), MAX_RUNS - ledger.runs)

    @property
    def _room(self) -> float:
        """The budget that is neither spent nor promised to a pending run."""
        promised = self._campaign.store.ledger.total(with_pending=True)
        return self._campaign.study.run.budget - promised

    @property
    def is_busy(self) -> bool:
        return self._work is not None

    @property
    def delay(self) -> Delay:
        """The longest that a batch has lately taken to choose, or been held up."""
        return max(self._delays.copy())

    def request(self, count: int, seats: Mapping[str, float], wake: Callable[..., None]) -> None:
        """Start choosing up to ``count`` trials for components that have a seat, unless busy."""
        if self._work:
            return
        closed = {name for name, free in seats.items() if free <= 0}
        is_in_vain = len(closed) == len(seats) or closed == self._fruitless
        count = 0 if is_in_vain else min(count, self.runs_left)
        done = self._campaign.store.counts["done"]
        due = self._next_recommendation + _SECONDS_PUT_OFF * (count > 0)
        if done > self._recommended_at and time.monotonic() > due:
            self._recommended_at = done
            self._begin(self._recommend, wake)
        elif count > 0:
            caps = {name: max(0, int(free)) for name, free in seats.items() if free < count}
            self._begin(partial(self._choose, count, caps, self._room), wake)
        elif _SLOW_IMPORT not in sys.modules:
            self._begin(_import_ahead, wake)

    def collect(self) -> list[Row]:
        """Store the trials that have been chosen since the last call, and return their rows."""
        if not (self._work and self._work.done()):
            return []
        ended, self._work = self._work, None
        batch = ended.result()  # raises what the optimizer raised
        return self._accept(batch) if batch else []

    def learn(self, row: Row) -> None:
        """Take in a row that has just finished."""
        self._pending -= 1
        self._fruitless = None
        self._untold.append(row)
        if self._resting and not self._pending:
            self._resting = False  # the last results may have changed the picture

    def unlearn(self, count: int) -> None:
        """Take in that ``count`` failed rows have been made pending again."""
        self._pending += count
        self._is_stale = True

    def close(self) -> None:
        if self._work:
            wait([self._work], timeout=_SECONDS_TO_FINISH)

    def _begin(self, job: Callable[[], _Batch | None], wake: Callable[..., None]) -> None:
        snapshot = self._campaign.snapshot() if self._is_stale else None
        results, self._untold, self._is_stale = self._untold, [], False

        def work() -> _Batch | None:
            self._catch_up(snapshot, results)
            return job()

        self._work = in_background(work)
        self._work.add_done_callback(wake)

    def _accept(self, batch: _Batch) -> list[Row]:
        is_up_to_date = not self._untold
        if batch.is_good_enough:
            log.info("Starting no more runs: a design has reached run.stop_at.")
            self._is_over = True
        if self.is_over:
            return []
        if batch.has_converged or not batch.trials:
            self._is_stale |= batch.has_converged  # it knows trials that are not stored
            self._fruitless = batch.closed if is_up_to_date else None
            if is_up_to_date and not self._pending:
                log.info("Stopping before the budget is used: the method has no more to gain.")
                self._resting = True
            elif batch.has_converged and self._pending:
                self._resting = True
            return []
        store = self._campaign.store
        rows = [store.new_row(t.id, t.component, t.inputs, "proposed") for t in batch.trials]
        store.commit(rows, batch.state)
        self._pending += len(rows)
        return rows

    # These run in the optimizer's thread.

    def _catch_up(self, snapshot: Campaign | None, results: list[Row]) -> None:
        if snapshot:
            self._optimizer = snapshot.optimizer()
            return
        for row in results:
            trial = trial_of(row, self._campaign.study)
            self._optimizer.tell(trial, row.results, seconds=row.seconds)

    def _choose(self, count: int, seats: dict[str, int], room: float) -> _Batch:
        began, optimizer = time.monotonic(), self._optimizer
        if may_reach_target(self._campaign):
            self._recommend()
            if self.best and is_good_enough(self._campaign.study, self.best):
                return _Batch([], {}, False, set(), is_good_enough=True)
        trials = optimizer.ask(count, seats=seats or None, may_wait=True, most_cost=room)
        self._delays.append(Delay(time.monotonic() - began, len(trials)))
        closed = {name for name, free in seats.items() if not free}
        return _Batch(trials, state_of(optimizer), optimizer.converged, closed)

    def _recommend(self) -> None:
        began = time.monotonic()
        self.best = self._optimizer.recommend() or self.best
        self._delays.append(Delay(seconds := time.monotonic() - began))
        pause = max(seconds / _SHARE_OF_TIME_RECOMMENDING, _SECONDS_BETWEEN_RECOMMENDATIONS)
        self._next_recommendation = began + pause


def _import_ahead() -> None:
    import_module(_SLOW_IMPORT)

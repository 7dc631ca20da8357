"""The optimizer, held to the budget and kept in step with the store.

It works in a thread of its own, so that results are stored and workers fed while it fits. That
thread gets one piece of work at a time, and nothing else touches the optimizer meanwhile.
"""

import logging
import math
import queue
import sys
import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from importlib import import_module
from typing import Any, NamedTuple

from hpcrobust.campaign.controller.interruptions import Interruptions
from hpcrobust.campaign.store.campaign import Campaign, state_of, trial_of
from hpcrobust.campaign.store.editing import OpenCampaign
from hpcrobust.campaign.store.rows import Row
from hpcrobust.cluster.background import in_background
from hpcrobust.optimize.answer.recommendation import Recommendation
from hpcrobust.optimize.problem.history import Trial
from hpcrobust.study.fidelity import affords_run
from hpcrobust.study.limits import MAX_RUNS

log = logging.getLogger(__name__)
# Trials that are chosen on one fit. More save fitting, and fewer use the latest results.
_TRIALS_AT_ONCE = 8
_RECENT_DELAYS = 50
_SECONDS_BETWEEN_RECOMMENDATIONS = 5.0
_SHARE_OF_TIME_RECOMMENDING = 0.03
# Imported during the initial design, or else the first fit would keep all the workers waiting.
_SLOW_IMPORT = "scipy.stats"
_SECONDS_TO_FINISH = 3.0  # for a fit whose result is no longer wanted


class _Answer(NamedTuple):
    trial: Trial | None
    state: dict[str, Any]
    has_converged: bool
    closed: dict[str, int]  # the components that had no seat


class Proposer:
    """Chooses new rows. Each is stored, with the optimizer's state, before anyone sees it."""

    def __init__(self, campaign: OpenCampaign, interruptions: Interruptions) -> None:
        self._campaign = campaign
        with interruptions.may_abandon():
            self._optimizer = campaign.snapshot().optimizer()
        rows = campaign.store.rows.values()
        self._pending = sum(row.status == "pending" for row in rows)
        self._resting = False  # until the pending runs are in, or for good
        # The closed seats of an ask that gave no trial.
        self._fruitless: Mapping[str, int] | None = None
        self._untold: list[Row] = []
        self._is_stale = False  # whether the optimizer must be built again from the store
        self._work: Future[None] | None = None
        self._answers: queue.SimpleQueue[_Answer] = queue.SimpleQueue()
        self._is_closed = False
        self._delays: deque[float] = deque([0.0], maxlen=_RECENT_DELAYS)
        self._recommended_at = 0
        self._next_recommendation = time.monotonic() + _SECONDS_BETWEEN_RECOMMENDATIONS
        self.best: Recommendation | None = None

    @property
    def runs_left(self) -> int:
        """How many more it may choose: with levels of fidelity, at the mean cost so far."""
        ledger, room = self._campaign.store.ledger, self._room
        if self._resting or not ledger.affords_run(room):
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
    def delay(self) -> float:
        """The longest that a trial has lately taken to choose, or been held up."""
        return max(self._delays.copy())

    def request(self, count: int, seats: Mapping[str, float], wake: Callable[..., None]) -> None:
        """Start choosing up to ``count`` trials for components that have a seat, unless busy."""
        closed = _closed(seats)
        is_in_vain = len(closed) == len(seats) or closed == self._fruitless
        count = 0 if is_in_vain else min(count, self.runs_left, _TRIALS_AT_ONCE)
        done = self._campaign.store.counts["done"]
        recommend = done > self._recommended_at and time.monotonic() > self._next_recommendation
        if self._work:
            return
        if count <= 0 and not recommend:
            if _SLOW_IMPORT not in sys.modules:
                self._work = in_background(_import_ahead)
                self._work.add_done_callback(wake)
            return
        snapshot = self._campaign.snapshot() if self._is_stale else None
        results, self._untold, self._is_stale = self._untold, [], False
        self._recommended_at = done if recommend else self._recommended_at
        room, ledger = self._room, self._campaign.store.ledger
        costs = {name: ledger.costs(name) for name in seats}

        def work() -> None:
            self._catch_up(snapshot, results)
            self._choose(count, dict(seats), room, costs, wake)
            if recommend and not self._is_closed:
                self._recommend()

        self._work = in_background(work)
        self._work.add_done_callback(wake)

    def collect(self) -> list[Row]:
        """Store the trials that have been chosen since the last call, and return their rows."""
        ended = self._work if self._work and self._work.done() else None
        rows = []
        while not self._answers.empty():
            if row := self._accept(self._answers.get()):
                rows.append(row)
        if ended:
            self._work = None
            ended.result()  # raises what the optimizer raised
        return rows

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
        self._is_closed = True
        if self._work:
            wait([self._work], timeout=_SECONDS_TO_FINISH)

    def _accept(self, answer: _Answer) -> Row | None:
        is_up_to_date = not self._untold
        if answer.has_converged or not answer.trial:
            self._is_stale |= answer.has_converged  # it knows a trial that is not stored
            self._fruitless = answer.closed if is_up_to_date else None
            if is_up_to_date and not self._pending:
                log.info("Stopping before the budget is used: the method has no more to gain.")
                self._resting = True
            elif answer.has_converged and self._pending:
                self._resting = True
            return None
        store, trial = self._campaign.store, answer.trial
        row = store.new_row(trial.id, trial.component, trial.inputs, "proposed")
        store.commit([row], answer.state)
        self._pending += 1
        return row

    # These run in the optimizer's thread.

    def _catch_up(self, snapshot: Campaign | None, results: list[Row]) -> None:
        if snapshot:
            self._optimizer = snapshot.optimizer()
            return
        for row in results:
            trial = trial_of(row, self._campaign.study)
            self._optimizer.tell(trial, row.results, seconds=row.seconds)

    def _choose(
        self,
        count: int,
        seats: dict[str, float],
        room: float,
        costs: dict[str, list[float]],
        wake: Callable[..., None],
    ) -> None:
        for _ in range(count):
            began, closed = time.monotonic(), _closed(seats)
            if (
                self._is_closed
                or len(closed) == len(seats)
                or not affords_run(room, costs.values())
            ):
                return
            trials = self._optimizer.ask(1, seats=closed or None, may_wait=True, most_cost=room)
            trial = next(iter(trials), None)
            converged = self._optimizer.converged
            self._answers.put(_Answer(trial, state_of(self._optimizer), converged, closed))
            self._delays.append(time.monotonic() - began)
            wake(None)
            if converged or not trial:
                return
            seats[trial.component] -= 1
            fidelity = self._campaign.study.components[trial.component].simulator.fidelity
            level = fidelity.position(trial.inputs[fidelity.input]) if fidelity else 0
            room -= costs[trial.component][level]

    def _recommend(self) -> None:
        began = time.monotonic()
        self.best = self._optimizer.recommend() or self.best
        self._delays.append(seconds := time.monotonic() - began)
        pause = max(seconds / _SHARE_OF_TIME_RECOMMENDING, _SECONDS_BETWEEN_RECOMMENDATIONS)
        self._next_recommendation = began + pause


def _import_ahead() -> None:
    import_module(_SLOW_IMPORT)


def _closed(seats: Mapping[str, float]) -> dict[str, int]:
    return {name: 0 for name, free in seats.items() if free <= 0}

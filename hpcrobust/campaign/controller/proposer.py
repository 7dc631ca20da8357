"""The optimizer, held to the budget and kept in step with the store."""

import logging
from collections.abc import Mapping

from hpcrobust.campaign.controller.interruptions import Interruptions
from hpcrobust.campaign.store.campaign import state_of, trial_of
from hpcrobust.campaign.store.editing import OpenCampaign
from hpcrobust.campaign.store.rows import Row
from hpcrobust.optimize.answer.recommendation import Recommendation

log = logging.getLogger(__name__)


class Proposer:
    """Chooses new rows. Each is stored, with the optimizer's state, before anyone sees it."""

    def __init__(self, campaign: OpenCampaign, interruptions: Interruptions) -> None:
        self._campaign = campaign
        self._interruptions = interruptions
        with interruptions.may_abandon():
            self._optimizer = campaign.snapshot().optimizer()
        rows = campaign.store.rows.values()
        self._spent = sum(row.origin == "proposed" for row in rows)
        self._pending = sum(row.status == "pending" for row in rows)
        self._resting = False  # until the runs in flight are in, or for good
        self._fruitless: Mapping[str, int] | None = None  # seats for which asking again is in vain

    @property
    def runs_left(self) -> int:
        """How many more it may choose."""
        return 0 if self._resting else max(0, self._campaign.study.run.budget - self._spent)

    def propose(self, seats: Mapping[str, float]) -> Row | None:
        """A new row for a component that has a seat, unless the budget or the method says no."""
        closed = {name: 0 for name, free in seats.items() if free <= 0}
        if not self.runs_left or len(closed) == len(seats) or closed == self._fruitless:
            return None
        with self._interruptions.may_abandon():
            trials = self._optimizer.ask(1, seats=closed or None)
        if self._optimizer.converged or not (trials or self._pending):
            self._resting = True
            if not self._pending:
                log.info("Stopping before the budget is used: the method has no more to gain.")
            return None
        if not trials:
            self._fruitless = closed
            return None
        store, (trial,) = self._campaign.store, trials
        row = store.new_row(trial.id, trial.component, trial.inputs, "proposed")
        store.commit([row], state_of(self._optimizer))
        self._spent += 1
        self._pending += 1
        return row

    def learn(self, row: Row) -> None:
        """Take in a row that has just finished."""
        self._pending -= 1
        self._fruitless = None
        if not self._resting:
            outputs = row.outputs if row.status == "done" else None
            self._optimizer.tell(trial_of(row, self._campaign.study), outputs)
        elif not self._pending:
            # The last results may have changed the picture, and the last trials were not stored.
            self._optimizer = self._campaign.snapshot().optimizer()
            self._resting = False

    def recommend(self) -> Recommendation | None:
        with self._interruptions.may_abandon():
            return self._optimizer.recommend()

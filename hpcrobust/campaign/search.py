"""The optimizer, held to the budget and kept in step with the store."""

import logging
import math
from collections.abc import Mapping

from hpcrobust.campaign.campaign import state_of, trial_of
from hpcrobust.campaign.editing import OpenCampaign
from hpcrobust.campaign.interruptions import Interruptions
from hpcrobust.campaign.rows import Row
from hpcrobust.optimize.recommendation import Recommendation

log = logging.getLogger(__name__)


class Search:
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

    def propose(self, count: int, seats: Mapping[str, float]) -> list[Row]:
        """Up to ``count`` new rows, and at most ``seats`` of each component."""
        count = int(min(count, self.runs_left, sum(max(0, free) for free in seats.values())))
        caps = {name: max(0, int(free)) for name, free in seats.items() if math.isfinite(free)}
        if count <= 0 or caps == self._fruitless:
            return []
        with self._interruptions.may_abandon():
            trials = self._optimizer.ask(count, seats=caps or None)
        if self._optimizer.converged or not (trials or self._pending):
            self._resting = True
            if not self._pending:
                log.info("Stopping before the budget is used: the method has no more to gain.")
            return []
        self._fruitless = caps if len(trials) < count else None
        store = self._campaign.store
        rows = [store.new_row(t.id, t.component, t.inputs, "proposed") for t in trials]
        if rows:
            store.commit(rows, state_of(self._optimizer))
        self._spent += len(rows)
        self._pending += len(rows)
        return rows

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

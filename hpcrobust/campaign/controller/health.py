"""Telling a solver that does not work at all from one that fails now and then."""

import logging
from collections import defaultdict

from hpcrobust.campaign.store import causes
from hpcrobust.campaign.store.causes import pending_again
from hpcrobust.campaign.store.editing import OpenCampaign
from hpcrobust.campaign.store.rows import Row, failures_to_repeat, working_components
from hpcrobust.errors import CampaignError

log = logging.getLogger(__name__)
# If so many fail, the campaign stops. Fewer would also stop solvers that fail only in places.
_FIRST_RUNS = 6


class BrokenSolverError(CampaignError):
    """A solver's first runs have all failed."""


class Health:
    """Watches each component until it gives its first result at its last level of fidelity."""

    def __init__(self, campaign: OpenCampaign) -> None:
        self._campaign = campaign
        self.working = working_components(campaign.study, campaign.store.rows.values())
        self._log_tails: dict[int, str] = {}

    def note(self, row: Row, log_tail: str) -> None:
        if row.status == "done" and row.is_at_last_level(self._campaign.study):
            self.working.add(row.component)
        elif row.status == "failed" and row.component not in self.working:
            self._log_tails[row.id] = log_tail

    def check(self, *, at_end: bool = False) -> None:
        """Raise if a solver's first runs, or ``at_end`` all of them, have failed."""
        study = self._campaign.study
        if self.working >= study.components.keys():
            return
        runs = defaultdict(list)
        for row in self._campaign.store.rows.values():
            # A cheap level that fails is only dropped.
            is_watched = row.component not in self.working and row.is_at_last_level(study)
            if row.origin == "proposed" and is_watched:
                runs[row.component].append(row)
        for rows in runs.values():
            # The first to be chosen, not to end: failures often end sooner than good runs.
            # Each new start allows more, in case the first all fell where the solver fails.
            retried = sum(any(a.cause == causes.BROKEN_SOLVER for a in row.lost) for row in rows)
            first = rows[: _FIRST_RUNS + retried]
            enough = at_end or len(first) == _FIRST_RUNS + retried
            if enough and all(row.status == "failed" for row in first):
                raise BrokenSolverError(self._explain(first))

    def _explain(self, rows: list[Row]) -> str:
        row, study = rows[-1], self._campaign.study
        runs = f"first {len(rows)} runs" if len(rows) > 1 else "only run"
        runs += f" at level {row.level}" * (row.level is not None)
        lines = [
            f"the {runs} of [{study.key_of(row.component)}] failed. Run {row.id}: {row.reason}"
        ]
        if tail := self._log_tails.get(row.id):
            lines += ["Its output ends:", *(f"    {line}" for line in tail.splitlines())]
        if (folder := self._campaign.layout.evaluation(row.id)).exists():
            lines.append(f"Its files are in {folder}")
        lines.append(
            "Mend the solver and run again: these runs will be repeated within the budget."
        )
        return "\n".join(lines)


def forgive_failures(campaign: OpenCampaign) -> None:
    """Make failed runs pending again if their solver has never worked: they tell us nothing."""
    if failed := failures_to_repeat(campaign.study, campaign.store.rows.values()):
        log.info("Repeating %d failed runs, since the solver has not worked yet.", len(failed))
        campaign.store.commit([pending_again(row, causes.BROKEN_SOLVER) for row in failed])

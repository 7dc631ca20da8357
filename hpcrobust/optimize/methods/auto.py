"""The default method: run whatever best settles the contest for the lead."""

import numpy as np

from hpcrobust._tune import T
from hpcrobust.optimize.leading import hold_contest
from hpcrobust.optimize.methods.base import Method, Proposal
from hpcrobust.optimize.search import Search

# A share of the cost's spread below which a gain is rounding error.
_NEGLIGIBLE = T("negl", 1e-8)


class Auto(Method):
    """Scores a run by the gains at stake, times how much of their doubt it would remove.

    The run may be at a challenger or at the leader, in any scenario and on any component.
    """

    def adapt(self, search: Search, free: list[str]) -> Proposal | None:
        contest, winner = hold_contest(search)
        worth = contest.worth_of_runs(winner)
        with np.errstate(divide="ignore"):
            options = {
                name: (
                    contest.draws.points[name],
                    np.log(worth[name] * (worth[name] > _NEGLIGIBLE)),
                )
                for name in free
            }
        return self.best_run(search, options)

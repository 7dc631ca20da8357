"""The default method: run whatever best settles the contest for the lead."""

import numpy as np

from hpcrobust._tune import T
from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.leading import hold_contest
from hpcrobust.optimize.methods.base import Method, Proposal
from hpcrobust.optimize.search import Search

# A share of the cost's spread below which a gain is rounding error.
_NEGLIGIBLE = T("negl", 1e-8)
_SETTLED = T("settled", 3e-3)
_TURNS_PER_DOUBT = T("turns", 3)


class Auto(Method):
    """Scores a run by the gains at stake, times how much of their doubt it would remove.

    The run may be at a challenger or at the leader, in any scenario and on any component.
    """

    def doubts(self, engine: Engine) -> bool:
        # A smooth model grows sure of itself early, rightly or not. Once it does, a rough one
        # gets a share of the runs, to look in the gaps.
        sure = engine.memory.get("search", {}).get("stake", np.inf) < _SETTLED
        engine.memory["sure_turns"] = engine.memory.get("sure_turns", 0) + sure
        return bool(sure and engine.memory["sure_turns"] % _TURNS_PER_DOUBT == 0)

    def adapt(self, search: Search, free: list[str]) -> Proposal | None:
        contest, winner = hold_contest(search)
        worth = contest.worth_of_runs(winner)
        search.memory["stake"] = max(float(each.max()) for each in worth.values())
        with np.errstate(divide="ignore"):
            options = {
                name: (
                    contest.draws.points[name],
                    np.log(worth[name] * (worth[name] > _NEGLIGIBLE)),
                )
                for name in free
            }
        return self.best_run(search, options)

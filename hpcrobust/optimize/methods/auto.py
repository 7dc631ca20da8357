"""The default method. docs/methods.md describes it."""

import math

from hpcrobust.optimize.acquisition.incumbent import NEGLIGIBLE, contest_options
from hpcrobust.optimize.acquisition.knowledge import knowledge_options
from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.methods.base import Method, Proposal
from hpcrobust.optimize.minimax.search import Search

# The surrogates are sure of themselves when less than this share of the spread is at stake.
_SETTLED = 3e-3
_TURNS_PER_DOUBT = 3
_TURNS_PER_IDLE_CONTEST = 4
_TURNS_PER_CONTEST = 2


class Auto(Method):
    """Runs whatever best settles the contest for the lead, in any scenario and on any component.

    For an unconstrained expected value it takes turns with the robust knowledge gradient, which
    homes in sooner but can overlook a rival optimum.
    """

    def doubts(self, engine: Engine) -> bool:
        # A smooth model grows sure of itself early, rightly or not. Once it does, a rough one
        # gets a share of the runs, to look in the gaps.
        sure = engine.memory.get("search", {}).get("stake", math.inf) < _SETTLED
        engine.memory["sure_turns"] = engine.memory.get("sure_turns", 0) + sure
        return bool(sure and engine.memory["sure_turns"] % _TURNS_PER_DOUBT == 0)

    def adapt(self, search: Search, free: list[str]) -> Proposal | None:
        # With nothing at stake, runs only fill space, and a contest now and then is enough.
        idle = search.memory.get("stake", math.inf) < NEGLIGIBLE
        if idle and self.turn % _TURNS_PER_IDLE_CONTEST:
            return None
        options = None
        if self.problem.averaged and not search.constrained and self.turn % _TURNS_PER_CONTEST:
            options = knowledge_options(search, free, closed_form=False)
        return self.best_run(search, options or contest_options(search, free))

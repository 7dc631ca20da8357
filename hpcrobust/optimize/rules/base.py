"""What a rule provides. methods/placing.py turns its scored runs into new ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.minimax.search import CAUTIOUS, ScoredRuns, Search
from hpcrobust.optimize.prediction.response import Pessimism
from hpcrobust.optimize.problem.problem import RobustProblem

# A recommended design clears each constraint by two stated errors, but by no more than this number
# of the surrogate's own. A wider margin breaks fewer constraints, and costs more.
_MOST_ERRORS = 10.0


class Turn(NamedTuple):
    """One search for runs."""

    engine: Engine
    rng: np.random.Generator
    trial: int  # the id that its first run will get
    number: int  # of searches before it


@dataclass
class NoState:
    pass


class SearchRule:
    """All that it remembers goes in ``state``, a dataclass of the kind ``State``."""

    State: ClassVar[type] = NoState

    def __init__(self, problem: RobustProblem, state: Any) -> None:
        self.problem, self.options, self.state = problem, problem.options, state

    def design_to_try(self, turn: Turn) -> Array | None:
        """A design whose middle build is to be run next, without a search."""
        return None

    def search(self, turn: Turn) -> Search:
        return turn.engine.search(turn.rng, CAUTIOUS)

    def score(self, search: Search, turn: Turn) -> Iterator[ScoredRuns]:
        """Runs with their log scores. It is asked for more only if none of them is new. If it has
        no more, the run goes where the surrogates know least."""
        raise NotImplementedError

    def search_for_answer(self, engine: Engine, rng: np.random.Generator) -> Search:
        return answer_search(engine, rng, nearby=False)

    def is_local(self, engine: Engine) -> bool:
        """Whether only models of the runs near a design are to be believed of it."""
        return False

    @property
    def may_win(self) -> bool:
        """Whether the design that it is working on could become the best."""
        return True

    def left_to_gain(self) -> float | None:
        """For ``stop_within``, if it has a measure of its own."""
        return None


def answer_search(engine: Engine, rng: np.random.Generator, nearby: bool) -> Search:
    response = engine.response(nearby)
    response.use_for_answer()
    pessimism = Pessimism(constraints=min(2 * response.widening, _MOST_ERRORS))
    return Search(response, engine.state.search, rng, CAUTIOUS._replace(pessimism=pessimism))

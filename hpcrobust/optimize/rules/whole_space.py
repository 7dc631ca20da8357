"""Search the whole space by Monte Carlo acquisition, in any scenario and on any component."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hpcrobust.optimize.acquisition.incumbent import NEGLIGIBLE, monte_carlo_runs
from hpcrobust.optimize.acquisition.knowledge import knowledge_runs
from hpcrobust.optimize.minimax.estimators import STEP_POINTS
from hpcrobust.optimize.minimax.search import CAUTIOUS, ScoredRuns, Search
from hpcrobust.optimize.prediction.surrogates import Surrogates
from hpcrobust.optimize.problem.risk import Mean
from hpcrobust.optimize.rules.base import SearchRule, Turn


@dataclass
class WholeSpaceState:
    score: float | None = None  # the last best one, as a share of the cost's spread
    confident_turns: int = 0


class WholeSpace(SearchRule):
    State = WholeSpaceState
    state: WholeSpaceState

    @property
    def is_confident(self) -> bool:
        return self.state.score is not None and self.state.score < self.options.confident

    def search(self, turn: Turn) -> Search:
        # Tails and tuned builds are slow, and a run is chosen as well on far fewer points.
        is_slow = self.problem.quantities.tails or self.problem.space.is_tuned
        settings = CAUTIOUS._replace(quadrature_points=STEP_POINTS if is_slow else None)
        return turn.engine.search(turn.rng, settings)

    def score(self, search: Search, turn: Turn) -> Iterator[ScoredRuns]:
        state, every = self.state, self.options.rough_every
        # A smooth model grows confident early, rightly or not. Once it does, a rough one gets a
        # share of the runs, which leave the incumbent as it is.
        state.confident_turns += self.is_confident
        if self.is_confident and every and state.confident_turns % every == 0:
            rough = turn.engine.response().changed(Surrogates.with_rough_kernel)
            own = replace(search.state, polished_at=self.problem.finished)
            rough = rough.changed(Surrogates.with_pending_runs)
            yield monte_carlo_runs(Search(rough, own, search.rng, search.settings))
        # With nothing left to gain, runs only fill space, and a check now and then is enough.
        elif state.score is None or state.score >= NEGLIGIBLE or turn.number % 4 == 0:
            if self._suits_knowledge_gradient and turn.number % 2:
                yield knowledge_runs(search)
            yield self._noted(monte_carlo_runs(search))

    def _noted(self, runs: ScoredRuns) -> ScoredRuns:
        self.state.score = float(np.exp(max(scores.max() for _, scores in runs.values())))
        return runs

    @property
    def _suits_knowledge_gradient(self) -> bool:
        """It sees only a mean, and would send all of many runs in flight to one optimum."""
        problem = self.problem
        is_mean = (
            type(problem.quantities.objective.measure) is Mean and len(problem.quantities) == 1
        )
        is_plain = is_mean and not problem.space.is_tuned
        return self.options.knowledge_gradient and is_plain and problem.width <= 4

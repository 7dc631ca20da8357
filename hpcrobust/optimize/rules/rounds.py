"""Thompson sampling in a few valleys, for many runs at once. The rule is ours.

A trust region makes poor use of them, since each of its steps waits for the last. Here each search
draws a smooth sample of the surrogates, and descends that sample's robust response within a box of
random size around one of the best designs. So the runs spread as the optimum's posterior does, on
every scale, and no radius has to be learned. After new results, each of those designs moves as far
as the surrogates can be trusted.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from hpcrobust.optimize.acquisition.step_runs import StepRuns
from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.minimax.ascent import separate
from hpcrobust.optimize.minimax.relaxation import STEP, Solution, polish
from hpcrobust.optimize.minimax.search import ScoredRuns, Search, SearchState
from hpcrobust.optimize.minimax.valleys import OTHER_VALLEY, best_of, designs_of_runs
from hpcrobust.optimize.prediction.response import Pessimism, pair
from hpcrobust.optimize.prediction.surrogates import Surrogates
from hpcrobust.optimize.rules.base import SearchRule, Turn, answer_search
from hpcrobust.optimize.rules.region import LEAST_PENALTY, adapted_penalty
from hpcrobust.optimize.rules.starts import SURVEY
from hpcrobust.surrogate.spacing import GOLDEN

# A design moves only as far as it gains with this number of standard errors against it.
_WARY = Pessimism(cost=1.0)
# A sample's optimum need not be exact.
_GLANCE = STEP._replace(rounds=1, iterations=12, climbs=3)
# Its further runs lie within this share of its box, and their scores count by the same share.
_NEIGHBOURHOOD = 0.3


@dataclass
class RoundsState:
    valleys: list[SearchState] = field(default_factory=list)  # the best first
    ranked_at: int = 0  # the number of results at that time
    penalty: float = 2 * LEAST_PENALTY


class Rounds(SearchRule):
    State = RoundsState
    state: RoundsState

    def search(self, turn: Turn) -> Search:
        state, problem = self.state, self.problem
        if not state.valleys or problem.finished >= state.ranked_at + problem.width / 8:
            self._rank_valleys(turn.engine, turn.rng)
        # The better valleys get more of each later round.
        rounds = problem.finished / max(problem.width, 4 * problem.initial_runs)
        ratio = (1 + rounds) ** -self.options.focusing
        shares = np.cumsum(ratio ** np.arange(len(state.valleys)))
        rank = int(np.searchsorted(shares / shares[-1], turn.number * 2**0.5 % 1))
        settings = SURVEY._replace(penalty=state.penalty)
        response = turn.engine.response(nearby=rank == 0)
        return Search(response, state.valleys[rank], turn.rng, settings)

    def score(self, search: Search, turn: Turn) -> Iterator[ScoredRuns]:
        smallest, largest = self.options.radii
        radius = smallest * (largest / smallest) ** (turn.number * GOLDEN % 1)
        search.confine(search.incumbent, radius)
        sampled = search.on(search.response.changed(partial(_sampled, search)))
        step = polish(sampled, search.incumbent, search.active, _GLANCE)
        yield StepRuns(search, step).at_and_near(radius * _NEIGHBOURHOOD, _NEIGHBOURHOOD)

    def search_for_answer(self, engine: Engine, rng: np.random.Generator) -> Search:
        if not self.state.valleys or self.state.ranked_at != self.problem.finished:
            self._rank_valleys(engine, rng)
        return answer_search(engine, rng, nearby=True)

    def is_local(self, engine: Engine) -> bool:
        return True

    def _rank_valleys(self, engine: Engine, rng: np.random.Generator) -> None:
        """Improve the best designs that lie apart, and make the best of them the incumbent."""
        state, count = self.state, self.options.valleys
        settings = SURVEY._replace(pessimism=_WARY, penalty=state.penalty)
        survey = engine.survey(rng, settings)
        known = [each.incumbent for each in (*state.valleys, engine.state.search) if each.incumbent]
        starts = best_of(survey, np.vstack([*known, designs_of_runs(survey)]), count + 2)
        found = [polish(survey, start, survey.pool[:0], STEP) for start in starts]
        designs, merits = np.array([s.design for s in found]), np.array([s.merit for s in found])
        best, *others = (found[i] for i in separate(designs, -merits, count, OTHER_VALLEY * 2 / 3))
        before = engine.state.search.incumbent
        if before is None or np.abs(best.design - before).max() > OTHER_VALLEY:
            engine.move_to(best.design)
        engine.state.search = _state_at(best) if before is None else engine.state.search
        near = Search(engine.response(nearby=True), _state_at(best), rng, settings)
        near.confine(best.design, 1.0)
        best = polish(near, best.design, best.active, STEP._replace(rounds=5))
        engine.state.search, state.penalty = _state_at(best), adapted_penalty(near, best)
        state.valleys = [_state_at(each) for each in (best, *others)]
        state.ranked_at = self.problem.finished


def _state_at(solution: Solution) -> SearchState:
    return SearchState(solution.design.tolist(), solution.active.tolist())


def _sampled(search: Search, fitted: Surrogates) -> Surrogates:
    """The surrogates as they might be after runs all over the search's box."""
    rng, count = search.rng, 2 * fitted.inputs.size + 16
    designs = search.allowed(rng.uniform(search.low, search.high, (count, search.space.size)))
    scenarios = rng.choice(np.concatenate([search.active, search.pool]), (count, 1))
    points = fitted.inputs.from_built(search.problem.space.build(*pair(designs, scenarios)))
    return fitted.changed(lambda model: model.with_pending(points, rng=rng))

"""The default: global or local, by the number of inputs and by what the runs show.

Surrogates of the whole space find the best valley in the fewest runs, wherever they can be made
good. In more inputs they seldom can, and their runs never refine a design. So once enough runs have
failed to predict each other, a local search carries on from the best design.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.answer.validation import validate_surrogates
from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.minimax.search import ScoredRuns, Search, SearchState
from hpcrobust.optimize.rules.base import NoState, SearchRule, Turn
from hpcrobust.optimize.rules.fronts import FrontRegions, FrontRegionsState, WholeFront
from hpcrobust.optimize.rules.rounds import Rounds, RoundsState
from hpcrobust.optimize.rules.tolerance import ToleranceAnalysis
from hpcrobust.optimize.rules.trust_region import TrustRegion
from hpcrobust.optimize.rules.whole_space import WholeSpace, WholeSpaceState


@dataclass
class AutoState:
    is_local: bool = False
    is_wide: bool = False
    whole: WholeSpaceState = field(default_factory=WholeSpaceState)
    regions: FrontRegionsState = field(default_factory=FrontRegionsState)
    rounds: RoundsState = field(default_factory=RoundsState)


class Auto(SearchRule):
    State = AutoState
    state: AutoState

    @property
    def _rule(self) -> SearchRule:
        problem, state = self.problem, self.state
        has_front = problem.study.objective.has_front
        if problem.study.is_tolerance_analysis:
            return ToleranceAnalysis(problem, NoState())
        if not state.is_local:
            return (WholeFront if has_front else WholeSpace)(problem, state.whole)
        if state.is_wide and not has_front:
            return Rounds(problem, state.rounds)
        return (FrontRegions if has_front else TrustRegion)(problem, state.regions)

    def is_local(self, engine: Engine) -> bool:
        """The runs are asked while the search is global, and again between two trust regions."""
        state, problem = self.state, self.problem
        has_region = state.regions.region or state.regions.sample.planned or state.is_wide
        if problem.has_many_inputs or (state.is_local and has_region):
            state.is_local = True
        elif max(each.count for each in problem.inputs.values()) > self.options.global_inputs[0]:
            is_early = problem.finished < self.options.global_designs * problem.initial_runs
            is_sure = not state.is_local and WholeSpace(problem, state.whole).is_confident
            was_local = state.is_local
            state.is_local = not (is_early or is_sure or self._is_predictable(engine))
            if state.is_local and not was_local:
                # A poor model's optimum lies where it errs most, so the best run is a safer start.
                engine.state.search = SearchState()
        return state.is_local and not problem.study.is_tolerance_analysis

    def _is_predictable(self, engine: Engine) -> bool:
        validations = validate_surrogates(engine.response())
        return max(each.unexplained for each in validations) < self.options.predictable

    def design_to_try(self, turn: Turn) -> Array | None:
        self.is_local(turn.engine)
        # The last runs of a wide campaign come in few, and are no reason to change the rule.
        width, state = self.problem.width, self.state
        state.is_wide = state.is_local and width >= self.options.wide / (1 + state.is_wide)
        return self._rule.design_to_try(turn)

    def search(self, turn: Turn) -> Search:
        return self._rule.search(turn)

    def score(self, search: Search, turn: Turn) -> Iterator[ScoredRuns]:
        return self._rule.score(search, turn)

    def search_for_answer(self, engine: Engine, rng: np.random.Generator) -> Search:
        self.is_local(engine)
        # With no region behind it, as after an import, the best valley has yet to be found.
        regions = self.state.regions
        self.state.is_wide |= not (regions.region or regions.optima)
        return self._rule.search_for_answer(engine, rng)

    @property
    def may_win(self) -> bool:
        return self._rule.may_win

    def left_to_gain(self) -> float | None:
        return self._rule.left_to_gain()

"""The trust region for solvers with levels of fidelity: see docs/levels-and-gradients.md."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.local.runs import RunChoice
from hpcrobust.optimize.methods.levels import planned_costs
from hpcrobust.optimize.methods.placing import Proposal
from hpcrobust.optimize.methods.trust_region import TrustRegion, TrustRegionState
from hpcrobust.optimize.minimax.relaxation import Solution
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.problem.problem import RobustProblem

# Runs up to this cost are so many that the time to choose them matters.
_CHEAP = 0.25


@dataclass
class MultiLevelState(TrustRegionState):
    was_cheap: bool = False  # the last run that a search chose
    queued: tuple[str, dict[str, Any], int] | None = None  # the next proposal


class MultiLevelTrustRegion(TrustRegion):
    """While runs are cheap, each search gives two: one at its step, and one for the slopes."""

    state: MultiLevelState

    def __init__(self, problem: RobustProblem) -> None:
        super().__init__(problem)
        self.state = MultiLevelState()

    def propose(
        self, engine: Engine, free: list[str], trial_id: int, rng: np.random.Generator
    ) -> Proposal | None:
        queued, self.state.queued = self.state.queued, None
        if queued and queued[0] in free and queued[2] in engine.levels(queued[0]):
            return Proposal(*queued)
        return super().propose(engine, free, trial_id, rng)

    @property
    def turn(self) -> int:
        """After a cheap run the slopes have had theirs, so it is always the turn of a step."""
        return 1 if self.state.was_cheap else super().turn

    @property
    def may_win(self) -> bool:
        state = self.state
        if state.revisits or not state.optima:
            return True
        latest = state.region.progress[-1:]
        return any(cost - error <= min(state.optima)[0] for _, cost, error in latest)

    def with_level(self, search: Search, proposal: Proposal) -> Proposal:
        proposal, state = super().with_level(search, proposal), self.state
        name, _, level = proposal
        state.was_cheap = bool(planned_costs(self.problem.histories[name])[level] <= _CHEAP)
        if state.was_cheap and state.region.steps:
            step = Solution(np.array(state.region.steps[-1].design), np.nan, search.active)
            options = {name: RunChoice(search, step).near_step(state.region.radius)[name]}
            other = self.best_run(search, options, level)
            if other and other.inputs != proposal.inputs:
                state.queued = name, other.inputs, level
        return proposal

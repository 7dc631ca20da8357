"""What the default method does with several objectives. docs/fronts.md describes it.

It aims at a random place on the front, and takes the steps of the search for one objective.
"""

from dataclasses import dataclass, field

import numpy as np

from hpcrobust.optimize.acquisition.incumbent import monte_carlo_options
from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.front.aims import Aim
from hpcrobust.optimize.front.sketch import QUICK_SKETCH, REGIONAL_SKETCH, rate, sketch_front
from hpcrobust.optimize.local.region import QUADRATURE_POINTS, Region
from hpcrobust.optimize.methods.global_search import GlobalSearch
from hpcrobust.optimize.methods.placing import Proposal
from hpcrobust.optimize.methods.trust_region import TrustRegion, TrustRegionState
from hpcrobust.optimize.minimax.search import Search, Settings
from hpcrobust.optimize.problem.problem import RobustProblem

# A trust region keeps its aim for so many initial designs' worth of runs. Longer stints converge
# further, and fewer of them cover the front.
_STINT = 1.5
# A campaign affords few stints, so each takes the one of so many random aims that lies farthest
# from the latest. More spread them more evenly, and spend more of them beyond the front's ends.
_AIMS_DRAWN, _AIMS_KEPT = 8, 16


class GlobalFrontSearch(GlobalSearch):
    """Each run has an aim of its own. The search's ``candidates`` keep the front's designs."""

    def adapt(self, search: Search, free: list[str]) -> Proposal | None:
        state = search.state
        sketch, spreads = sketch_front(search, search.candidates, QUICK_SKETCH)
        aim = sketch.random_aim(spreads, search.rng)
        state.incumbent, state.polished_at = sketch.best_for(aim).tolist(), None
        aimed = aim.pose(search, state)
        options = monte_carlo_options(aimed, free)
        state.candidates = [state.incumbent, *np.unique(sketch.designs, axis=0).tolist()]
        return self.best_run(aimed, options)


@dataclass
class LocalFrontState(TrustRegionState):
    aims: list[Aim] = field(default_factory=list)
    aimed_at: int = 0  # the turn on which the last was chosen


class LocalFrontSearch(TrustRegion):
    """Each trust region has an aim. The search's ``candidates`` keep where the regions ended."""

    state: LocalFrontState

    def __init__(self, problem: RobustProblem) -> None:
        super().__init__(problem)
        self.state = LocalFrontState()

    def run_without_search(
        self, engine: Engine, free: list[str], rng: np.random.Generator
    ) -> Proposal | None:
        """Each region starts on a sketch of the front, which takes no runs."""
        return None

    def search_for_run(self, engine: Engine, rng: np.random.Generator) -> Search:
        state = self.state
        # Runs in flight have not yet moved the region, so they lengthen its stint.
        stint = _STINT * self.problem.initial_runs + self.problem.pending
        if not state.aims or state.is_spent or self.turn >= state.aimed_at + stint:
            self._aim_anew(engine, rng)
        search = super().search_for_run(engine, rng)
        return state.aims[-1].pose(search, search.state)

    def _aim_anew(self, engine: Engine, rng: np.random.Generator) -> None:
        state, last = self.state, engine.state.search
        ends = [*last.candidates, *filter(None, [last.incumbent])]
        known = np.reshape(ends, (-1, self.problem.space.size))
        everywhere = engine.survey(rng, Settings(quadrature_points=QUADRATURE_POINTS))
        sketch, spreads = sketch_front(everywhere, known, REGIONAL_SKETCH)
        drawn = [sketch.random_aim(spreads, rng) for _ in range(_AIMS_DRAWN)]
        aim = max(drawn, key=lambda new: min(map(new.distance_to, state.aims), default=0.0))
        state.aims, state.aimed_at = [*state.aims, aim][-_AIMS_KEPT:], self.turn
        # A sketch is drawn to the surrogates' errors, so every other region starts on known ground.
        if len(ends) % 2:
            sketch = rate(everywhere, known, REGIONAL_SKETCH)
        state.region, state.is_spent = Region(), False
        engine.move_to(sketch.best_for(aim))
        engine.state.search.candidates = ends

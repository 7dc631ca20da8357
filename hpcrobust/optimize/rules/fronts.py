"""The rules for several objectives. docs/fronts.md describes them.

Each aims at a random place on the front, and takes the steps of the search for one objective.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.incumbent import monte_carlo_runs
from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.front.aims import Aim
from hpcrobust.optimize.front.sketch import QUICK_SKETCH, REGIONAL_SKETCH, rate, sketch_front
from hpcrobust.optimize.minimax.estimators import STEP_POINTS
from hpcrobust.optimize.minimax.search import ScoredRuns, Search, Settings
from hpcrobust.optimize.rules.base import Turn
from hpcrobust.optimize.rules.region import Region
from hpcrobust.optimize.rules.trust_region import TrustRegion, TrustRegionState
from hpcrobust.optimize.rules.whole_space import WholeSpace

# A trust region keeps its aim for this number of initial designs. Longer stints converge further,
# and fewer of them cover the front.
_STINT = 1.5
# A campaign affords few stints, so each takes the one of this number of random aims that lies
# farthest from the latest. More spread them more evenly, and spend more beyond the front's ends.
_AIMS = 8


class WholeFront(WholeSpace):
    """Each run has an aim of its own. The search's ``candidates`` keep the front's designs."""

    def score(self, search: Search, turn: Turn) -> Iterator[ScoredRuns]:
        state = search.state
        sketch, spreads = sketch_front(search, search.candidates, QUICK_SKETCH)
        aim = sketch.random_aim(spreads, search.rng)
        state.incumbent, state.polished_at = sketch.best_for(aim).tolist(), None
        runs = monte_carlo_runs(aim.pose(search, state))
        state.candidates = [state.incumbent, *np.unique(sketch.designs, axis=0).tolist()]
        yield self._noted(runs)


@dataclass
class FrontRegionsState(TrustRegionState):
    aims: list[Aim] = field(default_factory=list)
    aimed_at: int = 0  # the number of runs asked for when the last was chosen


class FrontRegions(TrustRegion):
    """Each trust region has an aim. The search's ``candidates`` keep where the regions ended."""

    State = FrontRegionsState
    state: FrontRegionsState

    def design_to_try(self, turn: Turn) -> Array | None:
        """Each region starts on a sketch of the front, which takes no runs."""
        return None

    def search(self, turn: Turn) -> Search:
        state, problem = self.state, self.problem
        # Runs in flight have not yet moved the region, so they lengthen its stint.
        stint = _STINT * problem.initial_runs + problem.pending
        if not state.region or problem.asked >= state.aimed_at + stint:
            self._aim_anew(turn.engine, turn.rng)
        search = super().search(turn)
        return state.aims[-1].pose(search, search.state)

    def close_region(self, engine: Engine, region: Region) -> None:
        self.state.region = None

    def _aim_anew(self, engine: Engine, rng: np.random.Generator) -> None:
        state, last = self.state, engine.state.search
        ends = [*last.candidates, *filter(None, [last.incumbent])] if state.aims else []
        known = np.reshape(ends, (-1, self.problem.space.size))
        everywhere = engine.survey(rng, Settings(quadrature_points=STEP_POINTS))
        sketch, spreads = sketch_front(everywhere, known, REGIONAL_SKETCH)
        drawn = [sketch.random_aim(spreads, rng) for _ in range(_AIMS)]
        aim = max(drawn, key=lambda new: min(map(new.distance_to, state.aims), default=0.0))
        state.aims, state.aimed_at = [*state.aims, aim][-2 * _AIMS :], self.problem.asked
        # A sketch is drawn to the surrogates' errors, so every other region starts on known ground.
        if len(ends) % 2:
            sketch = rate(everywhere, known, REGIONAL_SKETCH)
        state.region = self.first_region()
        engine.move_to(sketch.best_for(aim))
        engine.state.search.candidates = ends

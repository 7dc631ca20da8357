"""What the default method does for a yield or a probability of many outputs of a few inputs.

A tail takes many runs to settle, so a trust region that starts in the wrong valley would use up a
small budget before it is given up. With few inputs the surrogates still hold all the early runs,
and show where else to look. The rule for a scouting run at design x is ours:

    score(x) = P(the middle build of x passes, and beats the incumbent) · the surrogates' error at x
"""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.improvement import log_student_probability
from hpcrobust.optimize.local.region import LEAST_PENALTY, QUADRATURE_POINTS, Region
from hpcrobust.optimize.methods.base import Proposal
from hpcrobust.optimize.methods.trust_region import TrustRegion
from hpcrobust.optimize.minimax.relaxation import LOCAL_QUICK, polish
from hpcrobust.optimize.minimax.search import Search, Settings
from hpcrobust.optimize.prediction.local_surrogates import LocalSurrogates
from hpcrobust.optimize.prediction.response import Pessimism
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.optimize.problem.sampling import cover
from hpcrobust.optimize.problem.system import UNDEFINED

# With more inputs than this, the first runs say too little of other valleys to look for them.
_MOST_INPUTS = 6
# In runs for each input: until the first, every run scouts, and until the second, one in so many.
# More find narrower valleys, and leave fewer runs for the best one.
_ALL_SCOUT, _SOME_SCOUT, _SCOUT_EVERY = 6, 14, 2
_DESIGNS = 512
# Surrogates of a few runs are too sure of what they have not seen.
_DOUBT = 2.0
# Another valley is this far from the incumbent in some variable.
_ELSEWHERE = 0.2
# A valley is judged with so many standard errors on its cost.
_SETTINGS = Settings(Pessimism(cost=0.5), LEAST_PENALTY, QUADRATURE_POINTS)
_GLANCE = LOCAL_QUICK._replace(rounds=1, iterations=6)


def suits_scouting(problem: RobustProblem) -> bool:
    few_inputs = all(each.count <= _MOST_INPUTS for each in problem.inputs.values())
    # With gradients the initial design is too short to have seen every valley.
    has_gradients = any(part.simulator.gradients for part in problem.study.components.values())
    return few_inputs and (bool(problem.quantities.tails) or has_gradients)


class ScoutingRegion(TrustRegion):
    """A trust region that shares its early runs with the prospects in other valleys."""

    def adapt(self, search: Search, free: list[str]) -> Proposal | None:
        runs = self.turn / sum(each.count for each in self.problem.inputs.values())
        if runs < _ALL_SCOUT or (runs < _SOME_SCOUT and self.turn % _SCOUT_EVERY == 0):
            wide = Search(search.response, search.state, search.rng, _SETTINGS)
            wide.confine(search.incumbent, 1.0)
            designs = wide.space.snap(cover(_DESIGNS, wide.space.size, wide.rng))
            rival = self._move_to_best_valley(wide, designs)
            if runs >= _ALL_SCOUT:
                # A valley that the surrogates only imagine would hide the next best for ever.
                tests_rival = self.turn % (2 * _SCOUT_EVERY) == 0 and rival.size
                designs = rival if tests_rival else _elsewhere(designs, wide.incumbent)
            if len(designs) and (proposal := self._scout(wide, designs, free)):
                return proposal
            search.confine(search.incumbent, self.state.region.radius)
        return super().adapt(search, free)

    def _move_to_best_valley(self, search: Search, designs: Array) -> Array:
        """Returns the design of the second best, in a row of its own if there is one."""
        incumbent, scenarios = search.incumbent, np.concatenate([search.active, search.pool])
        if not len(designs := _elsewhere(designs, incumbent)):
            return designs
        merits = search.merit(search.estimate(designs, scenarios, QUADRATURE_POINTS))
        start = designs[np.where(search.is_usable(designs), merits, np.inf).argmin()]
        here, there = (polish(search, x, search.active, _GLANCE) for x in (incumbent, start))
        if there.merit < here.merit and len(_elsewhere(there.design[None], here.design)):
            search.state.incumbent = there.design.tolist()
            self.state.region, self.state.is_spent = Region(), False
            return here.design[None]
        if not self.state.region.progress:
            # No step has moved the incumbent yet, and a short campaign may end before one does.
            search.state.incumbent = here.design.tolist()
        return _elsewhere(there.design[None], here.design)

    def _scout(self, search: Search, designs: Array, free: list[str]) -> Proposal | None:
        response, quantities = search.response, search.quantities
        middle = np.tile(search.pool[0], (len(designs), 1))
        mean, sd = response.mean_and_sd(designs, middle)
        limits = np.zeros((len(quantities), 1))
        if quantities.objective.is_yield:
            mean[quantities.objective_rows] = -UNDEFINED  # its constraints count already
        else:
            best = search.estimate(search.incumbent[None], search.pool, QUADRATURE_POINTS)
            # While the incumbent breaks a constraint, any cost will do.
            is_feasible = (quantities.violations(best) <= 0).all()
            limits[quantities.objective_rows] = quantities.cost(best) if is_feasible else UNDEFINED
        chances = log_student_probability(limits - mean, _DOUBT * sd).sum(0)
        options = {}
        for name in free:
            points = np.concatenate(self.problem.points(name, designs, middle))
            fitted = response.surrogates[name]
            assert isinstance(fitted, LocalSurrogates)
            variances = np.mean([m.variance(m.predict(points)) for m in fitted.models], axis=0)
            options[name] = points, np.resize(chances, len(points)) + np.log(variances) / 2
        return self.best_run(search, options)


def _elsewhere(designs: Array, incumbent: Array) -> Array:
    far: Array = designs[np.abs(designs - incumbent).max(1) > _ELSEWHERE]
    return far

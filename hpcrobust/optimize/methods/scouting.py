"""What the default method does on a large study of few inputs, with a tail or with gradients.

A tail takes many runs to settle, so a trust region that starts in the wrong valley would use up a
small budget before it is given up. With few inputs the surrogates still hold all the early runs,
and show where else to look. The rule for a scouting run at design x is ours:

    score(x) = P(the middle build of x passes, and beats the incumbent) · the surrogates' error at x

After the first runs, only the best of the other valleys gets any, and only while it may yet win.
"""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.improvement import log_student_probability
from hpcrobust.optimize.acquisition.screening import screen
from hpcrobust.optimize.local.region import LEAST_PENALTY, QUADRATURE_POINTS, Region
from hpcrobust.optimize.local.runs import RunChoice
from hpcrobust.optimize.methods.placing import Proposal
from hpcrobust.optimize.methods.trust_region import TrustRegion
from hpcrobust.optimize.minimax.relaxation import LOCAL_QUICK, Solution, polish
from hpcrobust.optimize.minimax.search import Search, Settings, options_of
from hpcrobust.optimize.prediction.local_surrogates import LocalSurrogates
from hpcrobust.optimize.prediction.response import Pessimism
from hpcrobust.optimize.problem.sampling import cover
from hpcrobust.optimize.problem.system import UNDEFINED

# In runs for each input: until the first, every run scouts, and until the second, one in so many.
# More find narrower valleys, and leave fewer runs for the best one.
_ALL_SCOUT, _SOME_SCOUT, _SCOUT_EVERY = 7, 16, 2
# With a tail, every run scouts until so many if the surrogates still err by this share of a spread.
_ALL_SCOUT_IF_VAGUE, _VAGUE = 11, 0.05
# Until so many runs for each input, the next best valley gets half of those runs in any case.
_ANY_RIVAL = 13
# So many designs are ranked. They are stretched and clipped, so that some land on the bounds.
_DESIGNS, _STRETCH, _STARTS_TRIED = 384, 1.15, 32
# Another valley gets runs while it would be the best with all so many standard errors better.
_HOPE = 1.0
# Surrogates of a few runs are too sure of what they have not seen.
_WIDENING = 3.0
# Another valley is this far from the incumbent in some variable.
_ELSEWHERE = 0.2
# A valley is judged with so many standard errors on its cost.
_SETTINGS = Settings(Pessimism(cost=0.5), LEAST_PENALTY, QUADRATURE_POINTS)
_GLANCE = LOCAL_QUICK._replace(rounds=1, iterations=6)


class ScoutingRegion(TrustRegion):
    """A trust region that shares its early runs with the prospects in other valleys."""

    def adapt(self, search: Search, free: list[str]) -> Proposal | None:
        all_scout = self._all_scout(search)
        if all_scout or (self._runs < _SOME_SCOUT and self.turn % _SCOUT_EVERY == 0):
            wide = Search(search.response, search.state, search.rng, _SETTINGS)
            wide.confine(search.incumbent, 1.0)
            designs = wide.space.snap(
                _STRETCH * (cover(_DESIGNS, wide.space.size, wide.rng) - 0.5) + 0.5
            )
            rival = self._find_rival(wide, designs)
            if all_scout:
                proposal = self._scout(wide, designs, free)
            elif rival:
                options = RunChoice(wide, rival).at_step()
                proposal = self.best_run(wide, options_of(free, options))
            else:
                proposal = None
            if proposal:
                return proposal
            search.confine(search.incumbent, self.state.region.radius)
        return super().adapt(search, free)

    def _all_scout(self, search: Search) -> bool:
        if self._runs < _ALL_SCOUT:
            return True
        errors = (each.relative_error(search.rng) for each in search.response.surrogates.values())
        may_go_on = self._runs < _ALL_SCOUT_IF_VAGUE and bool(search.quantities.tails)
        return may_go_on and max(errors) > _VAGUE

    @property
    def _runs(self) -> float:
        """How many have been asked for, for each input."""
        return self.turn / sum(each.count for each in self.problem.inputs.values())

    def _find_rival(self, search: Search, designs: Array) -> Solution | None:
        """The optimum of another valley that may beat the incumbent. If it does even when it is
        charged for its errors, it becomes the incumbent instead."""
        here = polish(search, search.incumbent, search.active, _GLANCE)
        if not self.state.region.progress:
            # No step has moved the incumbent yet, and a short campaign may end before one does.
            search.state.incumbent = here.design.tolist()
        if (start := _start_elsewhere(search, here.design, designs)) is None:
            return None
        hopeful = search.with_pessimism(Pessimism(-_HOPE, -_HOPE))
        rival = polish(hopeful, start, search.active, _GLANCE)
        if not len(_elsewhere(rival.design[None], here.design)):
            return None
        if rival.merit >= here.merit:
            # Where there has been no run, even the hopeful view may be far too dark.
            is_due = self._runs < _ANY_RIVAL and self.turn % (2 * _SCOUT_EVERY) == 0
            return rival if is_due else None
        there = polish(search, rival.design, rival.active, _GLANCE)
        if there.merit < here.merit and len(_elsewhere(there.design[None], here.design)):
            search.state.incumbent = there.design.tolist()
            self.state.region, self.state.is_spent = Region(), False
        return rival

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
        chances = log_student_probability(limits - mean, _WIDENING * sd).sum(0)
        options = {}
        for name in free:
            points = self.problem.inputs[name].from_built(search.space.build(designs, middle))
            fitted = response.surrogates[name]
            assert isinstance(fitted, LocalSurrogates)
            variances = np.mean([m.variance(m.predict(points)) for m in fitted.models], axis=0)
            options[name] = points, np.resize(chances, len(points)) + np.log(variances) / 2
        return self.best_run(search, options)


def _start_elsewhere(search: Search, incumbent: Array, designs: Array) -> Array | None:
    """The most hopeful design that a ridge parts from the incumbent, or else of all."""
    scenarios = np.concatenate([search.active, search.pool])
    designs = _elsewhere(designs[search.is_usable(designs)], incumbent)
    values, errors, _ = screen(search, np.vstack([incumbent, designs]), scenarios)
    order = np.argsort(search.merit(values - _HOPE * errors)[1:])[:_STARTS_TRIED]
    if not len(starts := designs[order]):
        return None
    halfway = screen(search, np.vstack([incumbent, (incumbent + starts) / 2]), scenarios).values
    ends = search.merit(values)
    is_parted = search.merit(halfway)[1:] > np.maximum(ends[0], ends[1 + order])
    start: Array = starts[is_parted.argmax()]
    return start


def _elsewhere(designs: Array, incumbent: Array) -> Array:
    far: Array = designs[np.abs(designs - incumbent).max(1) > _ELSEWHERE]
    return far

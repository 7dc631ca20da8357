"""EGRO (ur Rehman and Langelaar 2015), with its constrained (2017) and system forms.

x = argmax  EI(x) prod_j P(g_j <= 0),  with mean and error taken in each worst scenario u*(x)
u = argmax  E[max(f(x, u) - f(x, u*(x)), 0)],  the expected deterioration
"""

from functools import partial

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.improvement import (
    log_constrained_improvement,
    log_discount,
    log_improvement,
)
from hpcrobust.optimize.acquisition.incumbent import polish_incumbent
from hpcrobust.optimize.acquisition.screening import find_candidates, screen
from hpcrobust.optimize.methods.base import Method
from hpcrobust.optimize.methods.placing import Proposal
from hpcrobust.optimize.minimax.ascent import climb, separate
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.optimize.problem.sampling import scatter
from hpcrobust.optimize.rules.base import SearchRule, Turn

_CANDIDATES = 8
# Below this share of the cost's spread, more runs at the optimum teach less than runs elsewhere.
_LEAST_GAIN = 1e-6
# If all runs at the best design have been made, the next best are tried.
_DESIGNS_TRIED = 3
_STARTS, _CLIMBS = 3, 6
_NEIGHBOURS, _NEAREST, _FARTHEST = 16, 0.01, 0.5


class Egro(Method):
    """First the design with the largest expected improvement of the worst case, then the scenario
    most expected to be worse than its worst. A system runs every component there."""

    def __init__(self, problem: RobustProblem) -> None:
        super().__init__(problem, SearchRule)
        if len(problem.quadrature):
            raise problem.refusal('measure = "worst-case" or "nominal"')

    def adapt(self, search: Search, turn: Turn, considered: list[str]) -> list[Proposal]:
        incumbent, _, active = polish_incumbent(search)
        criterion = partial(log_constrained_improvement, search.quantities, student=False)
        candidates = find_candidates(search, incumbent, active, criterion, _CANDIDATES)
        designs = np.concatenate([incumbent[None], candidates])
        values, errors, _ = screen(search, designs, np.concatenate([active, search.pool]))
        # The next polish starts from the best mean, as the robust optimum may have moved.
        merits = np.where(search.is_usable(designs), search.merit(values), np.inf)
        search.state.incumbent = designs[merits.argmin()].tolist()
        scores = criterion(values, errors) + log_discount(search.success(designs))
        is_feasible = (search.quantities.violations(values)[:, 0] <= 0).all()
        if is_feasible and scores.max() < np.log(
            _LEAST_GAIN * search.quantities.cost(search.scales)
        ):
            return []
        for design in designs[np.argsort(-scores, kind="stable")[:_DESIGNS_TRIED]]:
            if runs := self._runs_at(search, design, active):
                # Those that can start at once come first.
                return sorted(runs, key=lambda run: run.component not in considered)
        return []

    def _runs_at(self, search: Search, design: Array, active: Array) -> list[Proposal]:
        scenarios = search.pool
        if search.space.sources:
            pool, rows = np.concatenate([active, scenarios]), np.arange(len(search.quantities))
            values = search.response.mean(*pair(design[None], pool))
            starts = [np.resize(separate(pool, own, _STARTS), _STARTS) for own in values]
            builds = pair(design[None], pool[np.concatenate(starts)])
            pieces = search.response.deciding_pieces(*builds, rows.repeat(_STARTS))
            found = climb(search.response, *builds, pieces, _CLIMBS)[0]
            nearby = scatter(found.repeat(_NEIGHBOURS, 0), _NEAREST, _FARTHEST, search.rng)
            scenarios = np.concatenate([found, search.space.project(nearby), scenarios])
        mean, sd = search.response.mean_and_sd(*pair(design[None], scenarios))
        levels = mean.max(1, keepdims=True)
        # A constraint's deterioration counts as far as it may break the constraint.
        limited = search.quantities.constraint_rows
        levels[limited] = np.maximum(levels[limited], 0)
        scores = (log_improvement(mean - levels, sd) - np.log(search.scales[:, None])).max(0)
        return [
            self.with_level(search, run)
            for name in self.problem.inputs
            for points in self.problem.points(name, *pair(design[None], scenarios))
            for run in self.best_runs(search, {name: (points, scores)})
        ]

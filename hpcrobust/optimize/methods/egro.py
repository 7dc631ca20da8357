"""EGRO (ur Rehman and Langelaar 2015), with its constrained (2017) and system forms.

x = argmax  EI(x) prod_j P(g_j <= 0),  with mean and error taken in each worst scenario u*(x)
u = argmax  E[max(f(x, u) - f(x, u*(x)), 0)],  the expected deterioration
"""

from dataclasses import dataclass, field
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
from hpcrobust.optimize.methods.base import Method, MethodState
from hpcrobust.optimize.methods.placing import Proposal
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.minimax.worst_case import find_peaks
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.optimize.problem.sampling import scatter

_CANDIDATES = 8
# Below this share of the cost's spread, more runs at the optimum teach less than runs elsewhere.
_LEAST_GAIN = 1e-6
# If all runs at the best design have been made, the next best are tried.
_DESIGNS_TRIED = 3
_STARTS, _CLIMBS = 3, 6
_NEIGHBOURS, _NEAREST, _FARTHEST = 16, 0.01, 0.5


@dataclass
class EgroState(MethodState):
    # Runs that are planned for other components, as (component, inputs).
    waiting: list[tuple[str, dict[str, int | float | str]]] = field(default_factory=list)


class Egro(Method):
    """First the design with the largest expected improvement of the worst case, then the scenario
    most expected to be worse than its worst. A system runs every component there."""

    state: EgroState

    def __init__(self, problem: RobustProblem) -> None:
        super().__init__(problem)
        self.state = EgroState()
        if len(problem.quadrature):
            raise self.refusal('measure = "worst-case" or "nominal"')

    def adapt(self, search: Search, free: list[str]) -> Proposal | None:
        waiting = self.state.waiting or [(run.component, run.inputs) for run in self._plan(search)]
        ready = next((run for run in waiting if run[0] not in self.busy and run[0] in free), None)
        self.state.waiting = [run for run in waiting if run is not ready]
        return Proposal(*ready) if ready else None

    def _plan(self, search: Search) -> list[Proposal]:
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
                return runs
        return []

    def _runs_at(self, search: Search, design: Array, active: Array) -> list[Proposal]:
        scenarios = search.pool
        levels = search.response.mean(design[None], scenarios[:1])
        if search.space.sources:
            pool = np.concatenate([active, scenarios])
            peaks = find_peaks(search.response, design, pool, _STARTS, _CLIMBS)
            levels = peaks.values.max(1, keepdims=True)
            found = np.concatenate(peaks.scenarios)
            nearby = scatter(found.repeat(_NEIGHBOURS, 0), _NEAREST, _FARTHEST, search.rng)
            scenarios = np.concatenate([found, search.space.project(nearby), scenarios])
        mean, sd = search.response.mean_and_sd(*pair(design[None], scenarios))
        # A constraint's deterioration counts as far as it may break the constraint.
        limited = search.quantities.constraint_rows
        levels[limited] = np.maximum(levels[limited], 0)
        scores = (log_improvement(mean - levels, sd) - np.log(search.scales[:, None])).max(0)
        runs = (
            self.best_run(search, {name: (points, scores)})
            for name in self.problem.inputs
            for points in self.problem.points(name, *pair(design[None], scenarios))
        )
        return [run for run in runs if run]

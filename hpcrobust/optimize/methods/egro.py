"""EGRO (ur Rehman and Langelaar 2015), with its constrained (2017) and system forms."""

import numpy as np
from scipy.special import log_ndtr

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.improvement import log_discount, log_improvement, standardised
from hpcrobust.optimize.acquisition.incumbent import follow_leader
from hpcrobust.optimize.acquisition.screening import find_challengers, screen
from hpcrobust.optimize.methods.base import Method, Proposal
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.minimax.worst_case import find_peaks
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.optimize.problem.sampling import scatter


class Egro(Method):
    """First the design with the largest expected improvement of the worst case, then the scenario
    most expected to be worse than its worst. A system runs every component there."""

    def __init__(self, problem: RobustProblem) -> None:
        super().__init__(problem)
        if problem.averaged:
            raise self.refusal('measure = "worst-case" or "nominal"')

    def adapt(self, search: Search, free: list[str]) -> Proposal | None:
        waiting = search.memory.get("waiting") or self._plan(search)
        ready = next((run for run in waiting if run[0] in free), None)
        search.memory["waiting"] = [run for run in waiting if run is not ready]
        return ready and Proposal(*ready)

    def _plan(self, search: Search) -> list[Proposal]:
        leader, _, active = follow_leader(search)
        challengers = find_challengers(search, leader, active, _improvement, 8)
        designs = np.concatenate([leader[None], challengers])
        values, errors, _ = screen(search, designs, np.concatenate([active, search.pool]))
        # The next polish starts from the best mean, as the robust optimum may have moved.
        merits = np.where(search.is_usable(designs), search.merit(values), np.inf)
        search.memory["leader"] = designs[merits.argmin()].tolist()
        scores = _improvement(values, errors) + log_discount(search.success(designs))
        for design in designs[np.argsort(-scores, kind="stable")[:3]]:
            if runs := self._runs_at(search, design, active):
                return runs
        return []

    def _runs_at(self, search: Search, design: Array, active: Array) -> list[Proposal]:
        scenarios = search.pool
        levels = search.response.mean(design[None], scenarios[:1])
        if search.space.sources:
            peaks = find_peaks(search.response, design, np.concatenate([active, scenarios]), 3, 6)
            levels = peaks.values.max(1, keepdims=True)
            found = np.concatenate(peaks.scenarios)
            nearby = search.space.project(scatter(found.repeat(16, 0), 0.01, 0.5, search.rng))
            scenarios = np.concatenate([found, nearby, scenarios])
        mean, sd = search.response.mean_and_sd(*pair(design[None], scenarios))
        # A constraint's deterioration counts as far as it may break the constraint.
        levels[1:] = np.maximum(levels[1:], 0)
        scores = (log_improvement(mean - levels, sd) - np.log(search.scales[:, None])).max(0)
        runs = (
            self.best_run(search, {name: (points, scores)})
            for name in self.problem.inputs
            for points in self.problem.points(name, *pair(design[None], scenarios))
        )
        return [run for run in runs if run]


def _improvement(values: Array, errors: Array) -> Array:
    """Expected improvement on the robust optimum, times the probability of feasibility."""
    feasible: Array = log_ndtr(standardised(-values[1:], errors[1:])).sum(0)
    if (values[1:, 0] > 0).any():
        return feasible
    return feasible + log_improvement(values[0, 0] - values[0], errors[0])

"""Whether a cheap level teaches anything about the last one. The test is ours.

Each run of the last level is predicted from all other runs: once with those of the cheap level,
and once without. A level is dropped if the median output's error is not clearly less with it.
"""

from dataclasses import dataclass, field

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.surrogates import Surrogates, SurrogatesState
from hpcrobust.optimize.problem.problem import FEWEST_RESULTS, RobustProblem
from hpcrobust.surrogate.gp import GaussianProcess

# The first review needs so many results of the last level. Another follows each time that they
# have doubled, until one has had the second number.
_FIRST_REVIEW, _LAST_REVIEW = 6, 24
# A level stays if it brings the error below this share. With few runs, chance alone gives 0.8.
_HELPFUL = 0.7
# Errors below this share of an output's spread leave nothing to teach.
_EXACT = 1e-5
# A level that has failed so often, and hardly ever worked, is dropped too.
_FAILURES = 8


@dataclass
class LevelReview:
    """Of one component's levels, by their positions."""

    dropped: list[int] = field(default_factory=list)
    results: int = 0  # of the last level, at the last review

    def kept(self, problem: RobustProblem, component: str) -> list[int]:
        """A level that fails is left out only while it does, since a solver may be mended."""
        history = problem.histories[component]
        most = max(_FAILURES, problem.inputs[component].initial_runs)
        *cheap, last = (level for level in history.levels if level not in self.dropped)
        counts = zip(cheap, map(history.count, cheap), strict=True)
        return [x for x, n in counts if n.successes >= FEWEST_RESULTS or n.failures < most] + [last]

    def update(self, problem: RobustProblem, component: str) -> bool:
        """Hold a review if one is due. Returns whether a level was dropped."""
        history, before = problem.histories[component], len(self.dropped)
        *cheap, last = self.kept(problem, component)
        tried = [level for level in cheap if history.count(level).successes >= FEWEST_RESULTS]
        is_due = history.successes >= max(_FIRST_REVIEW, 2 * self.results)
        if tried and is_due and self.results < _LAST_REVIEW:
            self.results = history.successes
            for level in tried:
                both = Surrogates(problem, component, SurrogatesState(), [level, last])
                ratios = _errors(both) / _errors(both.changed(_without_cheap_runs))
                if ratios.size and np.median(ratios) > _HELPFUL:
                    self.dropped.append(level)
        return len(self.dropped) > before


def _without_cheap_runs(model: GaussianProcess) -> GaussianProcess:
    rows = model.rows.take(model.rows.levels == model.level)
    return GaussianProcess(rows, model.hyper, model.setting)


def _errors(surrogates: Surrogates) -> Array:
    """For each output that varies, the leave-one-out error as a share of its spread, at most 1."""
    errors = []
    for output in surrogates.problem.system.modelled[surrogates.component]:
        runs, predicted, _ = surrogates.leave_one_out(output)
        if (varies := np.ptp(runs, axis=0) > 0).any():
            spreads = np.abs(runs - runs.mean(0)).mean(0)[varies]
            shares = np.abs(predicted - runs).mean(0)[varies] / spreads
            errors.append(shares.clip(_EXACT, 1).mean())
    return np.array(errors)

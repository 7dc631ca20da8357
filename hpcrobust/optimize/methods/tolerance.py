"""What the default method does when every variable is fixed: a tolerance analysis."""

import numpy as np

from hpcrobust.optimize.acquisition.improvement import standardised
from hpcrobust.optimize.acquisition.monte_carlo import MonteCarloAcquisition
from hpcrobust.optimize.local.runs import RunChoice
from hpcrobust.optimize.methods.base import Method
from hpcrobust.optimize.methods.placing import Proposal
from hpcrobust.optimize.minimax.relaxation import LOCAL_QUICK, QUICK, polish
from hpcrobust.optimize.minimax.search import Options, Search, options_of
from hpcrobust.optimize.problem.problem import RobustProblem

# One design is cheap to sample, so it gets so many times the usual scenarios.
_SAMPLES, _DEPTH = 256, 3
# One run in so many only fills space, in case a worst case hides where the surrogates are sure.
_FILLING_EVERY = 4


class ToleranceAnalysis(Method):
    """There is no design to improve, so each run is the one that should narrow the errors of the
    stated values most. The rule is ours: with R_q the robust values and y(z) a run's result,

        score(z) = sum over q of   sd(R_q) / spread_q · corr(y(z), R_q)²
    """

    def __init__(self, problem: RobustProblem, is_large: bool) -> None:
        super().__init__(problem)
        self._is_large = is_large

    @property
    def is_local(self) -> bool:
        return self._is_large

    def adapt(self, search: Search, free: list[str]) -> Proposal | None:
        effort = LOCAL_QUICK if search.is_local else QUICK
        solution = polish(search, search.incumbent, search.active, effort)
        search.state.incumbent = solution.design.tolist()
        search.state.active = solution.active.tolist()
        if self.turn % _FILLING_EVERY == 0:
            return None
        options = RunChoice(search, solution).at_step() if search.is_local else _by_samples(search)
        return self.best_run(search, options_of(free, options))


def _by_samples(search: Search) -> Options:
    found = MonteCarloAcquisition(search, search.incumbent[None], search.active, _SAMPLES, _DEPTH)
    values = found.robust[:, 0]
    errors = values.std(1, keepdims=True)
    signals = standardised(values - values.mean(1, keepdims=True), errors)
    options = {}
    for name, results in found.samples.results.items():
        explained = np.square(results @ signals.T / _SAMPLES).sum(0)
        scores = np.log(explained @ (errors[:, 0] / search.scales) + 1e-300)
        options[name] = found.samples.points[name], scores
    return options

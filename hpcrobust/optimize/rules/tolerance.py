"""The rule for a study in which every variable is fixed: a tolerance analysis."""

from collections.abc import Iterator

import numpy as np

from hpcrobust.optimize.acquisition.improvement import standardised
from hpcrobust.optimize.acquisition.incumbent import polish_incumbent
from hpcrobust.optimize.acquisition.monte_carlo import MonteCarloAcquisition
from hpcrobust.optimize.minimax.search import ScoredRuns, Search
from hpcrobust.optimize.rules.base import SearchRule, Turn


class ToleranceAnalysis(SearchRule):
    """There is no design to improve, so each run is the one that should narrow the errors of the
    stated values most. The rule is ours: with R_q the robust values and y(z) a run's result,

        score(z) = sum over q of   sd(R_q) / spread_q · corr(y(z), R_q)²
    """

    def score(self, search: Search, turn: Turn) -> Iterator[ScoredRuns]:
        design, _, active = polish_incumbent(search)
        # One run in four only fills space, in case a worst case hides where the models are sure.
        if turn.number % 4 == 3:
            return
        # One design is cheap to sample, so it gets more scenarios than each of many.
        found = MonteCarloAcquisition(search, design[None], active, depth=3)
        values, runs = found.robust[:, 0], {}
        errors = values.std(1, keepdims=True)
        signals = standardised(values - values.mean(1, keepdims=True), errors) / values.shape[1]
        for name, results in found.samples.results.items():
            explained = np.square(results @ signals.T).sum(0) @ (errors[:, 0] / search.scales)
            runs[name] = found.samples.points[name], np.log(explained + 1e-300)
        yield runs

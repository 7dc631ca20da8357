"""Which run would best inform a step. The rule is ours.

    score(p, u, x) = w(p, u) sd_p(x, u),    w = exp(-gap² / 2 (2 sd + floor)²) / spread

A pair (piece p, scenario u) counts by how near it is to deciding the step's robust value: gap is
its distance from the worst cost, or from a constraint's limit. x is the step's design, to test the
step, or a design near it, to keep the slopes known.
"""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.estimators import DecidingPieces, Estimator
from hpcrobust.optimize.minimax.piecewise import Pairs, PiecewiseEstimator
from hpcrobust.optimize.minimax.relaxation import Solution
from hpcrobust.optimize.minimax.search import Options, Search
from hpcrobust.optimize.minimax.tail_estimator import TailEstimator
from hpcrobust.optimize.prediction.local_response import LocalResponse
from hpcrobust.optimize.prediction.response import pair

# The floor, as a share of the quantity's spread, keeps well-known pairs near the top in play.
_FLOOR = 0.005
_QUADRATURE_POINTS = 32
# Designs near the step are drawn so many times, each for one of the weightiest pairs.
_NEIGHBOURS, _WEIGHTIEST = 128, 24


class RunChoice:
    """The pairs that decide a step, with their weights."""

    def __init__(self, search: Search, step: Solution) -> None:
        assert isinstance(search.response, LocalResponse)
        self._search, self._response, self._design = search, search.response, step.design
        parts = [self._deciding(estimator, step) for estimator in search.estimators]
        pieces, scenarios, gaps, rates = map(np.concatenate, zip(*parts, strict=True))
        self._pairs, self._builds = Pairs(pieces, scenarios), pair(step.design[None], scenarios)
        self._variances = self._response.piece_variances(*self._builds, pieces)[1]
        sd = np.sqrt(sum(variance.sum(0) for variance in self._variances.values()))
        owners = self._response.pieces.owners[pieces]
        self._spreads = search.scales[owners] / rates
        width = 2 * sd + _FLOOR * self._spreads
        self._log_weights = -0.5 * np.square(gaps / width) - np.log(self._spreads)
        # The cost's error, in its own units, as far as it bears on the robust value.
        is_cost = search.quantities.is_cost(owners)
        self.cost_error = float(np.max(((sd - gaps) * rates)[is_cost]))

    def at_step(self) -> Options:
        return self._options(self._builds, self._pairs.pieces, self._variances, self._log_weights)

    def near_step(self, radius: float) -> Options:
        search, (pieces, scenarios) = self._search, self._pairs
        top = np.argsort(-self._log_weights, kind="stable")[:_WEIGHTIEST]
        chances = np.exp(self._log_weights[top] - self._log_weights[top[0]])
        chosen = search.rng.choice(top, _NEIGHBOURS, p=chances / chances.sum())
        moves = radius * search.rng.uniform(-1, 1, (_NEIGHBOURS, search.space.size))
        builds = search.space.snap(self._design + moves), scenarios[chosen]
        variances = self._response.piece_variances(*builds, pieces[chosen])[1]
        return self._options(builds, pieces[chosen], variances, -np.log(self._spreads[chosen]))

    def _deciding(self, estimator: Estimator, step: Solution) -> DecidingPieces:
        search, response = self._search, self._response
        if isinstance(estimator, TailEstimator):
            return estimator.deciding_pieces(step.design, _QUADRATURE_POINTS)
        if isinstance(estimator, PiecewiseEstimator):
            pieces, scenarios = estimator.near_worst(step.design, step.active)
        else:
            points = search.rng.permutation(search.problem.quadrature)[:_QUADRATURE_POINTS]
            pieces = np.flatnonzero(np.isin(response.pieces.owners, estimator.rows))
            pieces, scenarios = pair(pieces, points)
        values = response.piece_variances(*pair(step.design[None], scenarios), pieces)[0]
        owners, gaps = response.pieces.owners[pieces], np.zeros(len(pieces))
        for row in np.unique(owners):
            own, quantity = owners == row, search.quantities[row]
            level = float(quantity.measure(values[own]))
            limit = level if quantity.role == "objective" else max(level, 0.0)
            gaps[own] = quantity.measure.distances(values[own]) + limit - level
        return DecidingPieces(pieces, scenarios, gaps, np.ones(len(pieces)))

    def _options(
        self,
        builds: tuple[Array, Array],
        pieces: Array,
        variances: dict[str, Array],
        log_weights: Array,
    ) -> Options:
        built = self._response.builds_of(self._response.pieces.owners[pieces], *builds)
        with np.errstate(divide="ignore"):
            return {
                name: (
                    self._search.problem.inputs[name].from_built(built),
                    (log_weights + np.log(variance) / 2).ravel(),
                )
                for name, variance in variances.items()
            }

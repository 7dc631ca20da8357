"""Which run would best inform a step. The rule is ours.

    score(p, u, x) = w(p, u) sd_p(x, u),    w = exp(-gap² / 2 (2 sd + floor)²) / spread

A pair (piece p, scenario u) counts by how near it is to deciding the step's robust value: gap is
its distance from the worst cost, or from a constraint's limit. x is the step's design, to test the
step, or a design near it, to keep the slopes known.
"""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.relaxation import Solution
from hpcrobust.optimize.minimax.search import ScoredRuns, Search
from hpcrobust.optimize.prediction.response import pair

# The floor, as a share of the quantity's spread, keeps well-known pairs near the top in play.
_FLOOR = 0.005
_NEIGHBOURS = 96


class StepRuns:
    """The pairs that decide a step, with their weights."""

    def __init__(self, search: Search, step: Solution) -> None:
        self._search, self._design, response = search, step.design, search.response
        parts = [e.deciding_pieces(step.design, step.active, search.rng) for e in search.estimators]
        self._pieces, self._scenarios, gaps, rates = map(np.concatenate, zip(*parts, strict=True))
        self._builds = pair(step.design[None], self._scenarios)
        self._variances = response.piece_variances(*self._builds, self._pieces)[1]
        sd = np.sqrt(sum(variance.sum(0) for variance in self._variances.values()))
        owners = response.pieces.owners[self._pieces]
        self._spreads = search.scales[owners] / rates
        width = 2 * sd + _FLOOR * self._spreads
        self._log_weights = -0.5 * np.square(gaps / width) - np.log(self._spreads)
        # The cost's error, in its own units, as far as it bears on the robust value.
        self.cost_error = float(np.max(((sd - gaps) * rates)[search.quantities.is_cost(owners)]))

    def at_step(self) -> ScoredRuns:
        return self._scored(self._builds, self._pieces, self._variances, self._log_weights)

    def at_and_near(self, radius: float, discount: float) -> ScoredRuns:
        """Also runs at designs within ``radius``, whose scores are multiplied by ``discount``. So
        they win only once the step itself is known that much better."""
        search = self._search
        chances = np.exp(self._log_weights - self._log_weights.max())
        chosen = search.rng.choice(len(chances), _NEIGHBOURS, p=chances / chances.sum())
        moves = radius * search.rng.uniform(-1, 1, (_NEIGHBOURS, search.space.size))
        builds = search.space.snap(self._design + moves), self._scenarios[chosen]
        variances = search.response.piece_variances(*builds, self._pieces[chosen])[1]
        log_weights = np.log(discount / self._spreads[chosen])
        near = self._scored(builds, self._pieces[chosen], variances, log_weights)
        return {
            name: (np.concatenate([points, near[name][0]]), np.append(scores, near[name][1]))
            for name, (points, scores) in self.at_step().items()
        }

    def _scored(
        self,
        builds: tuple[Array, Array],
        pieces: Array,
        variances: dict[str, Array],
        log_weights: Array,
    ) -> ScoredRuns:
        response = self._search.response
        built = response.builds_of(response.pieces.owners[pieces], *builds)
        with np.errstate(divide="ignore"):
            return {
                name: (
                    response.problem.inputs[name].from_built(built),
                    (log_weights + np.log(variance) / 2).ravel(),
                )
                for name, variance in variances.items()
            }

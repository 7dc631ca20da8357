"""The knowledge gradient: how much one more run is expected to lower the least mean.

    KG(z) = min_x m(x) - E[ min_x (m(x) + s(x, z) N) ]

    m(x) = E_u[ mean(b(x, u)) ]        s(x, z) = E_u[ cov(b(x, u), z) ] / sqrt(var(z) + noise)

m is the predicted mean cost of design x, and s its change for each standard deviation of the result
of a run at z (Le and Branke 2022).
"""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.improvement import (
    log_normal_excess,
    log_student_probability,
    standardised,
)
from hpcrobust.optimize.acquisition.screening import screen
from hpcrobust.optimize.minimax.estimators import DECIDING_POINTS
from hpcrobust.optimize.minimax.search import ScoredRuns, Search
from hpcrobust.optimize.prediction.response import Response, pair
from hpcrobust.optimize.prediction.samples import DIRECTIONS
from hpcrobust.optimize.problem.sampling import cover, scatter

# The designs that are ranked. The minimum is over the best quarter, and every third of the others.
_DESIGNS = 64
# The points that are scored, before neighbours of the best few are.
_POINTS = 96
_NEAREST, _FARTHEST = 5e-3, 0.3


def log_knowledge_gradient(means: Array, slopes: Array) -> Array:
    """log(min(means) - E[min(means + slopes * N)]) for each row of ``slopes``.

    Exact (Frazier, Powell and Dayanik 2009): walks the envelope of the lines from its steepest
    one, all rows at once, and adds the share of each kink.
    """
    rows = np.arange(len(slopes))
    total = np.full(len(slopes), -np.inf)
    current = np.where(slopes == slopes.max(1, keepdims=True), means, np.inf).argmin(1)
    while rows.size:
        drops = slopes[rows, current][:, None] - slopes[rows]
        rises = means - means[current][:, None]
        crossings = np.where(drops > 0, standardised(rises, np.abs(drops)), np.inf)
        following = crossings.argmin(1)
        at = np.arange(len(rows))
        crossing, drop = crossings[at, following], drops[at, following]
        going = np.isfinite(crossing)
        rows, current = rows[going], following[going]
        share = np.log(drop[going]) + log_normal_excess(-np.abs(crossing[going]))
        total[rows] = np.logaddexp(total[rows], share)
    return total


class RobustMeans:
    """m and s of some designs, by quasi-Monte Carlo and with the cost linear in each scenario."""

    def __init__(self, response: Response, designs: Array) -> None:
        scenarios = response.problem.quadrature[:DECIDING_POINTS]
        if not len(scenarios):
            scenarios = np.zeros((1, response.space.sources))
        builds, self._shape = pair(designs, scenarios), (len(designs), len(scenarios))
        rows = np.full(len(builds[0]), response.quantities.objective.row)
        self._built, pieces = response.space.build(*builds), response.deciding_pieces(*builds, rows)
        costs, _, self._slopes = response.linearise(self._built, pieces, with_gradient=False)
        self._weights = response.space.share_inside(*builds) * np.ones(len(rows)) / len(scenarios)
        self.means: Array = (costs * self._weights).reshape(self._shape).sum(1)

    def slopes(self, component: str, points: Array) -> Array:
        """s, shape (points, designs). A run's outputs act as one, along the strongest of them."""
        by_model: dict[int, Array] = {}
        for part in self._slopes:
            model, columns = part.block.model, part.columns
            if part.block.use.inputs.component.name == component:
                factors = np.zeros((min(len(model.errors), DIRECTIONS), 1, len(self._built)))
                factors[:, 0, columns] = part.errors.T[:DIRECTIONS] * self._weights[columns]
                covariance = model.covariance_between(points, part.block.use.points(self._built))
                covariance /= np.sqrt(model.variance(model.predict(points)) + model.nugget)[:, None]
                own = (factors * covariance).reshape(-1, len(points), *self._shape).sum(3)
                by_model[id(model)] = by_model.get(id(model), 0) + own
        parts = np.concatenate([np.zeros((1, len(points), self._shape[0])), *by_model.values()])
        spreads = parts.std(2) + 1e-300
        strongest: Array = parts[spreads.argmax(0), np.arange(len(points))]
        slopes: Array = strongest * np.linalg.norm(spreads / spreads.max(0), axis=0)[:, None]
        return slopes


def knowledge_runs(search: Search) -> ScoredRuns:
    """Runs by the robust knowledge gradient (Le and Branke 2022).

    It ranks only designs that are likely to be feasible, and gives none if those are too few.
    """
    space, rng = search.space, search.rng
    near = scatter(np.tile(search.incumbent, (_DESIGNS // 3, 1)), _NEAREST, _FARTHEST, rng)
    known = [search.incumbent[None], search.candidates]
    designs = space.snap(np.concatenate([*known, near, cover(_DESIGNS, space.size, rng)]))
    if len(designs := designs[_worth_ranking(search, designs)]) < 4:
        return {}
    order = np.argsort(RobustMeans(search.response, designs).means, kind="stable")
    search.state.incumbent = designs[order[0]].tolist()
    mean = RobustMeans(search.response, designs[np.union1d(order[: _DESIGNS // 4], order[::3])])
    scenarios = search.problem.quadrature if len(search.problem.quadrature) else search.pool
    built = space.build(designs, scenarios[rng.integers(len(scenarios), size=len(designs))])
    runs = {}
    for name, inputs in search.problem.inputs.items():
        points = inputs.allowed(rng.permutation(inputs.from_built(built))[:_POINTS])
        scores = log_knowledge_gradient(mean.means, mean.slopes(name, points))
        best = points[np.argsort(-scores)[:4]]
        nearby = scatter(best.repeat(8, 0), 2 * _NEAREST, _FARTHEST, rng)
        points = inputs.allowed(np.concatenate([best, nearby]))
        runs[name] = points, log_knowledge_gradient(mean.means, mean.slopes(name, points))
    return runs


def _worth_ranking(search: Search, designs: Array) -> Array:
    keep = search.is_usable(designs)
    if search.quantities.constraints:
        values, errors, _ = screen(search, designs, search.pool)
        violations = search.quantities.violations
        log_chances = log_student_probability(-violations(values), violations(errors)).sum(0)
        keep &= log_chances > np.log(0.5)
    return keep

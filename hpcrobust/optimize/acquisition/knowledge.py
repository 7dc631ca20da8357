"""The knowledge gradient: how much one more run is expected to lower the least mean.

    KG(z) = min_x m(x) - E[ min_x (m(x) + s(x, z) N) ]

m(x) is the predicted mean cost of design x, and s(x, z) its change for each standard deviation of
the result of a run at z (Le and Branke 2022).
"""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.improvement import (
    log_normal_excess,
    log_student_probability,
    standardised,
)
from hpcrobust.optimize.acquisition.robust_mean import ClosedFormMean, SampledMean
from hpcrobust.optimize.acquisition.screening import screen
from hpcrobust.optimize.minimax.search import Options, Search
from hpcrobust.optimize.prediction.global_response import GlobalResponse
from hpcrobust.optimize.problem.sampling import cover, scatter

# How many designs are ranked. The closed form is cheaper for each than quadrature is.
_DESIGNS_IN_CLOSED_FORM, _DESIGNS_BY_QUADRATURE = 192, 64
_FEWEST_DESIGNS, _LIKELY_FEASIBLE = 4, 0.5
# The minimum is over the best few designs, and every third of the others.
_BEST_DESIGNS, _THINNING = 16, 3
# So many points are scored, and then neighbours of the best few.
_POINTS, _BEST_POINTS, _NEIGHBOURS = 96, 4, 8
_NEAREST_DESIGN, _NEAREST_POINT, _FARTHEST = 2e-3, 0.01, 0.3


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


def knowledge_options(search: Search, free: list[str], closed_form: bool) -> Options | None:
    """Runs scored by the robust knowledge gradient (Le and Branke 2022).

    It ranks only designs that are likely to be feasible, and gives None if those are too few.
    """
    space, rng = search.space, search.rng
    assert isinstance(search.response, GlobalResponse)
    kind = ClosedFormMean if closed_form else SampledMean
    size = _DESIGNS_IN_CLOSED_FORM if closed_form else _DESIGNS_BY_QUADRATURE
    near = scatter(np.tile(search.incumbent, (size // 3, 1)), _NEAREST_DESIGN, _FARTHEST, rng)
    known = [search.incumbent[None], search.candidates]
    designs = space.snap(np.concatenate([*known, near, cover(size, space.size, rng)]))
    designs = designs[_worth_ranking(search, designs)]
    if len(designs) < _FEWEST_DESIGNS:
        return None
    order = np.argsort(kind(search.response, designs).means, kind="stable")
    search.state.incumbent = designs[order[0]].tolist()
    mean = kind(search.response, designs[np.union1d(order[:_BEST_DESIGNS], order[::_THINNING])])

    scenarios = search.problem.quadrature if len(search.problem.quadrature) else search.pool
    built = space.build(designs, scenarios[rng.integers(len(scenarios), size=len(designs))])
    options = {}
    for name in free:
        inputs = search.problem.inputs[name]
        points = inputs.allowed(rng.permutation(inputs.from_built(built))[:_POINTS])
        scores = log_knowledge_gradient(mean.means, mean.slopes(name, points))
        best = points[np.argsort(-scores)[:_BEST_POINTS]]
        nearby = scatter(best.repeat(_NEIGHBOURS, 0), _NEAREST_POINT, _FARTHEST, rng)
        points = inputs.allowed(np.concatenate([best, nearby]))
        options[name] = points, log_knowledge_gradient(mean.means, mean.slopes(name, points))
    return options


def _worth_ranking(search: Search, designs: Array) -> Array:
    keep = search.is_usable(designs)
    if search.quantities.constraints:
        values, errors, _ = screen(search, designs, search.pool)
        violations = search.quantities.violations
        log_chances = log_student_probability(-violations(values), violations(errors)).sum(0)
        keep &= log_chances > np.log(_LIKELY_FEASIBLE)
    return keep

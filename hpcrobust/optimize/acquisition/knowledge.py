"""The knowledge gradient: how much one more run is expected to lower the least mean."""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.improvement import (
    log_hedged_chance,
    log_normal_excess,
    standardised,
)
from hpcrobust.optimize.acquisition.robust_mean import ClosedFormMean, SampledMean
from hpcrobust.optimize.acquisition.screening import screen
from hpcrobust.optimize.minimax.search import Options, Search
from hpcrobust.optimize.problem.sampling import cover, scatter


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
    kind, size = (ClosedFormMean, 192) if closed_form else (SampledMean, 64)
    near = scatter(np.tile(search.leader, (size // 3, 1)), 2e-3, 0.3, rng)
    known = [search.leader[None], search.recall("rivals", space.size)]
    designs = space.snap(np.concatenate([*known, near, cover(size, space.size, rng)]))
    designs = designs[_worth_ranking(search, designs)]
    if len(designs) < 4:
        return None
    order = np.argsort(kind(search.response, designs).means, kind="stable")
    search.memory["leader"] = designs[order[0]].tolist()
    mean = kind(search.response, designs[np.union1d(order[:16], order[::3])])

    nodes = search.problem.nodes if len(search.problem.nodes) else search.pool
    built = space.build(designs, nodes[rng.integers(len(nodes), size=len(designs))])
    options = {}
    for name in free:
        inputs = search.problem.inputs[name]
        points = inputs.allowed(rng.permutation(inputs.from_built(built))[:96])
        scores = log_knowledge_gradient(mean.means, mean.slopes(name, points))
        best = points[np.argsort(-scores)[:4]]
        points = inputs.allowed(np.concatenate([best, scatter(best.repeat(8, 0), 0.01, 0.3, rng)]))
        options[name] = points, log_knowledge_gradient(mean.means, mean.slopes(name, points))
    return options


def _worth_ranking(search: Search, designs: Array) -> Array:
    keep = search.is_usable(designs)
    if search.constrained:
        values, errors, _ = screen(search, designs, search.pool)
        keep &= log_hedged_chance(-values[1:], errors[1:]).sum(0) > np.log(0.5)
    return keep

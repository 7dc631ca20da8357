"""Runs that try other settings of the tuned variables. The rule is ours.

Other runs are made at the setting that the surrogates think best, and would never learn of a
better one. So in a few builds b that decide the incumbent's robust values, each quantity q scores

    score(b, t) = E[ max(q(b, t*) - q(b, t), 0) ] / spread_q · P(the other constraints hold at t)
"""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.improvement import (
    log_student_improvement,
    log_student_probability,
)
from hpcrobust.optimize.minimax.search import ScoredRuns, Search
from hpcrobust.optimize.minimax.tail_estimator import tail_estimator_of
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.problem.sampling import cover_to_bounds, scatter

# Builds for each average or tail, and settings for each build: half anywhere, and half near t*.
_BUILDS, _SETTINGS = 4, 48
_NEAREST, _FARTHEST = 5e-3, 0.3
# A constraint counts while it is within this share of its spread from its limit.
_NEAR_LIMIT = 0.05
# A gain below this share of the spread is not worth a run.
_LEAST_GAIN = 3e-4


def setting_runs(search: Search) -> ScoredRuns:
    """Runs with their log scores, which are -inf where nothing is to be gained."""
    space, quantities, rng = search.space, search.quantities, search.rng
    rows, scenarios = _deciding(search)
    built = search.response.builds_of(rows, *pair(search.incumbent[None], scenarios))
    present = search.response.mean_and_sd_of(built)[0][rows, np.arange(len(rows))]
    low, span = space.tuned_low, space.tuned_high - space.tuned_low
    rows, present, built = (part.repeat(_SETTINGS, 0) for part in (rows, present, built))
    near = scatter((built[:, space.tuned_columns] - low) / span, _NEAREST, _FARTHEST, rng)
    anywhere = cover_to_bounds(len(built), len(span), rng)
    is_near = rng.random((len(built), 1)) < 0.5
    built[:, space.tuned_columns] = low + span * np.where(is_near, near, anywhere).clip(0, 1)

    mean, sd = search.response.mean_and_sd_of(built)
    each, spreads = np.arange(len(rows)), search.formula_spreads[rows]
    scores = log_student_improvement(
        (present - mean[rows, each]) / spreads, sd[rows, each] / spreads
    )
    if not quantities.objective.is_yield:
        holds = log_student_probability(-mean, sd)
        holds[rows, each] = 0
        scores += quantities.violations(holds).sum(0)
    is_open = quantities.is_cost(rows) | (present > -_NEAR_LIMIT * spreads)
    scores = np.where(is_open & (scores > np.log(_LEAST_GAIN)), scores, -np.inf)
    runs = {}
    for name, inputs in search.problem.inputs.items():
        if (uses := np.flatnonzero((inputs.feeds >= space.tuned_columns.start).any(1))).size:
            points = inputs.from_built(built).reshape(-1, len(built), inputs.size)
            runs[name] = points[rng.choice(uses)], scores
    return runs


def _deciding(search: Search) -> tuple[Array, Array]:
    """Rows of quantities, and for each a scenario that has a say in it."""
    design, rows, scenarios = search.incumbent, list[int](), list[Array]()
    if searched := search.quantities.searched:
        pool = np.concatenate([search.active, search.pool])
        rows += searched
        scenarios += list(pool[search.response.grid(design[None], pool)[searched, 0].argmax(1)])
    for quantity in search.quantities:
        if quantity.measure.scenarios == "quadrature":
            rows += [quantity.row] * _BUILDS
            scenarios += list(search.rng.choice(search.problem.quadrature, _BUILDS))
    if tails := tail_estimator_of(search.estimators):
        found = tails.deciding(design, _BUILDS + len(tails.rows))
        rows += [tails.rows[i] for i in found.tails]
        scenarios += list(search.space.runnable(found.scenarios))
    return np.array(rows), np.array(scenarios)

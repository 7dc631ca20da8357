"""Polish a design on the surrogates by relaxation (Shimizu and Aiyoshi 1980).

Each round solves the min-max problem over a finite set U of active scenarios, in epigraph form:

    minimise over (x, t, s)   t + PENALTY s
    subject to   f(x, u) <= t   and   g_j(x, u) + 3 sd_j(x, u) <= s   for u in U,   s >= 0

An ascent over all scenarios then adds to U the worst cases that it missed.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.estimators import Terms
from hpcrobust.optimize.minimax.search import CLEARANCE, PENALTY, Search
from hpcrobust.optimize.minimax.worst_case import separate
from hpcrobust.optimize.prediction.response import pair

# The longest step of one round. Further away, the active scenarios are seldom the worst.
_LONGEST_STEP = 0.3
# A step into a region of failures is halved back, in effect, five times.
_STEPS_BACK = 33
# The walk on a grid: its most moves, its random diagonal steps, and how many it polishes.
_GRID_MOVES, _DIAGONAL_STEPS, _NEIGHBOURS_POLISHED = 6, 32, 2
_POINTS_FOR_NEIGHBOURS = 32


class Effort(NamedTuple):
    rounds: int
    iterations: int  # of SLSQP, in each round
    climbs: int  # steps of each ascent
    tolerance: float  # on the relaxation gap, as a share of the cost's spread
    relative_tolerance: float  # the same, as a share of the gain that the round predicted


QUICK = Effort(2, 15, 6, 1e-7, 1e-3)
THOROUGH = Effort(20, 60, 25, 1e-9, 0.0)


class Solution(NamedTuple):
    design: Array
    merit: float
    active: Array  # the scenarios that decide it


def polish(search: Search, start: Array, active: Array, effort: Effort) -> Solution:
    """The best allowed design near ``start`` that keeps clear of solver failures."""
    space = search.space
    solution = _relax(search, start, active, effort, np.ones(space.size, dtype=bool))
    if space.stepped.size:
        solution = _walk_on_grid(search, solution, effort)
    if search.meets_failures:
        path = space.snap(np.linspace(solution.design, start, _STEPS_BACK))
        usable = np.flatnonzero(search.is_usable(path))
        if usable.size and usable[0] > 0:
            return _examine(search, path[usable[0]], solution.active, effort)
    return solution


def _relax(search: Search, start: Array, active: Array, effort: Effort, free: Array) -> Solution:
    best = _examine(search, start, active, effort)
    active = best.active
    for _ in range(effort.rounds if free.any() else 0):
        design, bound = _solve_relaxed(search, best.design, active, effort, free)
        predicted_gain, step = best.merit - bound, np.abs(design - best.design).max()
        if predicted_gain < effort.tolerance:
            break
        trial = _examine(search, design, active, effort)
        active = trial.active
        if trial.merit < best.merit:
            best = trial
        tolerance = max(effort.tolerance, effort.relative_tolerance * predicted_gain)
        if best.merit - bound < tolerance and step < 0.99 * _LONGEST_STEP:
            break
    return best._replace(active=_prune(search, best.design, active))


def _examine(search: Search, design: Array, active: Array, effort: Effort) -> Solution:
    """A design's merit over the whole uncertainty set, with its worst cases made active."""
    values = np.empty(len(search.quantities))
    for estimator in search.estimators:
        values[estimator.rows], active = estimator.examine(
            design, active, search.pool, effort.climbs, search.standard_errors
        )
    return Solution(design, float(search.merit(values)), active)


def _solve_relaxed(
    search: Search, start: Array, active: Array, effort: Effort, free: Array
) -> tuple[Array, float]:
    """The best design over the active scenarios, by SLSQP, and its merit over those."""
    size = search.space.size
    seen: dict[bytes, Terms] = {}

    def terms(design: Array) -> Terms:
        if (key := design.tobytes()) not in seen:
            parts = [e.terms(design, active, search.standard_errors) for e in search.estimators]
            seen[key] = Terms(*(np.concatenate(part) for part in zip(*parts, strict=True)))
        return seen[key]

    rows = terms(start).rows
    is_cost = rows == search.quantities.objective.row
    # SLSQP fails on a goal with a weight as large as PENALTY, so the rows take half of it.
    weight = np.sqrt(PENALTY)
    factors = np.where(is_cost, 1.0, weight) / search.scales[rows]
    first = terms(start).values * factors
    offsets = np.where(is_cost, -first[is_cost].max(), 2 * weight * CLEARANCE)
    columns = np.stack([is_cost, ~is_cost], axis=1).astype(float)
    goal = np.append(np.zeros(size), [1.0, weight])
    radius = _LONGEST_STEP * free
    bounds = [*zip(np.maximum(start - radius, 0), np.minimum(start + radius, 1), strict=True)]
    minimize(
        lambda v: goal @ v,
        np.append(start, [0.0, (first + offsets)[~is_cost].max(initial=0)]),
        jac=lambda _: goal,
        method="SLSQP",
        bounds=[*bounds, (None, None), (0, None)],
        constraints={
            "type": "ineq",
            "fun": lambda v: columns @ v[size:] - terms(v[:size]).values * factors - offsets,
            "jac": lambda v: np.hstack([-terms(v[:size]).gradients * factors[:, None], columns]),
        },
        options={"maxiter": effort.iterations, "ftol": effort.tolerance / 10},
    )
    # SLSQP's last point need not be its best.
    table = np.array([each.values for each in seen.values()]) * factors
    excess = table[:, ~is_cost].max(1, initial=-np.inf) + weight * CLEARANCE
    merits = np.nan_to_num(table[:, is_cost].max(1) + weight * np.maximum(excess, 0), nan=np.inf)
    best = int(merits.argmin())
    return np.clip(np.frombuffer(list(seen)[best]), 0, 1), float(merits[best])


def _prune(search: Search, design: Array, active: Array) -> Array:
    """Keep the scenarios nearest to being a worst case, separate ones first."""
    rows = search.quantities.searched
    # An optimum in n variables rests on at most n + 1 scenarios. The rest are spares.
    limit = search.space.size + search.space.sources + 2 * len(rows) + 2
    if len(active) <= limit:
        return active
    values = search.response.mean(*pair(design[None], active))[rows]
    nearness = ((values - values.max(1, keepdims=True)) / search.scales[rows, None]).max(0)
    order = [*separate(active, nearness, limit - 3), *np.argsort(-nearness, kind="stable")]
    return active[list(dict.fromkeys(order))[:limit]]


def _walk_on_grid(search: Search, solution: Solution, effort: Effort) -> Solution:
    """Walk between neighbouring grid values, polishing the continuous variables at each."""
    space = search.space
    free = ~np.isin(np.arange(space.size), space.stepped)
    axes = np.eye(space.size)[space.stepped]
    steps = np.concatenate([axes, -axes, search.rng.integers(-1, 2, (_DIAGONAL_STEPS, space.size))])
    best = _relax(search, space.snap(solution.design), solution.active, effort, free)
    for _ in range(min(effort.rounds, _GRID_MOVES)):
        neighbours = np.unique(space.snap(np.tile(best.design, (len(steps), 1)), steps), axis=0)
        neighbours = neighbours[np.abs(neighbours - best.design).max(1) > 1e-12]
        if not len(neighbours):
            break
        merits = search.merit(search.estimate(neighbours, best.active, _POINTS_FOR_NEIGHBOURS))
        tried = neighbours[np.argsort(merits)[:_NEIGHBOURS_POLISHED]]
        polished = (_relax(search, design, best.active, effort, free) for design in tried)
        candidate = min(polished, key=lambda solution: solution.merit)
        if candidate.merit >= best.merit:
            break
        best = candidate
    return best

"""Polish a design on the surrogates by relaxation (Shimizu and Aiyoshi 1980).

Each round solves the min-max problem over a finite set U of active scenarios, in epigraph form:

    minimise over (x, t, s)   t + penalty · s
    subject to   f(x, u) <= t   and   g_j(x, u) + 3 sd_j(x, u) <= s   for u in U,   s >= 0

An ascent over all scenarios then adds to U the worst cases that it missed.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.estimators import Terms
from hpcrobust.optimize.minimax.search import CLEARANCE, Search

# The longest step of one round. Further away, the active scenarios are seldom the worst.
_LONGEST_STEP = 0.3
# Terms that were near the worst at so many earlier designs stay in the relaxed problem.
_DESIGNS_REMEMBERED = 3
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
    backtracks: bool = False  # whether a step that fails halves the next


QUICK = Effort(2, 15, 6, 1e-7, 1e-3)
THOROUGH = Effort(20, 60, 25, 1e-9, 0.0)
# On local surrogates, pieces and scenarios change places more often, and rounding is coarser.
LOCAL_QUICK = Effort(3, 15, 5, 1e-5, 0.2, backtracks=True)
LOCAL_THOROUGH = Effort(8, 40, 12, 1e-7, 0.0, backtracks=True)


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
    active, tried, radius = best.active, list[Array](), _LONGEST_STEP * free
    for _ in range(effort.rounds if free.any() else 0):
        design, bound = _solve_relaxed(search, [best.design, *tried], active, effort, radius)
        predicted_gain, step = best.merit - bound, np.abs(design - best.design).max()
        if predicted_gain < effort.tolerance:
            break
        trial = _examine(search, design, active, effort)
        active = trial.active
        if trial.merit < best.merit:
            best, trial = trial, best
        elif effort.backtracks:
            radius = np.minimum(radius, step / 2)
        tried = [trial.design, *tried][:_DESIGNS_REMEMBERED]
        tolerance = max(effort.tolerance, effort.relative_tolerance * predicted_gain)
        if best.merit - bound < tolerance and step < 0.99 * _LONGEST_STEP:
            break
    for estimator in search.estimators:
        active = estimator.prune(best.design, active)
    return best._replace(active=active)


def _examine(search: Search, design: Array, active: Array, effort: Effort) -> Solution:
    """A design's merit over the whole uncertainty set, with its worst cases made active."""
    values = np.empty(len(search.quantities))
    for estimator in search.estimators:
        values[estimator.rows], active = estimator.examine(
            design, active, search.pool, effort.climbs
        )
    return Solution(design, float(search.merit(values)), active)


def _solve_relaxed(
    search: Search, near: list[Array], active: Array, effort: Effort, radius: Array
) -> tuple[Array, float]:
    """The best design over the active scenarios, by SLSQP from ``near[0]``, and its merit there."""
    size, start = search.space.size, near[0]
    seen: dict[bytes, Terms] = {}
    functions = [estimator.terms_near(near, active) for estimator in search.estimators]

    def terms(design: Array) -> Terms:
        if (key := design.tobytes()) not in seen:
            parts = [function(design) for function in functions]
            seen[key] = Terms(*(np.concatenate(part) for part in zip(*parts, strict=True)))
        return seen[key]

    rows = terms(start).rows
    is_cost = rows == search.quantities.objective.row
    # SLSQP fails on a goal with a weight as large as the penalty, so the rows take half of it.
    weight = np.sqrt(search.settings.penalty)
    factors = np.where(is_cost, 1.0, weight) / search.scales[rows]
    first = terms(start).values * factors
    offsets = np.where(is_cost, -first[is_cost].max(), 2 * weight * CLEARANCE)
    columns = np.stack([is_cost, ~is_cost], axis=1).astype(float)
    goal = np.append(np.zeros(size), [1.0, weight])
    low, high = np.minimum(search.low, start), np.maximum(search.high, start)
    bounds = [*zip(np.maximum(start - radius, low), np.minimum(start + radius, high), strict=True)]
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

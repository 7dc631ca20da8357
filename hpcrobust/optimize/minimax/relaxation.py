"""Polish a design on the surrogates by relaxation (Shimizu and Aiyoshi 1980).

SLSQP minimises the worst case over a few active scenarios; an ascent then adds those it missed.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.search import CLEARANCE, PENALTY, Search
from hpcrobust.optimize.minimax.worst_case import find_peaks, mirrored, separate
from hpcrobust.optimize.prediction.response import pair

_TRUST_RADIUS = 0.3


class Effort(NamedTuple):
    rounds: int
    iterations: int  # of SLSQP, in each round
    climbs: int  # steps of each ascent
    tolerance: float  # as a share of the cost's spread


QUICK = Effort(2, 15, 6, 1e-7)
THOROUGH = Effort(20, 60, 25, 1e-9)


class Solution(NamedTuple):
    design: Array
    merit: float
    active: Array  # the scenarios that decide it


def polish(search: Search, start: Array, active: Array, effort: Effort) -> Solution:
    """The best allowed design near ``start`` that keeps clear of solver failures."""
    space = search.space
    solution = _relax(search, start, active, effort, np.ones(space.size, dtype=bool))
    if space.stepped.size:
        solution = _settle_on_grid(search, solution, effort)
    if search.meets_failures:
        path = space.snap(np.linspace(solution.design, start, 33))
        usable = np.flatnonzero(search.is_usable(path))
        if usable.size and usable[0] > 0:
            return _examine(search, path[usable[0]], solution.active, effort)
    return solution


def _relax(search: Search, start: Array, active: Array, effort: Effort, free: Array) -> Solution:
    best = _examine(search, start, active, effort)
    active = best.active
    for _ in range(effort.rounds if free.any() else 0):
        design, bound = _solve_relaxed(search, best.design, active, effort, free)
        promise, step = best.merit - bound, np.abs(design - best.design).max()
        if promise < effort.tolerance:
            break
        trial = _examine(search, design, active, effort)
        active = trial.active
        if trial.merit < best.merit:
            best = trial
        if best.merit - bound < max(effort.tolerance, 1e-3 * promise * (effort is QUICK)) and (
            step < 0.99 * _TRUST_RADIUS
        ):
            break
    return best._replace(active=_prune(search, best.design, active))


def _examine(search: Search, design: Array, active: Array, effort: Effort) -> Solution:
    """A design's merit over the whole uncertainty set, with its worst cases made active."""
    problem, response, caution = search.problem, search.response, search.caution
    values = np.empty(len(problem.risks))
    if problem.averaged:
        values[problem.averaged] = _averaged(search, design)[0]
    if problem.worst:
        pool = np.concatenate([active, mirrored(active[:2]), search.pool])
        starts = min(2 + search.space.sources, 8, len(search.pool))
        peaks = find_peaks(response, design, pool, starts, effort.climbs, caution)
        values[problem.worst] = peaks.values.max(1)
        order = np.argsort(-peaks.values, axis=1)[..., None]
        found = np.concatenate(np.take_along_axis(peaks.scenarios, order, 1).swapaxes(0, 1))
        joined = np.concatenate([found, active])
        close = np.abs(joined[:, None] - joined).max(2, initial=0) < 1e-5
        active = joined[~np.tril(close, -1).any(1)]
    return Solution(design, float(search.merit(values)), active)


def _averaged(search: Search, design: Array) -> tuple[Array, Array]:
    """Means and quantiles over the quadrature nodes, with their gradients."""
    problem = search.problem
    values, gradients, _ = search.response.gradients(
        *pair(design[None], problem.nodes), search.caution
    )
    weights = np.array([problem.risks[q].weights(values[q]) for q in problem.averaged])
    gradient = np.einsum("qs,qsd->qd", weights, gradients[problem.averaged])
    return np.vecdot(weights, values[problem.averaged]), gradient


def _solve_relaxed(
    search: Search, start: Array, active: Array, effort: Effort, free: Array
) -> tuple[Array, float]:
    """Minimise over (design, level, slack): cost <= level and violations <= slack on each row."""
    problem, size = search.problem, search.space.size
    quantity = np.array([*np.repeat(problem.worst, len(active)), *problem.averaged], dtype=int)
    scales, is_cost = search.scales[quantity], quantity == 0
    # SLSQP reports failure on rows as unlike as the cost and a heavy penalty, so they share it.
    weight = np.sqrt(PENALTY)
    factors = np.where(is_cost, 1.0, weight) / scales
    seen: dict[bytes, tuple[Array, Array]] = {}

    def rows(design: Array) -> tuple[Array, Array]:
        if (key := design.tobytes()) not in seen:
            parts = []
            if problem.worst:
                found = search.response.gradients(*pair(design[None], active), search.caution)
                values, gradients = found.values[problem.worst], found.by_design[problem.worst]
                parts.append((values.ravel(), gradients.reshape(-1, size)))
            if problem.averaged:
                parts.append(_averaged(search, design))
            values, gradients = (np.concatenate(part) for part in zip(*parts, strict=True))
            seen[key] = values * factors, gradients * factors[:, None]
        return seen[key]

    first = rows(start)[0]
    origin = first[is_cost].max()
    offsets = np.where(is_cost, -origin, 2 * weight * CLEARANCE)
    columns = np.stack([is_cost, ~is_cost], axis=1).astype(float)
    goal = np.append(np.zeros(size), [1.0, weight])
    radius = _TRUST_RADIUS * free
    bounds = [*zip(np.maximum(start - radius, 0), np.minimum(start + radius, 1), strict=True)]
    minimize(
        lambda v: goal @ v,
        np.append(start, [0.0, (first + offsets)[~is_cost].max(initial=0)]),
        jac=lambda _: goal,
        method="SLSQP",
        bounds=[*bounds, (None, None), (0, None)],
        constraints={
            "type": "ineq",
            "fun": lambda v: columns @ v[size:] - rows(v[:size])[0] - offsets,
            "jac": lambda v: np.concatenate([-rows(v[:size])[1], columns], axis=1),
        },
        options={"maxiter": effort.iterations, "ftol": effort.tolerance / 10},
    )
    # SLSQP's last point need not be its best.
    table = np.array([values for values, _ in seen.values()])
    excess = table[:, ~is_cost].max(1, initial=-np.inf) + weight * CLEARANCE
    merits = np.nan_to_num(table[:, is_cost].max(1) + weight * np.maximum(excess, 0), nan=np.inf)
    best = int(merits.argmin())
    return np.clip(np.frombuffer(list(seen)[best]), 0, 1), float(merits[best])


def _prune(search: Search, design: Array, active: Array) -> Array:
    """Keep the scenarios nearest to being a worst case, separate ones first."""
    limit = search.space.size + search.space.sources + 2 * len(search.problem.worst) + 2
    if len(active) <= limit:
        return active
    worst = search.problem.worst
    values = search.response.mean(*pair(design[None], active))[worst]
    nearness = ((values - values.max(1, keepdims=True)) / search.scales[worst, None]).max(0)
    order = [*separate(active, nearness, limit - 3), *np.argsort(-nearness, kind="stable")]
    return active[list(dict.fromkeys(order))[:limit]]


def _settle_on_grid(search: Search, solution: Solution, effort: Effort) -> Solution:
    """Walk between neighbouring grid values, polishing the continuous variables at each."""
    space = search.space
    free = ~np.isin(np.arange(space.size), space.stepped)
    axes = np.eye(space.size)[space.stepped]
    steps = np.concatenate([axes, -axes, search.rng.integers(-1, 2, (32, space.size))])
    best = _relax(search, space.snap(solution.design), solution.active, effort, free)
    for _ in range(min(effort.rounds, 6)):
        neighbours = np.unique(space.snap(np.tile(best.design, (len(steps), 1)), steps), axis=0)
        neighbours = neighbours[np.abs(neighbours - best.design).max(1) > 1e-12]
        if not len(neighbours):
            break
        merits = search.merit(rough_values(search, neighbours, best.active))
        tried = neighbours[np.argsort(merits)[:2]]
        rival = min((_relax(search, x, best.active, effort, free) for x in tried), key=_merit)
        if rival.merit >= best.merit:
            break
        best = rival
    return best


def _merit(solution: Solution) -> float:
    return solution.merit


def rough_values(search: Search, designs: Array, scenarios: Array, nodes: int = 32) -> Array:
    """Robust values (quantities, m) over the given scenarios and the first few nodes."""
    problem = search.problem
    values = np.empty((len(problem.risks), len(designs)))
    if problem.worst:
        values[problem.worst] = search.response.grid(designs, scenarios)[problem.worst].max(2)
    if problem.averaged:
        grid = search.response.grid(designs, problem.nodes[:nodes])
        values[problem.averaged] = [problem.risks[q](grid[q]) for q in problem.averaged]
    return values

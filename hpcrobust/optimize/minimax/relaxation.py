"""Polish a design on the surrogates by relaxation (Shimizu and Aiyoshi 1980).

Each round solves the min-max problem over a finite set U of active scenarios, in epigraph form:

    minimise over (x, t, s)   t + penalty · s
    subject to   f(x, u) <= t   and   g_j(x, u) + 3 sd_j(x, u) <= s   for u in U,   s >= 0

An ascent over all scenarios then adds to U the worst cases that it missed. A solver's rules are
further constraints on x, which no penalty buys off.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.catalogue import best_combinations, other_texts
from hpcrobust.optimize.minimax.estimators import Terms
from hpcrobust.optimize.minimax.restoration import restore_feasibility
from hpcrobust.optimize.minimax.search import CLEARANCE, PENALTY, Search

# The longest step of one round. Further away, the active scenarios are seldom the worst.
_LONGEST_STEP = 0.3
# Terms that were near the worst at so many earlier designs stay in the relaxed problem.
_DESIGNS_REMEMBERED = 3
# A step into a region of failures is halved back, in effect, five times.
_STEPS_BACK = 33
# The walk on a grid: its most moves, its random diagonal steps, and how many it polishes.
_GRID_MOVES, _DIAGONAL_STEPS, _NEIGHBOURS_POLISHED = 6, 32, 2
_POINTS_FOR_NEIGHBOURS = 32
# Another text is polished thoroughly if a quick polish brings it within this of the best merit.
_CLOSE_MERIT = 0.05


class Effort(NamedTuple):
    rounds: int
    iterations: int  # of SLSQP, in each round
    climbs: int  # steps of each ascent
    tolerance: float  # on the relaxation gap, as a share of the cost's spread
    relative_tolerance: float  # the same, as a share of the gain that the round predicted
    catalogue_rounds: int = 1  # of the search among listed values and texts
    generations: int = 2  # of evolution, in each of those
    texts: int = 2  # other texts that are polished, in each of those


QUICK = Effort(3, 15, 5, 1e-6, 0.1)
# A local step is judged by its run, and need not be exact.
STEP = Effort(3, 15, 5, 1e-5, 0.2)
THOROUGH = Effort(14, 50, 16, 1e-9, 0.0, catalogue_rounds=4, generations=8, texts=12)


class Solution(NamedTuple):
    design: Array
    merit: float
    active: Array  # the scenarios that decide it


def polish(search: Search, start: Array, active: Array, effort: Effort) -> Solution:
    """The best allowed design near ``start`` that keeps clear of solver failures."""
    space = search.space
    solution = _polish_numbers(search, start, active, effort)
    if space.texts.size and space.is_ordered.any():
        solution = _try_other_texts(search, solution, effort)
    if search.meets_failures:
        path = space.snap(np.linspace(solution.design, start, _STEPS_BACK))
        usable = np.flatnonzero(search.is_usable(path))
        if usable.size and usable[0] > 0:
            return _examine(search, path[usable[0]], solution.active, effort)
    return solution


def _polish_numbers(search: Search, start: Array, active: Array, effort: Effort) -> Solution:
    """Take all numbers as continuous, and then search the allowed values from that optimum."""
    space = search.space
    solution = _relax(search, start, active, effort, space.is_ordered)
    if space.listed.size or (space.texts.size and not space.is_continuous.any()):
        return _search_catalogue(search, solution, start, effort)
    return _walk_on_grid(search, solution, effort) if space.stepped.size else solution


def _search_catalogue(search: Search, relaxed: Solution, start: Array, effort: Effort) -> Solution:
    """The best combinations are ranked on a few scenarios, so several get a closer look. What that
    adds to the active scenarios serves the next round."""
    space, active, best = search.space, relaxed.active, None
    known = space.snap(np.array([relaxed.design, start]))
    looked_at: list[bytes] = []
    for _ in range(effort.catalogue_rounds):
        known = best_combinations(search, known, active, effort.generations)
        for design in known[:_NEIGHBOURS_POLISHED]:
            if design.tobytes() not in looked_at:
                looked_at.append(design.tobytes())
                solution = _relax(search, design, active, effort, space.is_continuous)
                active = solution.active
                best = solution if best is None or solution.merit < best.merit else best
        assert best is not None
        known = np.concatenate([best.design[None], known])
    assert best is not None
    return best


def _try_other_texts(search: Search, best: Solution, effort: Effort) -> Solution:
    """Another text may want quite other numbers, so each is judged only after a polish."""
    for _ in range(effort.catalogue_rounds):
        designs = other_texts(search, best.design)
        merits = search.merit(search.estimate(designs, best.active, _POINTS_FOR_NEIGHBOURS))
        # After the most promising come others at random, so that all get a turn in time.
        first, *rest = np.argsort(merits)
        tried = designs[[first, *search.rng.permutation(rest)][: effort.texts]]
        rival = min(
            (_polish_numbers(search, design, best.active, QUICK) for design in tried),
            key=lambda solution: solution.merit,
        )
        if effort.catalogue_rounds > 1 and rival.merit < best.merit + _CLOSE_MERIT:
            rival = _polish_numbers(search, rival.design, rival.active, effort)
        if not rival.merit < best.merit:
            break
        best = rival
    return best


def _relax(search: Search, start: Array, active: Array, effort: Effort, free: Array) -> Solution:
    if _is_rough(search):
        effort = effort._replace(tolerance=max(effort.tolerance, STEP.tolerance))
    best = _examine(search, start, active, effort)
    active, tried, radius = best.active, list[Array](), _LONGEST_STEP * free
    for _ in range(effort.rounds if free.any() else 0):
        design, bound = _solve_relaxed(search, [best.design, *tried], active, effort, radius)
        predicted_gain, step = best.merit - bound, np.abs(design - best.design).max()
        if predicted_gain < effort.tolerance:
            break
        if rules := search.space.rules:
            design = rules.mended(design, free)
            if rules.broken(design[None]).any():
                break
        trial = _examine(search, design, active, effort)
        active = trial.active
        if trial.merit < best.merit:
            best, trial = trial, best
        else:
            radius = np.minimum(radius, step / 2)
        tried = [trial.design, *tried][:_DESIGNS_REMEMBERED]
        tolerance = max(effort.tolerance, effort.relative_tolerance * predicted_gain)
        if best.merit - bound < tolerance and step < 0.99 * _LONGEST_STEP:
            break
    for estimator in search.estimators:
        active = estimator.prune(best.design, active)
    return best._replace(active=active)


def _is_rough(search: Search) -> bool:
    """Sampled tails and tuned builds are slightly rough, so no polish of them can be exact."""
    return bool(search.quantities.tails) or search.space.is_tuned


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
    size, start, rules = search.space.size, near[0], search.space.rules
    seen: dict[bytes, Terms] = {}
    functions = [estimator.terms_near(near, active) for estimator in search.estimators]

    def terms(design: Array) -> Terms:
        if (key := design.tobytes()) not in seen:
            parts = [function(design) for function in functions]
            seen[key] = Terms(*(np.concatenate(part) for part in zip(*parts, strict=True)))
        return seen[key]

    rows = terms(start).rows
    is_cost = search.quantities.is_cost(rows)
    # SLSQP fails on a goal with a weight as large as the penalty, so the rows take half of it.
    weight = np.sqrt(search.settings.penalty)
    factors = np.where(is_cost, 1.0, weight) / search.scales[rows]
    first = terms(start).values * factors
    offsets = np.where(is_cost, -first[is_cost].max(), 2 * weight * CLEARANCE)
    columns = np.stack([is_cost, ~is_cost], axis=1).astype(float)
    goal = np.append(np.zeros(size), [1.0, weight])
    low, high = np.minimum(search.low, start), np.maximum(search.high, start)
    bounds = [*zip(np.maximum(start - radius, low), np.minimum(start + radius, high), strict=True)]
    epigraph = {
        "type": "ineq",
        "fun": lambda v: columns @ v[size:] - terms(v[:size]).values * factors - offsets,
        "jac": lambda v: np.hstack([-terms(v[:size]).gradients * factors[:, None], columns]),
    }
    is_rough, iterates = _is_rough(search), [start]

    def stop_when_spent(iterate: Array) -> None:
        iterates.append(iterate[:size].copy())
        if len(seen) > min(effort.iterations, 2 * STEP.iterations):
            raise StopIteration

    # The line search would spend ten evaluations on each step that roughness spoils. So there it is
    # the evaluations that are limited.
    with suppress(StopIteration):
        minimize(
            lambda v: goal @ v,
            np.append(start, [0.0, (first + offsets)[~is_cost].max(initial=0)]),
            jac=lambda _: goal,
            method="SLSQP",
            bounds=[*bounds, (None, None), (0, None)],
            constraints=[epigraph, *([rules.as_constraint(extra=2)] if rules else [])],
            options={"maxiter": effort.iterations, "ftol": effort.tolerance / 10},
            callback=stop_when_spent if is_rough else None,
        )
    if is_rough:
        restore_feasibility(terms, iterates[-1], factors * ~is_cost, offsets, np.array(bounds))
    # SLSQP's last point need not be its best.
    table = np.array([each.values for each in seen.values()]) * factors
    excess = table[:, ~is_cost].max(1, initial=-np.inf) + weight * CLEARANCE
    merits = np.nan_to_num(table[:, is_cost].max(1) + weight * np.maximum(excess, 0), nan=np.inf)
    if rules:
        merits += PENALTY * rules.breach(np.array([np.frombuffer(key) for key in seen]))
    best = int(merits.argmin())
    return np.clip(np.frombuffer(list(seen)[best]), 0, 1), float(merits[best])


def _walk_on_grid(search: Search, solution: Solution, effort: Effort) -> Solution:
    """Walk between neighbouring grid values, polishing the continuous variables at each."""
    space = search.space
    free, axes = space.is_continuous, np.eye(space.size)[space.stepped]
    diagonals = search.rng.integers(-1, 2, (_DIAGONAL_STEPS, space.size)) * space.is_ordered
    steps = np.concatenate([axes, -axes, diagonals])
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

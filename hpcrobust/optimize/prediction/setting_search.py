"""Minimise a kinked function of a few settings, for many builds at once. The method is ours.

The function is a cheap merit of smooth pieces, and it is the pieces that cost time. So they are
evaluated on a coarse grid, which picks the valley, and then on ever smaller stencils. Each stencil
gives every piece a quadratic, and a pattern search on those finds the kinks for next to nothing.

Settings lie in the unit cube. There are m builds, k settings, p pieces and s points for each build.
"""

from collections.abc import Callable
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.sampling import sobol

# A search ends on a stencil no wider than this, once its step stays inside it.
_LAST_RADIUS = 0.02
# A step may leave its stencil by this factor.
_REACH = 2.0
# Pattern searches end at these widths: on the way, and on the last stencil.
_ROUGHLY, _PRECISELY = 5e-3, 2e-4
_MOST_ROUNDS = 8

# The pieces (m, p, s) of these builds, at settings (m, s, k).
Evaluate = Callable[[Array, Array], Array]
# The merits (m, s) of such pieces.
Merit = Callable[[Array], Array]


class _Plan(NamedTuple):
    stencil: Array  # (terms, k): as many points as a quadratic has terms, the centre first
    fit: Array  # (terms, terms): from values on the stencil to coefficients
    patterns: list[Array]  # each (s, k), the centre first
    zoom: float  # by which each pattern is smaller than the last
    shrinking: float  # the same for stencils


def best_settings(evaluate: Evaluate, merit: Merit, count: int, size: int, nodes: int) -> Array:
    """The settings (m, k) for ``count`` builds, from a grid of ``nodes`` along each."""
    plan, rows = _plan(size), np.arange(count)
    grid = np.indices((nodes,) * size).reshape(size, -1).T
    values = evaluate(rows, np.broadcast_to(grid / (nodes - 1), (count, *grid.shape)))
    best = grid[merit(values).argmin(1)]
    # The first stencil is part of the grid.
    middle, radius = best.clip(1, nodes - 2), 1 / (nodes - 1)
    places = (middle[:, None] + plan.stencil.astype(int)) @ nodes ** np.arange(size)[::-1]
    values = np.take_along_axis(values, places[:, None], 2)
    radii = np.full((count, 1), radius)
    settings = _descend(plan, merit, values, middle * radius, best * radius, radii, 1.0, _ROUGHLY)
    radii *= plan.shrinking
    for _ in range(_MOST_ROUNDS):
        start, own = settings[rows], radii[rows]
        centres = start.clip(own, 1 - own)
        values = evaluate(rows, centres[:, None] + own[:, None] * plan.stencil)
        width = _PRECISELY if own.min() <= _LAST_RADIUS else _ROUGHLY
        settings[rows] = _descend(plan, merit, values, centres, start, own, _REACH, width)
        has_left = np.abs(settings[rows] - start).max(1, keepdims=True) > own
        radii[rows] = np.where(has_left, own, own * plan.shrinking)
        if not (rows := rows[(has_left | (own > _LAST_RADIUS))[:, 0]]).size:
            break
    return settings


def _descend(
    plan: _Plan,
    merit: Merit,
    values: Array,
    centres: Array,
    start: Array,
    radii: Array,
    reach: float,
    last_width: float,
) -> Array:
    """The best settings near ``start``, on the quadratics through a stencil's ``values``."""
    coefficients, each = values @ plan.fit, np.arange(len(values))
    best, width = start, reach * radii[:, None]
    for pattern in plan.patterns:
        trials = (best[:, None] + width * pattern).clip(0, 1)
        terms = _terms((trials - centres[:, None]) / radii[:, None])
        best, width = trials[each, merit(coefficients @ terms).argmin(1)], width * plan.zoom
        if width.max() < last_width:
            break
    return best


def _terms(points: Array) -> Array:
    """The terms of a quadratic (..., terms, s), at points (..., s, k)."""
    size = points.shape[-1]
    terms = np.ones((*points.shape[:-2], (size + 1) * (size + 2) // 2, points.shape[-2]))
    terms[..., 1 : 1 + size, :] = points.swapaxes(-1, -2)
    pairs = (pair for pair in product(range(1, 1 + size), repeat=2) if pair[0] <= pair[1])
    for row, (i, j) in enumerate(pairs, 1 + size):
        np.multiply(terms[..., i, :], terms[..., j, :], out=terms[..., row, :])
    return terms


@cache
def _plan(size: int) -> _Plan:
    axes = np.eye(size)
    stencil = np.vstack([0 * axes[0], axes, -axes, *(a + b for a, b in combinations(axes, 2))])
    fit = np.linalg.inv(_terms(stencil))
    if size == 1:
        line = np.array(sorted(np.linspace(-1, 1, 33), key=abs))[:, None]
        return _Plan(stencil, fit, [line] * 4, 1 / 16, 1 / 8)
    # Each pattern has other directions, since only a few lead down along a kink.
    halves = np.split(2 * sobol(16 * 6 * size, size) - 1, 16)
    return _Plan(
        stencil, fit, [np.vstack([stencil[: 1 + 2 * size], h, -h]) for h in halves], 0.6, 1 / 4
    )

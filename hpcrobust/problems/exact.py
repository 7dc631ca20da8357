"""Robust values from a cheap solver, by exhaustive search and by quadrature.

This scores the optimizer, so it shares no code with it. A point of the cube [-1, 1]^n stands for
one scenario: a coordinate per design variable with an error, then one per uncertain variable.
"""

import itertools
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy.stats import qmc

from hpcrobust.arrays import Array
from hpcrobust.study import Study
from hpcrobust.study.formula import Formula

# With few sources and no arrays, a worst case is sought at every corner and at 2**_SAMPLE_LOG2
# Sobol points, and then by compass search from the best of them. More miss fewer peaks, slowly.
_MOST_FOR_ALL_CORNERS = 12
_SAMPLE_LOG2, _STARTS, _MOST_STEPS = 13, 24, 2000
_FIRST_STRIDE, _FINEST_STRIDE = 0.05, 1e-11
# The starts lie this far apart for each source, up to a limit, so as to reach different peaks.
_APART_PER_SOURCE, _FARTHEST_APART = 0.1, 0.7
# Otherwise each smooth piece gets a coordinate search from the best of a smaller sample. A stride
# of 2 reaches the opposite end of a source.
_POOL_LOG2, _STARTS_PER_PIECE = 9, 3
_STRIDES = (2, 2, 1, 0.5, 0.25, 0.12, 0.06, 0.03, 0.015)
# Quadrature points for a uniform error, and for a normal one by the number of variables.
_LEGENDRE_POINTS = 64
_POINTS_PER_SD = {1: 16, 2: 6, 3: 3}
_NORMAL_REACH = 7  # standard deviations


class Exact:
    """The true objective and constraints of a study, given a function for all its outputs."""

    def __init__(
        self, study: Study, outputs: Callable[[Mapping[str, Any]], Mapping[str, Any]]
    ) -> None:
        self.study = study
        self.outputs = outputs
        self.erring = [name for name, variable in study.design.items() if variable.error]
        self.dimension = len(self.erring) + len(study.uncertain)

    def value(self, design: Mapping[str, float]) -> float:
        """The objective under the study's measure."""
        objective = self.study.objective
        if objective.measure == "expected":
            return self._mean(objective.formula, design)
        return objective.sign * self.worst(objective.formula, design, objective.sign)[0]

    def violations(self, design: Mapping[str, float]) -> list[float]:
        """Each constraint's largest violation."""
        return [self.worst(c.violation, design)[0] for c in self.study.objective.constraints]

    def worst(
        self, formula: Formula, design: Mapping[str, float], sign: float = 1.0
    ) -> tuple[float, Array]:
        """The largest value of ``sign * formula``, and the scenario that gives it."""

        def height(scenarios: Array) -> Any:
            values = self.response(formula, self.as_built(design, scenarios))
            if formula.size:
                return np.reshape(sign * values, (formula.size, -1)).max(0)
            return np.broadcast_to(sign * values, len(scenarios))

        if self.study.objective.measure == "nominal" or not self.dimension:
            centre = np.zeros((1, self.dimension))
            return float(height(centre)[0]), centre[0]
        if self.dimension > _MOST_FOR_ALL_CORNERS or any(self.study.shapes.values()):
            heights, scenarios = self.worst_of_pieces(formula, design, sign)
            return float(heights.max()), scenarios[heights.argmax()]
        return _maximize(height, self.dimension)

    def pieces(self, formula: Formula, built: Mapping[str, Any], sign: float = 1.0) -> Array:
        """The smooth pieces of ``sign * formula``, shape (pieces, builds)."""
        return formula.pieces(sign)({**built, **self.outputs(built)})

    def worst_of_pieces(
        self, formula: Formula, design: Mapping[str, float], sign: float = 1.0
    ) -> tuple[Array, Array]:
        """Each piece's largest value and its scenario, by a line search on each coordinate in
        turn, from the best few of many scenarios."""

        def heights(scenarios: Array) -> Array:
            built = self.as_built(design, scenarios)
            full = {name: np.broadcast_to(value, len(scenarios)) for name, value in built.items()}
            return self.pieces(formula, full, sign)

        spread = 2 * qmc.Sobol(self.dimension, rng=0).random_base2(_POOL_LOG2) - 1
        pool = np.concatenate([spread, np.sign(spread)])
        table = heights(pool)
        starts = np.argsort(-table, axis=1)[:, :_STARTS_PER_PIECE]
        points, own = pool[starts.ravel()], np.arange(len(table)).repeat(_STARTS_PER_PIECE)
        each = np.arange(len(own))
        for stride in _STRIDES:
            for axis in range(self.dimension):
                tried = np.repeat(points[None], 3, axis=0)
                tried[..., axis] = (points[:, axis] + stride * np.c_[[0, -1, 1]]).clip(-1, 1)
                seen = heights(np.concatenate(tried)).reshape(len(table), 3, -1)[own, :, each]
                points = tried[seen.argmax(1), each]
        best = seen.max(1).reshape(len(table), -1).argmax(1) + each[::_STARTS_PER_PIECE]
        return seen.max(1)[best], points[best]

    def response(self, formula: Formula, built: Mapping[str, Any]) -> Array:
        """A formula at values as built."""
        known = {**self.study.numeric_constants, **built}
        return np.asarray(formula({**known, **self.outputs(known)}), dtype=float)

    def as_built(self, design: Mapping[str, Any], scenarios: Array) -> dict[str, Any]:
        """Every variable in each scenario. Design values broadcast against the scenarios."""
        errors, others = np.split(scenarios, [len(self.erring)], axis=1)
        if self.study.objective.tolerances == "ball":
            # Shrink each ray from the centre so that the cube's surface lands on the sphere.
            lengths = np.maximum(np.linalg.norm(errors, axis=1, keepdims=True), 1e-300)
            errors = errors * np.abs(errors).max(axis=1, keepdims=True) / lengths
        built = dict(design)
        for name, error in zip(self.erring, errors.T, strict=True):
            built[name] = design[name] + self._error_size(name, design) * error
        for (name, variable), place in zip(self.study.uncertain.items(), others.T, strict=True):
            built[name] = variable.nominal + variable.spread * place
            for moved, gain in variable.shifts.items():
                built[moved] = built[moved] + gain * built[name]
        return built

    def _error_size(self, name: str, design: Mapping[str, float]) -> float:
        error = self.study.design[name].error
        return error.at(design[name]) if error else 0.0

    def _mean(self, formula: Formula, design: Mapping[str, float]) -> float:
        """The mean over independent errors on the design, by a product rule."""
        points, weights = zip(*(self._rule(name, design) for name in self.erring), strict=True)
        grid = dict(zip(self.erring, np.ix_(*points), strict=True))
        values = self.response(formula, {**design, **grid})
        for weight in reversed(weights):
            values = values @ weight / weight.sum()
        return float(values)

    def _rule(self, name: str, design: Mapping[str, float]) -> tuple[Array, Array]:
        variable, centre = self.study.design[name], design[name]
        size = self._error_size(name, design)
        if variable.sd:
            # Equal spacing converges as fast as Gauss-Hermite on smooth functions and copes with
            # narrow peaks. The points do not move with the design, so the mean is smooth in it.
            spacing = size / _POINTS_PER_SD[len(self.erring)]
            first, last = (centre + _NORMAL_REACH * size * np.array([-1, 1])) // spacing
            points = spacing * np.arange(first, last + 1)
            return points, np.exp(-0.5 * ((points - centre) / size) ** 2)
        ends = np.array([centre - size, centre + size])
        if self.study.objective.edges == "truncate":
            ends = ends.clip(*variable.range)
        points, weights = np.polynomial.legendre.leggauss(_LEGENDRE_POINTS)
        return np.interp(points, [-1, 1], ends), weights


@cache
def _sample(dimension: int) -> Array:
    corners = np.array(list(itertools.product((-1.0, 1.0), repeat=dimension)))
    inside = qmc.Sobol(dimension, scramble=False).random_base2(_SAMPLE_LOG2)
    return np.concatenate([corners, 2 * inside - 1])


def _maximize(height: Callable[[Array], Array], dimension: int) -> tuple[float, Array]:
    """The maximum over the cube and its place, by compass search from several starts."""
    points = _sample(dimension)
    heights = height(points)
    unclaimed, chosen = heights.copy(), list[int]()
    apart = min(_APART_PER_SOURCE * dimension, _FARTHEST_APART)
    while len(chosen) < _STARTS and unclaimed.max() > -np.inf:
        chosen.append(int(unclaimed.argmax()))
        near = np.abs(points - points[chosen[-1]]).max(axis=1) <= apart
        unclaimed[near] = -np.inf
    points, heights, strides = points[chosen], heights[chosen], np.full(len(chosen), _FIRST_STRIDE)

    compass = np.concatenate([np.eye(dimension), -np.eye(dimension)])
    for _ in range(_MOST_STEPS):
        (active,) = np.nonzero(strides > _FINEST_STRIDE)
        if not active.size:
            break
        around = (points[active, None] + strides[active, None, None] * compass).clip(-1, 1)
        seen = height(around.reshape(-1, dimension)).reshape(active.size, -1)
        rose = seen.max(axis=1) > heights[active]
        points[active[rose]] = around[rose, seen[rose].argmax(axis=1)]
        heights[active[rose]] = seen[rose].max(axis=1)
        strides[active[~rose]] /= 2
    return float(heights.max()), points[heights.argmax()]

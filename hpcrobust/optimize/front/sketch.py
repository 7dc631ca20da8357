"""A rough front of the surrogates, by evolution on a few scenarios. The rule is ours.

It says where the front lies and from which designs to polish. None of its values is stated.
"""

from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.front.aims import Aim, is_joint
from hpcrobust.optimize.front.pareto import non_dominated, well_spread
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.problem.sampling import cover_to_bounds, scatter

# Under a joint quantile one design reaches a curve of values. It is traced by giving each objective
# in turn so many of its standard deviations of room.
_ROOM = (0.7, 2.0)
# This share of the children start anywhere.
_FRESH_SHARE = 0.25
_NEAREST, _FARTHEST = 2e-3, 0.3
# A front narrower than this share of an objective's spread is searched as if it were that wide.
_LEAST_EXTENT = 0.02
# Random aims stray by this share of the front's extent, so that some lie beyond its ends.
_STRAY = 0.1


class SketchEffort(NamedTuple):
    generations: int
    children: int  # in each
    kept: int  # points of the front
    quadrature_points: int


QUICK_SKETCH = SketchEffort(2, 64, 32, 64)
# For a local search, which needs one for each region.
REGIONAL_SKETCH = SketchEffort(6, 96, 32, 32)
THOROUGH_SKETCH = SketchEffort(12, 128, 160, 256)


class Sketch(NamedTuple):
    """Points that may share designs. ``violations`` are 0 where all constraints seem to hold."""

    designs: Array
    costs: Array
    violations: Array

    def take(self, indices: Array | list[int]) -> "Sketch":
        return Sketch(*(part[indices] for part in self))

    def front(self, spreads: Array, count: int) -> "Sketch":
        """Up to ``count`` well-spread points of its front, or else the least violating one."""
        best = self.take(np.flatnonzero(self.violations == self.violations.min()))
        best = best.take(non_dominated(best.costs, spreads))
        return best.take(well_spread(best.costs, count))

    def extent(self, spreads: Array) -> Array:
        extent: Array = np.maximum(np.ptp(self.costs, axis=0), _LEAST_EXTENT * spreads)
        return extent

    def random_aim(self, spreads: Array, rng: np.random.Generator) -> Aim:
        """Near one of its points, or between two, where a part of the front may be missing."""
        first, second = self.costs[rng.integers(len(self.costs), size=2)]
        extent = self.extent(spreads)
        stray = _STRAY * extent * rng.standard_normal(len(extent))
        point = first + (second - first) * rng.random() ** 2 / 2 + stray
        return Aim(point.tolist(), extent.tolist())

    def best_for(self, aim: Aim) -> Array:
        design: Array = self.designs[np.lexsort((aim.shortfalls(self.costs), self.violations))[0]]
        return design


def joined(sketches: list[Sketch]) -> Sketch:
    return Sketch(*map(np.concatenate, zip(*sketches, strict=True)))


def sketch_front(search: Search, known: Array, effort: SketchEffort) -> tuple[Sketch, Array]:
    """The front within the search's box, and each objective's spread over that box."""
    rng, count = search.rng, effort.children
    if search.space.start is not None:
        known = np.concatenate([known, search.allowed(search.space.start[None])])
    found = rate(search, np.concatenate([known, _anywhere(search, count)]), effort)
    low, high = np.quantile(found.costs, [0.1, 0.9], axis=0)
    spreads = np.where(high > low, (high - low) / 2, search.quantities.cost(search.scales))
    found = found.front(spreads, effort.kept)
    for _ in range(effort.generations):
        parents, others = found.designs[rng.integers(len(found.designs), size=(2, count))]
        # Half move along the front, towards another of its designs or away from it.
        along = (others - parents) * rng.uniform(-0.2, 0.5, (count, 1))
        children = scatter(
            parents + along * (rng.random((count, 1)) < 0.5), _NEAREST, _FARTHEST, rng
        )
        fresh = int(_FRESH_SHARE * count)
        children = np.concatenate([search.allowed(children[fresh:]), _anywhere(search, fresh)])
        found = joined([found, rate(search, children, effort)]).front(spreads, effort.kept)
    return found, spreads


def rate(search: Search, designs: Array, effort: SketchEffort) -> Sketch:
    """The points that these designs reach."""
    quantities, response, designs = search.quantities, search.response, np.unique(designs, axis=0)
    values = np.empty((len(quantities), len(designs)))
    if searched := quantities.searched:
        scenarios = np.concatenate([search.active, search.pool])
        values[searched] = response.grid(designs, scenarios)[searched].max(2)
    if sampled := [q for q in quantities if q.row not in searched]:
        samples = response.grid(designs, search.problem.quadrature[: effort.quadrature_points])
        values[[q.row for q in sampled]] = [q.measure(samples[q.row]) for q in sampled]
    violations = quantities.violations(values / search.scales[:, None]).max(0, initial=0)
    if search.meets_failures:
        violations += ~search.is_usable(designs)
    costs = values[quantities.objective_rows].T
    if not is_joint(quantities):
        return Sketch(designs, costs, violations)
    own, axes = samples[quantities.objective_rows].swapaxes(0, 1), np.eye(costs.shape[1])
    sds, points = own.std(2) + 1e-300, []
    for room in (0 * axes[0], *(size * axis for size in _ROOM for axis in axes)):
        excess = ((own - costs[..., None]) / sds[..., None] - room[:, None]).max(1)
        shortfall = quantities.objective.measure(excess)[:, None]
        points.append(Sketch(designs, costs + sds * (room + shortfall), violations))
    return joined(points)


def _anywhere(search: Search, count: int) -> Array:
    shares = cover_to_bounds(count, search.space.size, search.rng)
    return search.allowed(search.low + (search.high - search.low) * shares)

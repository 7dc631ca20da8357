"""Sets of designs, scenarios and points that cover a space."""

from functools import lru_cache

import numpy as np
from scipy.spatial.distance import cdist, pdist
from scipy.special import ndtri

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.space import Space

_HYPERCUBES = 64
# An optimum often lies on a bound, so random designs overshoot each range by this share of it.
_OVERSHOOT = 0.05
# Points inside the box are stretched by this and clipped, so that some fall on faces and edges.
_STRETCH = 1.25


@lru_cache(maxsize=64)
def sobol(count: int, dimension: int, seed: int = 0) -> Array:
    """The first points of a scrambled Sobol' sequence in the unit cube."""
    # Imported here: scipy.stats is slow to load, and opening a campaign does not need it.
    from scipy.stats import qmc

    points: Array = qmc.Sobol(dimension, rng=seed).random_base2(max(count - 1, 1).bit_length())
    points.flags.writeable = False
    return points[:count]


def cover(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """Evenly spread points in the unit cube, different at each call."""
    return (sobol(count, dimension) + rng.random(dimension)) % 1


def cover_to_bounds(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """The same, a little beyond the cube, so that some land on its faces once they are clipped."""
    return (1 + 2 * _OVERSHOOT) * cover(count, dimension, rng) - _OVERSHOOT


def latin_hypercube(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """The Latin hypercube in the unit cube, of many, with the least sum of distance^-8 over its
    pairs of points: the maximin criterion of Morris and Mitchell (1995)."""
    ranks = rng.random((_HYPERCUBES, count, dimension)).argsort(1)
    cubes = (ranks + rng.uniform(0.25, 0.75, ranks.shape)) / count
    best: Array = min(cubes, key=lambda cube: float((pdist(cube) ** -8.0).sum()))
    return best


def farthest(candidates: Array, taken: Array) -> Array:
    """The candidate whose nearest taken point is farthest away."""
    chosen: Array = candidates[cdist(candidates, taken).min(1).argmax() if len(taken) else 0]
    return chosen


def scatter(centres: Array, smallest: float, largest: float, rng: np.random.Generator) -> Array:
    """A neighbour of each centre, at distances spread evenly over a logarithmic scale."""
    shape = (*centres.shape[:-1], 1)
    directions = rng.standard_normal(centres.shape)
    directions /= np.sqrt(np.vecdot(directions, directions))[..., None] + 1e-300
    neighbours: Array = centres + directions * smallest * (largest / smallest) ** rng.random(shape)
    return neighbours


def bounded_scenarios(space: Space, count: int, rng: np.random.Generator) -> Array:
    """About ``count`` scenarios: the centre, corners of the uncertainty set, and its inside."""
    size = space.sources
    if not size:
        return np.empty((1, 0))
    if 2**size <= count // 2:
        corners = 2.0 * (np.arange(2**size)[:, None] >> np.arange(size) & 1) - 1
    else:
        corners = np.where(cover(count // 2, size, rng) < 0.5, -1.0, 1.0)
    inside = (2 * cover(count - len(corners), size, rng) - 1) * (1.0 if size == 1 else _STRETCH)
    scenarios = np.concatenate([np.zeros((1, size)), corners, inside])
    for table in space.distribution.tables:
        # No ascent along a thin cloud of rows finds those on its flanks.
        rows = np.resize(table.outermost, len(scenarios) * 3 // 4)
        scenarios[1 : 1 + len(rows), table.sources] = table.places[rows]
    return space.project(scenarios)


def quadrature_points(space: Space, count: int, scrambling: int = 0) -> Array:
    """Equally likely scenarios, by quasi-Monte Carlo. They come in antithetic pairs, so any even
    number of the first ones integrates odd functions of symmetric errors exactly."""
    if not count:
        return np.empty((0, space.sources))
    levels = (np.floor(sobol(count // 2, space.sources, scrambling) * count) + 0.5) / count
    if space.sources == 1:
        levels = (np.floor(levels * count / 2) + 0.5) / count
    is_plain = space.distribution.is_plain
    half = np.where(space.is_normal | (not is_plain), ndtri(levels), 2 * levels - 1)
    # The variance is made exact, so quadratic responses have no error from it.
    half *= np.where(space.is_normal, 1 / np.sqrt((half * half).mean(0)), 1.0)
    points = np.stack([half, -half], axis=1).reshape(count, space.sources)
    return points if is_plain else space.distribution.from_normals(points)

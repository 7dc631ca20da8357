"""Importance sampling around the failure points, among independent standard normals z.

Points come from a mixture of normals: one on each failure point (Melchers 1989), a wide one for
failures that the search for those missed, and the true one. With n_k points from the density q_k,

    mass(z) = phi(z) / sum_k n_k q_k(z)

which is unbiased whichever of them a point came from (Veach and Guibas 1995). Each component is
stratified along the ray to its failure point, where a limit state changes most.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.failure_points import FailurePoints
from hpcrobust.optimize.problem.sampling import sobol
from hpcrobust.optimize.problem.space import Space
from hpcrobust.surrogate.spacing import GOLDEN

# The shares of the wide and of the true distribution. More guard better against a missed failure
# point, and leave fewer for those that were found.
_WIDE, _TRUE = 0.2, 0.08
# A sample has at most so many times the points of one tail with one failure point.
_LARGEST_GROWTH = 4.0
# Beyond so many standard deviations there is no probability, and distributions overflow.
_FARTHEST = 10.0
# One Sobol' sequence of this length serves components of every size, and is made only once.
_SEQUENCE = 2048


class ImportanceSample(NamedTuple):
    scenarios: Array  # (s, sources)
    masses: Array  # (s,): the probability that each stands for
    points: Array  # (tails,): how many were placed for each tail


def draw_sample(
    space: Space, found: list[FailurePoints], count: int, scrambling: int = 0
) -> ImportanceSample:
    """About ``count`` points for each tail that matters, and as many for all others together."""
    matters = np.array([each.matters for each in found])
    # A tail with several failure points of like probability needs more.
    needs = np.array([np.square(each.shares).sum() ** -0.5 for each in found])
    needs = np.where(matters, needs, 1 / max((~matters).sum(), 2))
    points = count * needs * min(_LARGEST_GROWTH / needs.sum(), 1)
    first, size = found[int(needs.argmax())], space.sources
    reach = np.average([each.radii[0] ** 2 for each in found], weights=needs)

    directions = np.concatenate([first.directions[[0, 0]], *(each.directions for each in found)])
    radii = np.concatenate([[0, 0], *(each.radii for each in found)])
    scales = np.append([1, np.sqrt(1 + reach / size)], np.ones(len(radii) - 2))
    around = [(1 - _WIDE - _TRUE) * n * each.shares for n, each in zip(points, found, strict=True)]
    wanted = np.concatenate([np.array([_TRUE, _WIDE]) * points.sum(), *around])
    counts = np.diff(np.ceil(np.cumsum([0, *wanted]))).astype(int)
    used = counts > 0
    directions, radii, scales, counts = directions[used], radii[used], scales[used], counts[used]

    normals = np.concatenate(
        [
            scale * _shells(int(n), size, scrambling)
            if scale > 1
            else radius * direction + _turned(_strata(int(n), size, scrambling), direction)
            for direction, radius, scale, n in zip(directions, radii, scales, counts, strict=True)
        ]
    )
    squares = np.vecdot(normals, normals)[:, None]
    from_centres = squares - 2 * normals @ (directions.T * radii) + radii * radii
    log_ratios = (squares - from_centres / scales**2) / 2 - size * np.log(scales)
    masses = 1 / (np.exp(np.minimum(log_ratios, 600)) @ counts)
    scenarios = space.distribution.from_normals(normals.clip(-_FARTHEST, _FARTHEST))
    return ImportanceSample(scenarios, masses, points)


def pooled(samples: list[ImportanceSample]) -> ImportanceSample:
    """Several scramblings as one sample."""
    scenarios, masses, points = zip(*samples, strict=True)
    return ImportanceSample(
        np.concatenate(scenarios), np.concatenate(masses) / len(samples), np.sum(points, axis=0)
    )


@lru_cache(maxsize=256)
def _strata(count: int, size: int, scrambling: int) -> Array:
    """Standard normals that are evenly spaced in probability along the first axis. Neighbours along
    it are opposite in the others, which cancels a small error in the direction."""
    across = _opposite_pairs(count, size, scrambling)[:, :-1]
    return np.column_stack([ndtri(_levels(count, scrambling)), across])


@lru_cache(maxsize=64)
def _shells(count: int, size: int, scrambling: int) -> Array:
    """Standard normals whose lengths are evenly spaced in probability, which suits a limit that
    is broken in every direction."""
    directions = _opposite_pairs(count, size, scrambling)
    lengths = np.sqrt(chdtri(size, _levels(count, scrambling)))
    shells: Array = directions * (lengths / np.linalg.norm(directions, axis=1))[:, None]
    return shells


def _levels(count: int, scrambling: int) -> Array:
    return (np.arange(count) + (0.5 + scrambling * GOLDEN) % 1) / count


def _opposite_pairs(count: int, size: int, scrambling: int) -> Array:
    pairs = (count + 1) // 2
    half = ndtri(sobol(max(pairs, _SEQUENCE), size, scrambling)[:pairs].clip(1e-9, 1 - 1e-9))
    return np.stack([half, -half], axis=1).reshape(2 * pairs, size)[:count]


def _turned(points: Array, direction: Array) -> Array:
    """The points under a Householder reflection that takes the first axis to ``direction``."""
    mirror = direction - np.eye(1, len(direction))[0]
    if (squared := mirror @ mirror) < 1e-12:
        return points
    turned: Array = points - np.outer(points @ mirror, 2 * mirror / squared)
    return turned

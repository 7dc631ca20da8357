"""The likeliest ways for a design to fail: its most probable failure points.

They are sought among independent standard normals z. For a tail at the index b, each is a local
maximum of a limit state on the sphere |z| = b (Tu, Choi and Park 1999), and is then moved along
its ray to where the tail begins. They only say where to sample, so they need not be exact.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.limit_states import LimitStates, Tail
from hpcrobust.optimize.problem.sampling import sobol
from hpcrobust.optimize.problem.tails import HIGHEST_INDEX

# First slopes are secants over ± this, which also see a source that only takes a few values.
_SECANT = 1.5
# On a smaller sphere than this, the direction says little.
_LEAST_RADIUS = 0.5
# A constraint matters while its limit is within this index of its tail.
_MATTERS = 2.0
# A failure point further than this beyond the nearest has no share in the failures.
_FARTHEST_BEYOND = 3.0
# All tails share so many starts along the slopes, and each gets at least the second number.
_STARTS, _FEWEST_STARTS = 32, 2
# So many tails, the most urgent, try so many fixed directions as well, and climb from the best few.
_TAILS_PROBED, _PROBES, _PROBES_CLIMBED = 8, 32, 3
# A step watches up to so many pieces of each kind: the highest, distinct ones, and evenly spread.
_WATCHED = 16
# Two directions with a cosine above this lead to the same failure point.
_SAME_DIRECTION = 0.95
# Points are shared out by this power of each failure point's probability. Below 1 it favours the
# lesser ones, which may be the greater at the next design.
_SHARE_POWER = 0.6


class PiecePoints(NamedTuple):
    """Where some pieces of a tail would be highest if they were linear."""

    directions: Array  # (k, sources), of length 1
    radius: float
    pieces: Array  # (k,)
    states: Array  # (k,): indices into the tail's
    steepness: Array  # (k,): in the state's unit

    def chosen(self, indices: Array | list[int]) -> "PiecePoints":
        directions, _, *others = self
        return PiecePoints(directions[indices], self.radius, *(part[indices] for part in others))


class FailurePoints(NamedTuple):
    """Of one tail, the likeliest first."""

    directions: Array  # (k, sources), of length 1
    radii: Array  # (k,)
    matters: bool  # false for a constraint that is far from its limit
    watched: PiecePoints  # the pieces that may come to fail at other designs

    @property
    def normals(self) -> Array:
        normals: Array = self.directions * self.radii[:, None]
        return normals

    @property
    def shares(self) -> Array:
        """Of the points that are to be placed around them."""
        shares: Array = np.exp(_SHARE_POWER * (log_ndtr(-self.radii) - log_ndtr(-self.radii[0])))
        shares /= shares.sum()
        return shares


class _Starts(NamedTuple):
    distinct: PiecePoints
    watched: PiecePoints
    urgency: float  # by how much the limit lies inside the tail, as an index


def find_failure_points(
    limits: LimitStates, design: Array, tails: list[Tail], climbs: int
) -> list[FailurePoints]:
    """The failure points of each tail. They take twice so many ``climbs``."""
    size, from_normals = limits.space.sources, limits.space.distribution.from_normals
    axes = _SECANT * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
    values, owners = limits.pieces(design, from_normals(axes))
    slopes = np.nan_to_num(values[:, 1 : 1 + size] - values[:, 1 + size :]) / (2 * _SECANT)
    starts = [_along_slopes(tail, np.nan_to_num(values[:, 0]), slopes, owners) for tail in tails]
    urgencies = np.array([each.urgency for each in starts])
    matters = urgencies > -_MATTERS
    most = max(_STARTS // max(matters.sum(), 1), _FEWEST_STARTS)
    probed = np.argsort(-urgencies, kind="stable")[:_TAILS_PROBED]
    rays = {
        i: _Rays(tails[i], starts[i], most if matters[i] else 1, i in probed)
        for i in range(len(tails))
        if (matters[i] or i in probed) and (tails[i].measure.index or 1) > 0
    }
    if rays:
        _choose(limits, design, list(rays.values()))
        for _ in range(2):
            _climb(limits, design, list(rays.values()), climbs)
    return [
        rays[i].result()
        if i in rays
        else FailurePoints(
            first.directions[:1], np.array([max(first.radius, 0)]), bool(matters[i]), watched
        )
        for i, (first, watched, _) in enumerate(starts)
    ]


def _along_slopes(tail: Tail, centres: Array, slopes: Array, owners: Array) -> _Starts:
    """Where each piece would fail if it were linear, from the likeliest on."""
    own, state = np.nonzero(owners[:, None] == tail.states)
    centres, slopes = centres[own] / tail.units[state], slopes[own] / tail.units[state, None]
    steepness = np.linalg.norm(slopes, axis=1) + 1e-150
    nearest = float((-centres / steepness).min())
    index = tail.measure.index
    radius = float(np.clip(nearest, 0, HIGHEST_INDEX)) if index is None else index
    order = np.argsort(-centres - radius * steepness, kind="stable")
    urgency = np.inf if tail.is_objective else radius - nearest
    every = PiecePoints(_unit(slopes), radius, own, state, steepness)
    distinct = order[_distinct(every.directions[order], _STARTS)]
    # The highest pieces of a fine spectrum all belong to one peak, so others are spread over it.
    evenly = np.linspace(0, len(own) - 1, _WATCHED).astype(int)
    watched = np.unique([*order[:_WATCHED], *distinct[:_WATCHED], *evenly])
    return _Starts(every.chosen(distinct), every.chosen(watched), urgency)


class _Rays:
    """The points of one tail while they climb, each on a sphere of its own."""

    def __init__(self, tail: Tail, starts: _Starts, most: int, is_probed: bool) -> None:
        first, self._watched = starts.distinct, starts.watched
        self.tail, self.directions = tail, first.directions[:most]
        self.along_slopes = len(self.directions)
        if is_probed:
            probes = _unit(ndtri(sobol(_PROBES // 2, self.directions.shape[1]).clip(1e-9, 1)))
            self.directions = np.concatenate([self.directions, probes, -probes])
        self.radii = np.full(len(self.directions), max(first.radius, _LEAST_RADIUS))
        # Indices into the tail's states, and pieces. A fixed direction has neither yet.
        unknown = np.full(len(self.directions) - self.along_slopes, -1)
        self.states, self.pieces = (
            np.append(part[:most], unknown) for part in (first.states, first.pieces)
        )
        self.matters = True

    def keep(self, chosen: Array | list[int]) -> None:
        self.directions, self.radii = self.directions[chosen], self.radii[chosen]
        self.states, self.pieces = self.states[chosen], self.pieces[chosen]

    def move_to_level(self, values: Array, rises: Array) -> None:
        """Slide each point along its ray to where the tail begins, by one Newton step."""
        index, level, least, most = self.tail.measure.index, 0.0, 0.0, HIGHEST_INDEX
        rises = np.maximum(rises, 1e-150)
        if index is not None:
            at_index = values + (index - self.radii) * rises
            level, least, most = at_index.max(), index, index + _FARTHEST_BEYOND
            self.matters = bool((at_index + _MATTERS * rises).max() > 0)
        radii = self.radii + (level - values) / rises
        order = np.lexsort((-values, radii.clip(least, most)))
        if index is None:
            self.matters = bool(radii.min() < HIGHEST_INDEX + _MATTERS)
        self.radii = radii.clip(least, most)
        self.keep(order)
        self.keep(self.radii < self.radii[0] + _FARTHEST_BEYOND)
        self.keep(_distinct(self.directions, len(self.directions)))

    def result(self) -> FailurePoints:
        matters = self.matters or self.tail.is_objective
        return FailurePoints(self.directions, self.radii, matters, self._watched)


def _choose(limits: LimitStates, design: Array, rays: list[_Rays]) -> None:
    """Keep the starts along the slopes and the best other ones, each with its limit state."""
    normals = np.concatenate([each.directions * each.radii[:, None] for each in rays])
    values = limits.values(design, limits.space.distribution.from_normals(normals))
    for each, own in zip(rays, _split(values, rays), strict=True):
        scaled = each.tail.scaled(own)
        each.states = np.where(each.states < 0, scaled.argmax(0), each.states)
        order = np.argsort(-scaled.max(0), kind="stable")
        best = order[_distinct(each.directions[order], _PROBES_CLIMBED)]
        each.keep(np.union1d(np.arange(each.along_slopes), best))


def _climb(limits: LimitStates, design: Array, rays: list[_Rays], climbs: int) -> None:
    """Turn each point towards its gradient. A step that gains nothing is tried again, shorter."""
    distribution = limits.space.distribution
    best = np.concatenate([each.directions for each in rays])
    radii = np.maximum(np.concatenate([each.radii for each in rays]), _LEAST_RADIUS)
    states = np.concatenate([each.tail.states[each.states] for each in rays])
    units = np.concatenate([each.tail.units[each.states] for each in rays])
    pieces = np.concatenate([each.pieces for each in rays])
    values, gradients = np.full(len(best), -np.inf), np.zeros(best.shape)
    trial, steps = best, np.ones(len(best))
    for _ in range(climbs):
        normals = trial * radii[:, None]
        found = limits.gradients(design, distribution.from_normals(normals), states, 0.0, pieces)
        gains = found.values > values
        best = np.where(gains[:, None], trial, best)
        values = np.where(gains, found.values, values)
        gradients[gains] = distribution.pull_back(normals, found.by_scenario)[gains]
        steps = np.where(gains, steps, steps / 3)
        # A choice has no gradient, so it stays as it is and the others share what is left.
        held = best * limits.space.is_choice
        left = np.sqrt(np.maximum(1 - np.vecdot(held, held), 0))[:, None]
        target = held + left * _unit(gradients * ~limits.space.is_choice, best - held)
        trial = _unit(best + steps[:, None] * (target - best), best)
    parts = np.vstack([values / units, np.vecdot(gradients, best) / units, radii, best.T])
    for each, own in zip(rays, _split(parts, rays), strict=True):
        each.radii, each.directions = own[2], own[3:].T
        each.move_to_level(own[0], own[1])


def _split(columns: Array, rays: list[_Rays]) -> list[Array]:
    return np.split(columns, np.cumsum([len(each.radii) for each in rays])[:-1], axis=1)


def _unit(vectors: Array, otherwise: Array | None = None) -> Array:
    """Rows of length 1. A row of zeros gives way to that of ``otherwise``, or to the first axis."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    otherwise = np.eye(1, vectors.shape[1]) if otherwise is None else otherwise
    return np.where(lengths > 1e-150, vectors / (lengths + 1e-300), otherwise)


def _distinct(directions: Array, most: int) -> list[int]:
    """The first few directions that differ from all those before them."""
    is_left, chosen = np.ones(len(directions), dtype=bool), list[int]()
    while len(chosen) < most and is_left.any():
        chosen.append(int(is_left.argmax()))
        is_left &= directions @ directions[chosen[-1]] < _SAME_DIRECTION
    return chosen

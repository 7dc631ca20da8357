"""Move points to where rules hold, by as little as is easily found.

Each step is Newton's, of least length, onto the rules that are broken or have just been mended:

    step = -Aᵀ (A Aᵀ)⁺ (excess + margin),    with A their gradients

Discrete coordinates are then rounded in several ways. A point for which all that fails is drawn
towards the nearest one that is known to keep the rules.
"""

import numpy as np
from scipy.spatial.distance import cdist

from hpcrobust.arrays import Array

# Excesses are in units of each rule's size. Points are put this far inside an inequality, so that
# no rounding takes them out again, and an equality may be missed by the second figure.
MARGIN, EQUALITY_SLACK = 1e-10, 1e-12
STEP = 1e-6
# More of each mend more points without the fallback, and take longer.
_NEWTON_STEPS, _ROUNDINGS = 12, 12
_SHARES_KEPT = (0.9, 0.7, 0.5, 0.25, 0.0)


class Projection:
    """Subclasses say what the rules' excesses are, and which points are otherwise allowed.

    ``is_free`` marks continuous coordinates, and ``cells`` the typical gaps of discrete ones.
    ``anchors`` are points that keep every rule.
    """

    is_equality: Array
    low: Array
    high: Array
    is_free: Array
    cells: Array
    anchors: Array

    def excess(self, points: Array) -> Array:
        """Shape (m, rules)."""
        raise NotImplementedError

    def linearise(self, points: Array) -> tuple[Array, Array]:
        """The excess, and its gradient (m, rules, coordinates)."""
        raise NotImplementedError

    def rounded(self, points: Array) -> Array:
        """The nearest points that are allowed, but for the rules."""
        raise NotImplementedError

    def broken(self, points: Array) -> Array:
        """Whether each point breaks each rule. A rule that is undefined is broken."""
        return self.is_excessive(self.excess(points))

    def is_excessive(self, excess: Array) -> Array:
        return ~np.where(self.is_equality, np.abs(excess) <= EQUALITY_SLACK, excess <= 0)

    def __call__(self, points: Array) -> Array:
        """Allowed points near these."""
        points, failed = self.attempt(points)
        if failed.any():
            wanted = points[failed]
            anchors = self.anchors[cdist(wanted, self.anchors).argmin(1)]
            shares = np.reshape(_SHARES_KEPT, (-1, 1, 1))
            options = self.rounded(np.concatenate(anchors + shares * (wanted - anchors)))
            options[-len(anchors) :] = anchors
            points[failed] = self._nearest_sound(wanted, options)[0]
        return points

    def attempt(self, points: Array) -> tuple[Array, Array]:
        """The same without the fallback, and whether each point still breaks a rule."""
        points = self.rounded(points)
        failed: Array = np.asarray(self.broken(points).any(1))
        if failed.any() and self.is_free.any():
            moved = self.mend(points[failed], self.is_free)
            is_sound = ~self.broken(moved).any(1)
            rows = np.flatnonzero(failed)[is_sound]
            points[rows], failed[rows] = moved[is_sound], False
        if failed.any() and self.cells.any():
            relaxed = self.mend(points[failed], self.is_free | (self.cells > 0))
            jitter = np.random.default_rng(0).uniform(-1, 1, (_ROUNDINGS, 1, len(self.cells)))
            jitter[0] = 0
            options = self.rounded(np.concatenate(relaxed + jitter * self.cells))
            if self.is_free.any():
                options = self.mend(options, self.is_free)
            points[failed], failed[failed.copy()] = self._nearest_sound(points[failed], options)
        return points, failed

    def _nearest_sound(self, wanted: Array, options: Array) -> tuple[Array, Array]:
        """Of several blocks of options, the best for each point, and whether none would do."""
        is_broken = self.broken(options).any(1).reshape(-1, len(wanted))
        options = options.reshape(-1, *wanted.shape)
        distances = np.where(is_broken, np.inf, np.square(options - wanted).sum(2))
        return options[distances.argmin(0), np.arange(len(wanted))], np.asarray(is_broken.all(0))

    def mend(self, points: Array, may_move: Array) -> Array:
        """Newton's steps along these coordinates, with no rounding."""
        points, rows = points.copy(), np.arange(len(points))
        held = np.zeros((len(points), len(self.is_equality)), dtype=bool)
        moving = np.tile(may_move, (len(points), 1))
        for _ in range(_NEWTON_STEPS):
            excess, gradients = self.linearise(points[rows])
            excess = excess + np.where(self.is_equality, 0, MARGIN)
            is_off = np.where(
                self.is_equality, np.abs(excess) > EQUALITY_SLACK / 8, excess > MARGIN / 2
            )
            going = is_off.any(1) & np.isfinite(excess + gradients.sum(2)).all(1)
            if not going.any():
                break
            rows, active = rows[going], (is_off | self.is_equality | held[rows])[going]
            # Of a vector's many rules, few are active at once.
            chosen = np.argsort(~active, axis=1, kind="stable")[:, : active.sum(1).max()]
            at = np.arange(len(rows))[:, None], chosen
            matrix = gradients[going][at] * active[at][..., None] * moving[rows, None]
            inverse = np.linalg.pinv(matrix @ matrix.swapaxes(1, 2), 1e-13, hermitian=True)
            weights = (inverse @ (excess[going] * active)[at][..., None])[..., 0]
            # A rule that would pull the point back to its edge is let go.
            held[rows] = False
            held[rows[:, None], chosen] = weights > 0
            target = points[rows] - (weights[..., None] * matrix).sum(1)
            inside = target.clip(self.low, self.high)
            points[rows] = np.where(moving[rows], inside, points[rows])
            moving[rows] &= inside == target
        return points

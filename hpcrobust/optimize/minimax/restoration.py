"""Step back onto the feasible side of curved constraints.

SLSQP nears such a constraint from outside. The share of parts that break any of many limits is so
curved that SLSQP seldom arrives, and an exact penalty then prefers its start to all its progress.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.estimators import Terms

_STEPS = 4
# Each step aims past the limit by this share of the violation, since the limit curves away.
_OVERSHOOT = 0.25


def restore_feasibility(
    terms: Callable[[Array], Terms], design: Array, factors: Array, offsets: Array, bounds: Array
) -> None:
    """Call ``terms`` along Newton steps towards values · factors + offsets <= 0.

    A term with a factor of 0 is left out. ``bounds`` has a low and a high for each variable.
    """
    (low, high), used, axes = np.transpose(bounds), factors > 0, np.eye(len(design))
    design = design.clip(low, high)
    for _ in range(_STEPS):
        found = terms(design)
        excess = (found.values * factors + offsets)[used]
        slopes = (found.gradients * factors[:, None])[used]
        if not (excess.max(initial=0) > 0 and np.isfinite([excess.sum(), slopes.sum()]).all()):
            return
        excess += _OVERSHOOT * excess.clip(0)
        rows, room = np.vstack([slopes, axes, -axes]), [-excess, high - design, design - low]
        if (step := _shortest_step(rows, np.concatenate(room))) is None:
            return
        design = (design + step).clip(low, high)
    terms(design)


def _shortest_step(rows: Array, room: Array) -> Array | None:
    """The shortest d with rows · d <= room, by least distance programming (Lawson and Hanson 1974).
    None if there is none."""
    system = -np.vstack([rows.T, room]) / (np.linalg.norm(rows, axis=1) + np.abs(room) + 1e-300)
    target = np.eye(len(system))[-1]
    try:
        residual = system @ nnls(system, target)[0] - target
    except RuntimeError:  # it ran out of iterations
        return None
    return -residual[:-1] / residual[-1] if residual[-1] < -1e-9 else None

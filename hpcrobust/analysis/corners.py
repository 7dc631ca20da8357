"""The worst corner of a response that is nearly linear in the sources of error."""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.space import Space


def each_at_its_ends(scenarios: Array) -> Array:
    """Each scenario with one source at a time at -1, and then at +1: (m * 2 * sources, sources)."""
    size = scenarios.shape[1]
    ends = np.array([-1.0, 1.0])[:, None, None]
    return np.where(np.eye(size, dtype=bool), ends, scenarios[:, None, None]).reshape(-1, size)


def uphill(space: Space, slopes: Array) -> Array:
    """For each row of slopes, the bounded scenario u with the largest slopes · u."""
    scenarios: Array = np.where(slopes < 0, -1.0, 1.0)
    own = slopes[:, : space.ball]
    scenarios[:, : space.ball] = own / (np.linalg.norm(own, axis=1, keepdims=True) + 1e-300)
    return scenarios

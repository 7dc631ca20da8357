"""The short gradient descent with which hyperparameters are fitted."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import fmin_l_bfgs_b

from hpcrobust.arrays import Array


def descend(
    function: Callable[[Array], tuple[float, Array]],
    starts: Sequence[Array],
    bounds: Array,
    evaluations: int,
    size: float,
) -> tuple[float, Array]:
    """The least value that L-BFGS-B meets from the best of the starts, and where.

    Its first step is the gradient itself, which grows with the data, so the function is divided by
    ``size``. It stops early where a step of 1 would gain less than 0.05.
    """
    best = (math.inf, starts[0])
    seen: dict[bytes, tuple[float, Array]] = {}

    def scaled(vector: Array) -> tuple[float, Array]:
        nonlocal best
        if (key := vector.tobytes()) not in seen:
            seen[key] = function(vector)
        value, gradient = seen[key]
        if value < best[0]:
            best = (value, vector.copy())
        return value / size, gradient / size

    for start in starts:
        scaled(np.clip(start, *bounds.T))
    limits = {"maxfun": evaluations, "maxls": 5, "factr": 1e11, "pgtol": 0.05 / size}
    fmin_l_bfgs_b(scaled, best[1], bounds=bounds, **limits)
    return best

"""The short gradient descent with which every fit of hyperparameters is made."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import fmin_l_bfgs_b

from hpcrobust.arrays import Array


def descend(
    function: Callable[[Array], tuple[float, Array]],
    starts: Sequence[Array],
    bounds: Sequence[tuple[float, float]],
    evaluations: int,
    size: float,
    *,
    flat: float = 1e-5,
    line_searches: int = 5,
) -> tuple[float, Array]:
    """The least value that L-BFGS-B meets from the best of the starts, and where.

    Its first step is the gradient itself, which grows with the data, so the function is divided by
    ``size``. It stops early where that gradient is below ``flat``.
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
        scaled(np.clip(start, *np.transpose(bounds)))
    limits = {"maxfun": evaluations, "maxls": line_searches, "factr": 1e11, "pgtol": flat}
    fmin_l_bfgs_b(scaled, best[1], bounds=bounds, **limits)
    return best

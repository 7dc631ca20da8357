"""How uncertain a share of builds is: a yield, or the probability that a constraint holds."""

import math
from typing import NamedTuple

from hpcrobust.arrays import Array

_DEVIATIONS = 2.0


class Share(NamedTuple):
    """A share of builds, with the range that the surrogates' and the sampling error allow."""

    value: float
    low: float
    high: float


def holds_at_errors(violations: Array, errors: Array) -> tuple[Array, Array]:
    """Whether each build holds with two standard errors against it, and with two in its favour.

    Moving all builds at once takes their errors as fully correlated, as they nearly are over the
    small region that tolerances span.
    """
    return violations + _DEVIATIONS * errors <= 0, violations - _DEVIATIONS * errors <= 0


def share_range(low: float, high: float, builds: int) -> tuple[float, float]:
    """Widen a range of shares by the error of having counted only so many builds.

    Each end moves to that of its score interval (Wilson 1927), with z = 2:
    (p + z² / 2n ± z sqrt(p (1 - p) / n + z² / 4n²)) / (1 + z² / n). That is for random builds, and
    so errs on the safe side for evenly spread ones.
    """
    k = _DEVIATIONS**2 / builds

    def end(share: float, side: float) -> float:
        reach = math.sqrt(max(k * share * (1 - share), 0) + k * k / 4)
        return (share + k / 2 + side * reach) / (1 + k)

    return (0.0 if low <= 0 else end(low, -1)), (1.0 if high >= 1 else end(high, 1))

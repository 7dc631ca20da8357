"""Risk measures: how a quantity's values over the scenarios become one number.

Each acts on the last axis. To add one, subclass ``RiskMeasure`` and return it from
``measure_for``.
"""

from typing import ClassVar, Literal

import numpy as np
from scipy.special import ndtr

from hpcrobust.arrays import Array

# More quadrature points make averages more exact, and every search slower in proportion.
_FEWEST_POINTS = 512
_POINTS_BEYOND_A_QUANTILE = 16
# A quantile is smoothed over this share of its rank's standard error, so that it has a slope.
_RANK_SMOOTHING = 0.5


class RiskMeasure:
    """R[v] = sum_s w_s(v) v_s, with weights that may depend on the order of the values.

    By Danskin's theorem its gradient is the same weighted sum of the values' gradients.
    """

    # Where its scenarios come from, which names its estimator in minimax/estimators.py.
    scenarios: ClassVar[Literal["search", "quadrature"]] = "quadrature"

    @property
    def quadrature_size(self) -> float:
        """How many quadrature points it needs."""
        return _FEWEST_POINTS

    def weights(self, values: Array) -> Array:
        raise NotImplementedError

    def distances(self, values: Array) -> Array:
        """How far each value is from having a say in the measure."""
        distances: Array = np.abs(values - self(values)[..., None])
        return distances

    def __call__(self, values: Array) -> Array:
        total: Array = np.vecdot(self.weights(values), values)
        return total


class WorstCase(RiskMeasure):
    """R[v] = max_u v(u), over a bounded uncertainty set."""

    scenarios = "search"

    @property
    def quadrature_size(self) -> float:
        return 0

    def weights(self, values: Array) -> Array:
        chosen: Array = np.arange(values.shape[-1]) == values.argmax(-1)[..., None]
        return chosen.astype(float)

    def __call__(self, values: Array) -> Array:
        worst: Array = values.max(-1)
        return worst


class Mean(RiskMeasure):
    """R[v] = E_u[v(u)]."""

    def weights(self, values: Array) -> Array:
        return np.full(values.shape, 1 / values.shape[-1])

    def distances(self, values: Array) -> Array:
        return np.zeros(values.shape)


class Quantile(RiskMeasure):
    """R[v] = the least t with P(v(u) <= t) >= p: the value at risk.

    It is a kernel quantile estimator: of n sorted values, the i-th has the weight
    Phi((i / n - p) / h) - Phi(((i - 1) / n - p) / h), with h in proportion to sqrt(p (1 - p) / n).
    """

    def __init__(self, probability: float) -> None:
        self.probability = probability

    @property
    def quadrature_size(self) -> float:
        return max(_FEWEST_POINTS, _POINTS_BEYOND_A_QUANTILE / (1 - self.probability))

    def weights(self, values: Array) -> Array:
        count, chance = values.shape[-1], self.probability
        width = _RANK_SMOOTHING * np.sqrt(chance * (1 - chance) / count)
        by_rank = np.diff(ndtr((np.arange(count + 1) / count - chance) / width))
        weights = np.empty(values.shape)
        np.put_along_axis(weights, values.argsort(-1), by_rank / by_rank.sum(), axis=-1)
        return weights


def measure_for(name: str, probability: float | None = None) -> RiskMeasure:
    """The measure that a study's ``measure`` and a ``probability`` ask for."""
    if name != "expected":
        return WorstCase()
    return Quantile(probability) if probability else Mean()

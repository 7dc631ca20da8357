"""Risk measures: how a quantity's values over the scenarios become one number.

Each acts on the last axis. To add one, subclass ``RiskMeasure`` and return it from ``measure_for``
in quantities.py. Those that rest on a tail of the distribution are in tails.py.
"""

from typing import ClassVar, Literal

import numpy as np

from hpcrobust.arrays import Array

# More quadrature points make averages more exact, and every search slower in proportion.
_QUADRATURE_POINTS = 512


class RiskMeasure:
    """R[v] = sum_s w_s(v) v_s over equally likely scenarios, with weights that may depend on v.

    Its gradient is the same weighted sum of the values' gradients.
    """

    # Where its scenarios come from, which names its estimator in minimax/assignment.py.
    scenarios: ClassVar[Literal["search", "quadrature", "tail"]] = "quadrature"

    @property
    def quadrature_size(self) -> float:
        """How many quadrature points it needs."""
        return _QUADRATURE_POINTS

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


class MeanPlusSigmas(Mean):
    """R[v] = E[v] + k sd[v], which has the weights (1 + k (v - E[v]) / sd[v]) / n."""

    def __init__(self, sigmas: float) -> None:
        self.sigmas = sigmas

    @property
    def quadrature_size(self) -> float:
        # A variance converges more slowly than a mean.
        return 2 * _QUADRATURE_POINTS

    def weights(self, values: Array) -> Array:
        deviations = values - values.mean(-1, keepdims=True)
        # Twice, since what rounding leaves of a large mean would be multiplied by that mean.
        deviations -= deviations.mean(-1, keepdims=True)
        sd = np.sqrt(np.square(deviations).mean(-1, keepdims=True))
        weights: Array = (1 + self.sigmas * deviations / (sd + 1e-300)) / values.shape[-1]
        return weights

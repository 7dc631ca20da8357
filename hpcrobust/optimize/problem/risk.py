"""How a quantity's values over the scenarios become one number. Each acts on the last axis."""

import numpy as np
from scipy.special import ndtr

from hpcrobust.arrays import Array


class Risk:
    """A weighted sum of the values, with weights that may depend on their order."""

    def weights(self, values: Array) -> Array:
        raise NotImplementedError

    def __call__(self, values: Array) -> Array:
        total: Array = np.vecdot(self.weights(values), values)
        return total


class Worst(Risk):
    def weights(self, values: Array) -> Array:
        chosen: Array = np.arange(values.shape[-1]) == values.argmax(-1)[..., None]
        return chosen.astype(float)

    def __call__(self, values: Array) -> Array:
        worst: Array = values.max(-1)
        return worst


class Mean(Risk):
    def weights(self, values: Array) -> Array:
        return np.full(values.shape, 1 / values.shape[-1])


class Quantile(Risk):
    """The level that is not exceeded with ``probability``, smoothed over neighbouring ranks."""

    def __init__(self, probability: float) -> None:
        self.probability = probability

    def weights(self, values: Array) -> Array:
        count, chance = values.shape[-1], self.probability
        width = 0.5 * np.sqrt(chance * (1 - chance) / count)
        by_rank = np.diff(ndtr((np.arange(count + 1) / count - chance) / width))
        weights = np.empty(values.shape)
        np.put_along_axis(weights, values.argsort(-1), by_rank / by_rank.sum(), axis=-1)
        return weights

"""Measures that a tail of the distribution decides: quantile, CVaR and yield.

They take scenarios of unequal probability ("masses"), so that importance sampling can reach one
failure in a million. Ranks are counted as reliability indices: a value that a share P of the parts
exceeds has the index b = -Phi⁻¹(P). The quantile function Q(b) is a straight line for a normal
quantity, so smoothing it over b gives it a slope at almost no bias, however far out b is.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.risk import RiskMeasure

# Q is smoothed over b ± this / sqrt(points). Wider is smoother, and biased where Q bends.
_SMOOTHING, _WIDEST = 4.5, 1.0
# Yields are told apart between these indices: from 0.13% to one failure in a billion.
LOWEST_INDEX, HIGHEST_INDEX = -3.0, 6.0
# An index counts as resolved while so many points lie beyond it.
_POINTS_BEYOND = 2
# With values in standard deviations Q has a slope near 1. Ties would give it none.
_LEAST_SLOPE = 1e-3
_NEWTON_STEPS = 3
_FAR = 40.0


class Weighed(NamedTuple):
    """A tail measure of values (..., s)."""

    value: Array  # (...)
    weights: Array  # (..., s): its derivative by each value
    level: Array  # (...): the value at which the tail begins
    slope: Array  # (...): how far the measure moves for a change of 1 in the index


class Ranking:
    """Values from the highest down, and the shares of parts above and below each."""

    def __init__(self, values: Array, masses: Array, points: float) -> None:
        self._order = np.argsort(-values, axis=-1, kind="stable")
        self.values = np.take_along_axis(values, self._order, -1)
        self.width = min(_SMOOTHING / math.sqrt(points), _WIDEST)
        above = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
        np.cumsum(masses[self._order], axis=-1, out=above[..., 1:])
        # Masses add up to 1 only nearly. The upper tail is the part that was sampled well, so the
        # difference is made up further down.
        total = masses.sum()
        self.shares = (above + np.square(above / total) * (1 - total)).clip(0, 1)
        self.indices = -ndtri(self.shares).clip(-_FAR, _FAR)

    def quantile(self, index: Array | float) -> tuple[Array, Array, Array]:
        """Q and its slope at ``index`` under an Epanechnikov kernel, and each rank's weight."""
        t = ((np.asarray(index)[..., None] - self.indices) / self.width).clip(-1, 1)
        weights = np.diff(t * (0.75 - 0.25 * t * t))
        slope = np.vecdot(np.diff(-0.75 * t * t), self.values) / self.width
        return np.vecdot(weights, self.values), slope, weights

    def unsorted(self, by_rank: Array) -> Array:
        result = np.empty(by_rank.shape)
        np.put_along_axis(result, self._order, by_rank, -1)
        return result


class TailMeasure(RiskMeasure):
    """``index`` is the reliability index at which it is decided, or None if that is its result."""

    scenarios = "tail"
    index: float | None = None

    def weigh(self, values: Array, masses: Array, points: float) -> Weighed:
        """``points`` counts the scenarios that were placed for this tail."""
        raise NotImplementedError

    def relevance(self, excess: Array, errors: Array) -> Array:
        """The expected weight of an unsure value at this excess over the level, up to a factor."""
        density: Array = np.exp(-0.5 * np.square((excess / errors).clip(-_FAR, _FAR))) / errors
        return density

    def weights(self, values: Array) -> Array:
        return self._evenly(values).weights

    def __call__(self, values: Array) -> Array:
        return self._evenly(values).value

    def _evenly(self, values: Array) -> Weighed:
        count = values.shape[-1]
        return self.weigh(values, np.full(count, 1 / count), count)


class Quantile(TailMeasure):
    """R[v] = the least t with P(v <= t) >= p: the value at risk."""

    index: float

    def __init__(self, probability: float) -> None:
        self.probability, self.index = probability, float(ndtri(probability))

    def weigh(self, values: Array, masses: Array, points: float) -> Weighed:
        ranking = Ranking(values, masses, points)
        level, slope, weights = ranking.quantile(self.index)
        return Weighed(level, ranking.unsorted(weights), level, slope)


class ConditionalValueAtRisk(Quantile):
    """R[v] = the mean of v over its highest share 1 - p (Rockafellar and Uryasev 2000)."""

    def weigh(self, values: Array, masses: Array, points: float) -> Weighed:
        ranking, tail = Ranking(values, masses, points), 1 - self.probability
        weights = np.diff(np.minimum(ranking.shares, tail)) / tail
        level, slope, _ = ranking.quantile(self.index)
        return Weighed(np.vecdot(weights, ranking.values), ranking.unsorted(weights), level, slope)

    def relevance(self, excess: Array, errors: Array) -> Array:
        chance: Array = ndtr(excess / errors)
        return chance


class YieldIndex(TailMeasure):
    """R[v] = -b with Q(b) = 0, so that the yield P(v <= 0) is Phi(-R). v is in standard deviations.

    Where no part passes, or every part does, the yield is flat. There R goes on as
    -b + asinh(Q(b)) from the last index b that the points resolve, which leads the search towards
    the first passing parts, or into the middle of the designs whose parts all pass.
    """

    def weigh(self, values: Array, masses: Array, points: float) -> Weighed:
        ranking = Ranking(values, masses, points)
        failing = (ranking.values > 0).sum(-1, keepdims=True)
        counted = np.take_along_axis(ranking.indices, failing, -1)[..., 0]
        beyond = min(_POINTS_BEYOND, values.shape[-1] // 2)
        highest = np.minimum(ranking.indices[..., beyond], HIGHEST_INDEX)
        lowest = np.maximum(ranking.indices[..., -1 - beyond], LOWEST_INDEX)
        index = np.clip(counted, np.minimum(lowest, highest), highest)
        is_resolved, step = index == counted, np.zeros(index.shape)
        # Newton's method takes the counted index, which moves in jumps, to the smooth one.
        for _ in range(_NEWTON_STEPS):
            index = index - step
            level, slope, weights = ranking.quantile(index)
            slope = np.maximum(slope, np.maximum(np.abs(level) / ranking.width, _LEAST_SLOPE))
            step = np.where(is_resolved, level / slope, 0)
        change = np.where(is_resolved, step, np.arcsinh(level))
        rate = np.where(is_resolved, 1 / slope, 1 / np.hypot(1, level))
        by_value = ranking.unsorted(weights * rate[..., None])
        return Weighed(change - index, by_value, level, np.ones(level.shape))

"""The distribution of one source of error, as a rising function of a standard normal z.

Each is scipy.stats' distribution of that name (gumbel_r, weibull_min, truncnorm), in a closed form
that stays exact far into both tails and is quick enough for the inner loop of a search.
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import erf, gammaln, log_ndtr, ndtr, ndtri

from hpcrobust.arrays import Array
from hpcrobust.study.variables import DesignVariable, UncertainVariable

_TINY = 1e-300


class Marginal:
    """Maps z to a source's place in a scenario. This one is the normal distribution."""

    def from_normal(self, normals: Array) -> Array:
        return normals


class Uniform(Marginal):
    def from_normal(self, normals: Array) -> Array:
        places: Array = erf(normals / math.sqrt(2))
        return places


class CutNormal(Marginal):
    """A normal that is cut off at ``cut`` standard deviations, which are the places -1 and 1."""

    def __init__(self, cut: float) -> None:
        self._cut, self._tail = cut, float(ndtr(-cut))

    def cumulative(self, places: Array) -> Array:
        below: Array = (ndtr(self._cut * places) - self._tail) / (1 - 2 * self._tail)
        return below.clip(0, 1)

    def quantile(self, levels: Array) -> Array:
        places: Array = ndtri(self._tail + (1 - 2 * self._tail) * levels) / self._cut
        return places.clip(-1, 1)

    # It works in the lower tail, where small chances are not rounded away.
    def from_normal(self, normals: Array) -> Array:
        return np.copysign(self.quantile(ndtr(-np.abs(normals))), normals)


class Lognormal(Marginal):
    """``variation`` is the standard deviation over the mean."""

    def __init__(self, variation: float) -> None:
        self._variation, self._width = variation, math.sqrt(math.log1p(variation**2))

    def from_normal(self, normals: Array) -> Array:
        return np.expm1(self._width * normals - self._width**2 / 2) / self._variation


class Gumbel(Marginal):
    """Of the largest value, as for a load: its long tail is the upper one."""

    _SCALE = math.sqrt(6) / math.pi

    def from_normal(self, normals: Array) -> Array:
        exponents = np.maximum(-log_ndtr(normals), _TINY)
        places: Array = -self._SCALE * (np.euler_gamma + np.log(exponents))
        return places


class Weibull(Marginal):
    """With two parameters, so that it starts at 0. ``variation`` is as for the lognormal."""

    def __init__(self, variation: float) -> None:
        def excess(power: float) -> float:
            return float(gammaln(1 + 2 * power) - 2 * gammaln(1 + power)) - math.log1p(variation**2)

        self._variation = variation
        self._power = float(brentq(excess, 1e-9, 10.0, xtol=1e-15))  # 1 / shape
        self._scale = math.exp(-gammaln(1 + self._power))  # over the mean

    def from_normal(self, normals: Array) -> Array:
        places: Array = (self._scale * (-log_ndtr(-normals)) ** self._power - 1) / self._variation
        return places


class Discrete(Marginal):
    """Choices with their weights. Numbers rise with z."""

    def __init__(self, variable: UncertainVariable) -> None:
        places, order = choice_order(variable)
        self._places, chances = places[np.argsort(order)], np.array(variable.chances)
        below = chances.cumsum().clip(max=1)
        self._thresholds = ndtri(below[:-1])

    def from_normal(self, normals: Array) -> Array:
        places: Array = self._places[np.searchsorted(self._thresholds, normals)]
        return places


def choice_order(variable: UncertainVariable) -> tuple[Array, Array]:
    """The rising places of a variable's choices, and the index of the choice at each. The
    scenario of zeros is the nominal one, so the nominal choice has the place nearest to 0."""
    count = len(variable.numbers)
    # Whole numbers keep the middle, and the tie between two middles, exact.
    places = (2 * np.arange(count) - (count - 1)) / max(count - 1, 1)
    shift = variable.numbers.index(variable.nominal) - (count - 1) // 2
    return places, (np.arange(count) + shift) % count


def marginal_of(variable: DesignVariable | UncertainVariable) -> Marginal:
    """The distribution of a design variable's error, or of an uncertain variable."""
    if isinstance(variable, UncertainVariable) and variable.choices:
        return Discrete(variable)
    if not variable.is_unbounded:
        return CutNormal(variable.cut) if variable.cut else Uniform()
    if isinstance(variable, DesignVariable) or variable.distribution == "normal":
        return Marginal()
    if variable.distribution == "gumbel":
        return Gumbel()
    kind = Lognormal if variable.distribution == "lognormal" else Weibull
    return kind(variable.spread / variable.nominal)

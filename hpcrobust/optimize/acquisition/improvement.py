"""Expected improvement and the chance of feasibility, as logarithms."""

import math

import numpy as np
from scipy.special import erfcx, ndtr, stdtr

from hpcrobust.arrays import Array

# A fitted model is surer of itself than it should be. Student's t with few degrees of freedom
# keeps far designs in the running once the gains nearby are spent.
_FREEDOM = 8.0
_DENSITY = math.gamma((_FREEDOM + 1) / 2) / math.gamma(_FREEDOM / 2) / math.sqrt(_FREEDOM * math.pi)
_TINY = 1e-300


def standardised(gain: Array, sd: Array) -> Array:
    with np.errstate(over="ignore"):
        z: Array = np.clip(gain / (sd + _TINY), -1e12, 1e12)
    return z


def log_normal_excess(z: Array) -> Array:
    """log E[max(z + N, 0)] for a standard normal N, without underflow."""
    below = np.minimum(z, -1.0)
    mills = 1 + below * math.sqrt(math.pi / 2) * erfcx(-below / math.sqrt(2))
    mills = np.where(below < -1e4, below**-2, mills)
    tail = np.log(mills) - below * below / 2 - math.log(2 * math.pi) / 2
    above = np.maximum(z, -1.0)
    body = above * ndtr(above) + np.exp(-above * above / 2) / math.sqrt(2 * math.pi)
    excess: Array = np.where(z < -1, tail, np.log(body))
    return excess


def log_improvement(gain: Array, sd: Array) -> Array:
    """log E[max(G, 0)] for a normal G (Jones, Schonlau and Welch 1998)."""
    improvement: Array = log_normal_excess(standardised(gain, sd)) + np.log(sd + _TINY)
    return improvement


def log_hedged_improvement(gain: Array, sd: Array) -> Array:
    """log E[max(G, 0)] for a heavy-tailed G."""
    z = standardised(gain, sd)
    density = _DENSITY * (1 + z * z / _FREEDOM) ** (-(_FREEDOM + 1) / 2)
    excess = (_FREEDOM + z * z) / (_FREEDOM - 1) * density + z * stdtr(_FREEDOM, z)
    improvement: Array = np.log(np.maximum(excess, _TINY)) + np.log(sd + _TINY)
    return improvement


def log_discount(success: Array) -> Array:
    """What a chance of the solver failing takes off a log score. Steep, as gains span orders."""
    discount: Array = 3 * np.log(success + 1e-6)
    return discount


def log_hedged_chance(gain: Array, sd: Array) -> Array:
    """log P(G >= 0) for a heavy-tailed G."""
    chance: Array = np.log(stdtr(_FREEDOM, standardised(gain + 40 * _TINY, sd)) + _TINY)
    return chance

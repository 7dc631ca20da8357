"""Expected improvement and the probability of feasibility, as logarithms.

G is a gain with mean ``gain`` and scale ``sd``, and z = gain / sd. Logarithms keep designs in
order far into the tail, where the values themselves underflow (Ament et al. 2023).
"""

import math

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, stdtr

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.quantities import Quantities

# A fitted model is surer of itself than it should be. Student's t with few degrees of freedom
# keeps far designs in the running once the gains nearby are spent.
_FREEDOM = 8.0
_DENSITY = math.gamma((_FREEDOM + 1) / 2) / math.gamma(_FREEDOM / 2) / math.sqrt(_FREEDOM * math.pi)
# Scores span orders of magnitude, so a plain factor of P(success) would hardly steer the runs.
_SUCCESS_POWER = 3
_LEAST_SUCCESS = 1e-6
_TINY = 1e-300


def standardised(gain: Array, sd: Array) -> Array:
    with np.errstate(over="ignore"):
        z: Array = np.clip(gain / (sd + _TINY), -1e12, 1e12)
    return z


def log_normal_excess(z: Array) -> Array:
    """log E[max(z + N, 0)] = log(z Phi(z) + phi(z)). Below z = -1 it goes by Mills' ratio."""
    below = np.minimum(z, -1.0)
    mills = 1 + below * math.sqrt(math.pi / 2) * erfcx(-below / math.sqrt(2))
    mills = np.where(below < -1e4, below**-2, mills)
    tail = np.log(mills) - below * below / 2 - math.log(2 * math.pi) / 2
    above = np.maximum(z, -1.0)
    body = above * ndtr(above) + np.exp(-above * above / 2) / math.sqrt(2 * math.pi)
    excess: Array = np.where(z < -1, tail, np.log(body))
    return excess


def log_improvement(gain: Array, sd: Array) -> Array:
    """log E[max(G, 0)] = log(sd (z Phi(z) + phi(z))) for a normal G (Jones, Schonlau and Welch
    1998)."""
    improvement: Array = log_normal_excess(standardised(gain, sd)) + np.log(sd + _TINY)
    return improvement


def log_student_improvement(gain: Array, sd: Array) -> Array:
    """log E[max(G, 0)] = log(sd (z T(z) + (v + z²) / (v - 1) t(z))) for a Student-t G with v
    degrees of freedom, distribution function T and density t."""
    z = standardised(gain, sd)
    density = _DENSITY * (1 + z * z / _FREEDOM) ** (-(_FREEDOM + 1) / 2)
    excess = (_FREEDOM + z * z) / (_FREEDOM - 1) * density + z * stdtr(_FREEDOM, z)
    improvement: Array = np.log(np.maximum(excess, _TINY)) + np.log(sd + _TINY)
    return improvement


def log_student_probability(gain: Array, sd: Array) -> Array:
    """log P(G >= 0) = log T(z) for a Student-t G. A gain of exactly 0 ± 0 counts as certain."""
    probability: Array = np.log(stdtr(_FREEDOM, standardised(gain + 40 * _TINY, sd)) + _TINY)
    return probability


def log_constrained_improvement(
    quantities: Quantities, values: Array, errors: Array, *, student: bool
) -> Array:
    """log(EI(x) prod_j P(R_j(x) <= 0)) for robust values (quantities, m), against column 0
    (Schonlau, Welch and Jones 1998). While that design is infeasible, only the product counts."""
    cost, violations = quantities.cost(values), quantities.violations(values)
    sds = quantities.violations(errors)
    if student:
        feasible: Array = log_student_probability(-violations, sds).sum(0)
    else:
        feasible = log_ndtr(standardised(-violations, sds)).sum(0)
    if (violations[:, 0] > 0).any():
        return feasible
    improvement = log_student_improvement if student else log_improvement
    return feasible + improvement(cost[0] - cost, quantities.cost(errors))


def log_discount(success: Array) -> Array:
    """log P(success)³: what a chance of the solver failing takes off a log score."""
    discount: Array = _SUCCESS_POWER * np.log(success + _LEAST_SUCCESS)
    return discount

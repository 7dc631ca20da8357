"""The design that one would choose if nothing varied, and how it fares when things do."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcrobust.analysis.basis import Basis
from hpcrobust.arrays import Array
from hpcrobust.optimize.assessment import assess
from hpcrobust.optimize.leading import settle
from hpcrobust.optimize.minimax import THOROUGH, polish
from hpcrobust.optimize.optimizer import single_thread
from hpcrobust.optimize.recommendation import Recommendation
from hpcrobust.optimize.search import Search


class Estimate(NamedTuple):
    value: float
    error: float


@dataclass(frozen=True)
class NominalOptimum:
    design: Array
    nominal: Estimate
    robust: Recommendation  # the same design under the study's own measure


def find_nominal_optimum(basis: Basis) -> NominalOptimum | None:
    """The best design without errors, on the same surrogates. None if nothing varies.

    Many designs may tie. The one reached from the recommended design then stands for them, so
    that a needlessly fragile rival does not flatter the gain from robustness.
    """
    if not basis.space.sources:
        return None
    with single_thread():
        search = Search(basis.nominal_response, {"leader": basis.design.tolist()}, basis.rng())
        near = polish(search, basis.design, search.pool, THOROUGH).design
        designs = np.array([near, settle(search).design])
        merits = search.merit(basis.nominal_values(designs))
        design = designs[int((merits[0] - merits[1]) * search.scales[0] > basis.negligible[0])]
        robust = assess(basis.search(), design, basis.active)
    return NominalOptimum(design, estimate_nominal(basis, design), robust)


def estimate_nominal(basis: Basis, design: Array) -> Estimate:
    """The objective at a design that comes out exactly."""
    mean, sd = basis.nominal_response.mean_and_sd(design[None], np.empty((1, 0)))
    return Estimate(float(basis.sign * mean[0, 0]), float(sd[0, 0]))

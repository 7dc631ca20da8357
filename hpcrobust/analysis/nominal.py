"""The design that one would choose if nothing varied, and how it fares when things do."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcrobust.analysis.basis import Basis
from hpcrobust.arrays import Array
from hpcrobust.optimize.answer.assessment import assess, robust_values
from hpcrobust.optimize.answer.choice import choose_design
from hpcrobust.optimize.answer.recommendation import Recommendation
from hpcrobust.optimize.answer.warnings import with_caveats
from hpcrobust.optimize.minimax.search import Search, SearchState
from hpcrobust.optimize.optimizer import single_thread
from hpcrobust.optimize.problem.sampling import scatter

# The descent is a random search. Short steps keep it from passing the nearest optimum, and more
# steps and neighbours take it farther, in more time.
_STEPS, _NEIGHBOURS = 150, 48
_SHORTEST_STEP, _LONGEST_STEP = 1e-6, 0.02
# Nominal values within this share of a negligible difference tie.
_TIE = 0.1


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

    Many designs may tie. A descent from the recommended design often ends at a sturdier one than
    a global search does, and the sturdier is taken, so as not to flatter the gain from robustness.
    """
    if not basis.space.sources:
        return None
    with single_thread():
        search = Search(basis.nominal_response, SearchState(basis.design.tolist()), basis.rng())
        design, near = choose_design(search).design, _descend(basis, search)
        merits = search.merit(basis.nominal_values(np.array([design, near])))
        judge, cost = basis.search(), basis.quantities.cost
        if (merits[1] - merits[0]) * cost(search.scales) < _TIE * cost(basis.negligible):
            risks = [judge.merit(robust_values(judge, d, basis.active)[0]) for d in (design, near)]
            if (risks[0] - risks[1]) * cost(judge.scales) > cost(basis.negligible):
                design = near
        robust = with_caveats(judge, design, assess(judge, design, basis.active))
    return NominalOptimum(design, estimate_nominal(basis, design), robust)


def _descend(basis: Basis, search: Search) -> Array:
    """Walk downhill from the recommended design. SLSQP's long steps would pass the nearest tie."""
    design = basis.design
    for _ in range(_STEPS):
        moves = scatter(
            np.tile(design, (_NEIGHBOURS, 1)), _SHORTEST_STEP, _LONGEST_STEP, search.rng
        )
        designs = np.concatenate([design[None], basis.space.snap(moves)])
        design = designs[search.merit(basis.nominal_values(designs)).argmin()]
    return design


def estimate_nominal(basis: Basis, design: Array) -> Estimate:
    """The objective at a design that comes out exactly."""
    mean, sd = basis.nominal_response.mean_and_sd(design[None], np.empty((1, 0)))
    cost = basis.quantities.cost
    return Estimate(basis.sign * cost(mean).item(), basis.response.widening * cost(sd).item())

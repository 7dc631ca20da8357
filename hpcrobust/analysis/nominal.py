"""The design that one would choose if nothing varied, and how it fares when things do."""

from dataclasses import dataclass

from hpcrobust.analysis.basis import Basis
from hpcrobust.arrays import Array
from hpcrobust.optimize.assessment import assess
from hpcrobust.optimize.leading import settle
from hpcrobust.optimize.optimizer import single_thread
from hpcrobust.optimize.recommendation import Recommendation
from hpcrobust.optimize.search import Search


@dataclass(frozen=True)
class NominalOptimum:
    design: Array
    nominal_value: float
    robust: Recommendation  # the same design under the study's own measure


def find_nominal_optimum(basis: Basis) -> NominalOptimum | None:
    """The best design without errors, on the same surrogates. None if nothing varies.

    Many designs may tie. The search starts from the recommended one, so that the gain from
    robustness is not flattered by a needlessly fragile rival.
    """
    if not basis.space.sources:
        return None
    with single_thread():
        search = Search(basis.nominal_response, {"leader": basis.design.tolist()}, basis.rng())
        design = settle(search).design
        robust = assess(basis.search(), design, basis.active)
        return NominalOptimum(design, nominal_value(basis, design), robust)


def nominal_value(basis: Basis, design: Array) -> float:
    """The objective at a design that comes out exactly."""
    return float(basis.sign * basis.nominal_values(design[None])[0, 0])

"""Every analysis of one recommendation, each made when it is first wanted."""

from functools import cached_property

from hpcrobust.analysis.basis import Basis
from hpcrobust.analysis.nominal import (
    Estimate,
    NominalOptimum,
    estimate_nominal,
    find_nominal_optimum,
)
from hpcrobust.analysis.outlook import find_outlook
from hpcrobust.analysis.variation import measure_swings
from hpcrobust.analysis.yields import Yield, estimate_yield
from hpcrobust.arrays import Array
from hpcrobust.optimize.answer.outlook import Outlook
from hpcrobust.optimize.answer.validation import Validation, validate_surrogates
from hpcrobust.optimize.optimizer import single_thread


class Findings(Basis):
    """Keeps the analyses that several tables and plots share."""

    @cached_property
    def nominal(self) -> Estimate:
        return estimate_nominal(self, self.design)

    @cached_property
    def nominal_optimum(self) -> NominalOptimum | None:
        return find_nominal_optimum(self)

    @cached_property
    def outlook(self) -> Outlook:
        return find_outlook(self)

    @cached_property
    def swings(self) -> Array:
        return measure_swings(self)

    @cached_property
    def yields(self) -> tuple[Yield, Yield]:
        """Of the recommended design and of the nominal optimum, where anything varies."""
        optimum = self.nominal_optimum
        assert optimum is not None
        ours = estimate_yield(self, self.design, self.recommendation)
        return ours, estimate_yield(self, optimum.design, optimum.robust)

    @cached_property
    def validations(self) -> list[Validation]:
        with single_thread():
            return validate_surrogates(self.response)

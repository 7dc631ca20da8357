"""Every analysis of one recommendation, each made when it is first wanted."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

from hpcrobust.analysis.basis import Basis
from hpcrobust.analysis.nominal import (
    Estimate,
    NominalOptimum,
    estimate_nominal,
    find_nominal_optimum,
)
from hpcrobust.analysis.outlook import find_outlook, judge_precision
from hpcrobust.analysis.untuned import find_untuned_optimum
from hpcrobust.analysis.variation import measure_swings
from hpcrobust.analysis.yields import Yield, estimate_yield
from hpcrobust.arrays import Array
from hpcrobust.optimize.answer.assessment import Conclusion
from hpcrobust.optimize.answer.outlook import Outlook
from hpcrobust.optimize.answer.recommendation import Recommendation
from hpcrobust.optimize.answer.validation import Validation, validate_surrogates
from hpcrobust.optimize.optimizer import single_thread


class Findings(Basis):
    """Keeps the analyses that several tables and plots share.

    ``assess`` concludes for another design of the same campaign, or with None for the recommended
    one. These findings are of a design that ``is_given`` if the user or the study fixed it.
    ``name`` replaces the usual heading of that design.
    """

    def __init__(
        self,
        conclusion: Conclusion,
        assess: Callable[[Mapping[str, Any] | None], Conclusion | None] = lambda _: None,
        is_users: bool = False,
        name: str = "",
    ) -> None:
        super().__init__(conclusion)
        self.name = name
        self._assess, self.is_given = assess, is_users or self.study.is_tolerance_analysis

    @cached_property
    def recommended(self) -> "Findings | None":
        """Of the recommended design, if these are of the user's."""
        is_users = self.is_given and not self.study.is_tolerance_analysis
        return Findings(found) if is_users and (found := self._assess(None)) else None

    @cached_property
    def in_hand(self) -> "Findings | None":
        """Of the study's start, if these are of the recommended design."""
        if self.is_given or self.space.start is None:
            return None
        found = self._assess(self.space.named_design(self.space.start, self.study.start))
        return Findings(found, is_users=True) if found else None

    @cached_property
    def nominal(self) -> Estimate:
        return estimate_nominal(self, self.design)

    @cached_property
    def nominal_optimum(self) -> NominalOptimum | None:
        return None if self.is_given else find_nominal_optimum(self)

    @cached_property
    def untuned(self) -> Recommendation | None:
        """The best design if all parts got one setting. Not beside a design of the user's."""
        return None if self.recommended else find_untuned_optimum(self)

    @cached_property
    def outlook(self) -> Outlook:
        if self.study.is_tolerance_analysis:
            return judge_precision(self)
        return find_outlook(self.recommended or self)

    @cached_property
    def swings(self) -> Array:
        return measure_swings(self)

    @cached_property
    def yields(self) -> tuple[Yield, Yield | None]:
        """Of this design and of any nominal optimum, where anything varies."""
        optimum = self.nominal_optimum
        ours = estimate_yield(self, self.design, self.recommendation)
        return ours, estimate_yield(self, optimum.design, optimum.robust) if optimum else None

    @cached_property
    def validations(self) -> list[Validation]:
        with single_thread():
            return validate_surrogates(self.response)

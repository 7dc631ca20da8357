"""What makes a design good, and what it must satisfy."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from hpcrobust.study.formula import Formula, Scope, parse_constraint, parse_formula
from hpcrobust.study.table import ONE_OR_MANY, Number, Table, one_of

_FormulaText = Annotated[str, AfterValidator(lambda text: parse_formula(text).text)]


class Constraint(Table):
    """A comparison that holds in its worst case, or else with at least ``probability``."""

    require: Annotated[str, AfterValidator(lambda text: parse_constraint(text).text)]
    probability: Annotated[Number, Field(ge=0.5, le=0.999)] | None = None

    @classmethod
    def expand_shorthand(cls, data: Any) -> Any:
        return {"require": data} if isinstance(data, str) else data

    @cached_property
    def violation(self) -> Formula:
        """By how much the comparison is broken; zero or less where it holds."""
        return parse_constraint(self.require)


class Objective(Table):
    """The [objective] table."""

    minimize: _FormulaText | None = None
    maximize: _FormulaText | None = None
    constraints: Annotated[tuple[Constraint, ...], ONE_OR_MANY] = ()
    measure: Annotated[
        Literal["worst-case", "expected", "nominal"], one_of("worst-case", "expected", "nominal")
    ] = "worst-case"
    tolerances: Annotated[Literal["box", "ball"], one_of("box", "ball")] = "box"
    edges: Annotated[
        Literal["extend", "truncate", "zero"], one_of("extend", "truncate", "zero")
    ] = "extend"
    unit: str = ""

    @property
    def sense(self) -> Literal["minimize", "maximize"]:
        return "minimize" if self.minimize else "maximize"

    @property
    def sign(self) -> float:
        """The factor that turns the objective into a cost to minimise."""
        return 1.0 if self.minimize else -1.0

    @property
    def is_statistical(self) -> bool:
        """Whether errors count by their distributions, and not by their bounds or not at all."""
        return self.measure not in ("worst-case", "nominal")

    @property
    def rarest_failure(self) -> float | None:
        """The least share of parts that the study asks about: 1e-4 for a probability of 0.9999."""
        shares = [1 - each.probability for each in self.constraints if each.probability]
        return min(shares, default=None) if self.is_statistical else None

    @property
    def worst_case_constraints(self) -> tuple[Constraint, ...]:
        """The constraints that must hold in every scenario, which needs bounded errors."""
        return tuple(each for each in self.constraints if not each.probability)

    @cached_property
    def formula(self) -> Formula:
        return parse_formula(self.minimize or self.maximize or "")

    def bind(self, scope: Scope) -> None:
        """Make ``formula`` and each ``violation`` read their names in the study's scope."""
        # The tables are frozen, but these two are only cached beside their keys.
        vars(self)["formula"] = self.formula.within(scope)
        for constraint in self.constraints:
            vars(constraint)["violation"] = constraint.violation.within(scope)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.minimize is None) == (self.maximize is None):
            raise ValueError("give exactly one of minimize and maximize")
        return self

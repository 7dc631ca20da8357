"""What makes a design good, and what it must satisfy."""

from functools import cached_property
from itertools import cycle
from typing import Annotated, Any, Literal, NamedTuple, Self, get_args

from pydantic import Field, PlainValidator, model_validator

from hpcrobust.study.formula import Formula, Scope, parse_constraint, parse_formula, parse_jointly
from hpcrobust.study.table import ONE_OR_MANY, KeyMistakeError, Number, Table, one_of

_Measure = Literal["worst-case", "expected", "nominal", "yield", "quantile", "cvar"]

_HIGHEST_PROBABILITY = 0.999999
# Below this, a quantile would describe only the luckiest parts.
_LOWEST_PROBABILITY = 0.01
# Beyond so many objectives nearly every design lies on the front, which then says little.
MOST_OBJECTIVES = 4


def _read_texts(value: Any) -> str | tuple[str, ...]:
    texts = value if isinstance(value, list | tuple) else [value]
    if not texts or not all(isinstance(text, str) for text in texts):
        raise ValueError(f"should be text in quotes, not {value!r}")
    return texts[0] if len(texts) == 1 else tuple(texts)


def _each(texts: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (texts,) if isinstance(texts, str) else texts or ()


def _read_formulas(value: Any) -> str | tuple[str, ...]:
    return _read_texts([parse_formula(text).text for text in _each(_read_texts(value))])


_Formulas = Annotated[str | tuple[str, ...], PlainValidator(_read_formulas)]


class Goal(NamedTuple):
    """One objective: what a build scores, and which way is better."""

    sense: Literal["minimize", "maximize"]
    formula: Formula
    unit: str

    @property
    def sign(self) -> float:
        """The factor that turns it into a cost to minimise."""
        return 1.0 if self.sense == "minimize" else -1.0


class _Requirement(str):
    """Comparisons joined by "and" for display. ``comparisons`` keeps each by itself."""

    comparisons: tuple[str, ...]


def _read_requirement(value: Any) -> str:
    texts = value if isinstance(value, list | tuple) else [value]
    if not texts or not all(isinstance(text, str) for text in texts):
        raise ValueError(f"should be a comparison in quotes, or a list of them, not {value!r}")
    requirement = _Requirement(" and ".join(texts))
    requirement.comparisons = tuple(parse_constraint(text).text for text in texts)
    return requirement


class Constraint(Table):
    """Comparisons that hold in their worst case, or else all at once with ``probability``."""

    require: Annotated[str, PlainValidator(_read_requirement)]
    probability: Annotated[Number, Field(ge=0.5, le=_HIGHEST_PROBABILITY)] | None = None

    @classmethod
    def expand_shorthand(cls, data: Any) -> Any:
        return {"require": data} if isinstance(data, str) else data

    @property
    def comparisons(self) -> tuple[str, ...]:
        assert isinstance(self.require, _Requirement)
        return self.require.comparisons

    @cached_property
    def violation(self) -> Formula:
        """By how much it is broken; zero or less where it holds."""
        if len(self.comparisons) == 1:
            return parse_constraint(self.comparisons[0])
        return parse_jointly(str(self.require), self.comparisons)


class Objective(Table):
    """The [objective] table. ``sense``, ``sign`` and ``formula`` are those of its first goal."""

    minimize: _Formulas | None = None
    maximize: _Formulas | None = None
    constraints: Annotated[tuple[Constraint, ...], ONE_OR_MANY] = ()
    measure: Annotated[_Measure, one_of(*get_args(_Measure))] = "worst-case"
    probability: (
        Annotated[Number, Field(ge=_LOWEST_PROBABILITY, le=_HIGHEST_PROBABILITY)] | None
    ) = None
    sigmas: Annotated[Number, Field(ge=0)] | None = None
    tolerances: Annotated[Literal["box", "ball"], one_of("box", "ball")] = "box"
    edges: Annotated[
        Literal["extend", "truncate", "zero"], one_of("extend", "truncate", "zero")
    ] = "extend"
    unit: Annotated[str | tuple[str, ...], PlainValidator(_read_texts)] = ""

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
    def is_mean(self) -> bool:
        """Whether the objective is a plain expected value."""
        return self.measure == "expected" and not self.sigmas

    @property
    def rarest_failure(self) -> float | None:
        """The least share of parts that the study asks about: 1e-4 for a probability of 0.9999."""
        chances = [self.probability, *(each.probability for each in self.constraints)]
        # How high a yield can get is not known beforehand.
        chances += [_HIGHEST_PROBABILITY] * (self.measure == "yield")
        shares = [1 - chance for chance in chances if chance]
        return min(shares, default=None) if self.is_statistical else None

    @property
    def worst_case_constraints(self) -> tuple[Constraint, ...]:
        """The constraints that must hold in every scenario, which needs bounded errors."""
        if self.measure == "yield":
            return ()
        return tuple(each for each in self.constraints if not each.probability)

    @cached_property
    def goals(self) -> tuple[Goal, ...]:
        """Those to minimise, and then those to maximise. Under a yield a build scores its least
        margin, and passes from 0."""
        low, high = ([*map(parse_formula, _each(t))] for t in (self.minimize, self.maximize))
        if not (low or high):
            comparisons = [text for each in self.constraints for text in each.comparisons]
            high = [parse_jointly("the least margin", comparisons, as_margin=True)]
        return tuple(
            Goal("minimize" if i < len(low) else "maximize", formula, unit)
            for i, (formula, unit) in enumerate(zip(low + high, cycle(_each(self.unit))))
        )

    @property
    def has_front(self) -> bool:
        """Whether there are several objectives to weigh against each other."""
        return len(self.goals) > 1

    @property
    def formula(self) -> Formula:
        return self.goals[0].formula

    @property
    def formulas(self) -> list[Formula]:
        """Those of the goals, and then the violations."""
        return [*(g.formula for g in self.goals), *(c.violation for c in self.constraints)]

    def bind(self, scope: Scope) -> None:
        """Make each goal and each ``violation`` read their names in the study's scope."""
        # The tables are frozen, but these are cached properties, whose values can be replaced.
        vars(self)["goals"] = tuple(g._replace(formula=g.formula.within(scope)) for g in self.goals)
        for constraint in self.constraints:
            vars(constraint)["violation"] = constraint.violation.within(scope)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.measure == "yield":
            self._check_yield()
        elif not (self.minimize or self.maximize) and not (
            # A yield study that is switched to "nominal" maximises its least margin.
            self.measure == "nominal" and self.constraints
        ):
            raise ValueError("give minimize or maximize")
        self._check_goals()
        # The nominal measure ignores these keys, so that a study can be switched to it and back.
        if self.measure == "nominal":
            return self
        if (self.probability is None) == (self.measure in ("quantile", "cvar")):
            problem = (
                f'measure = "{self.measure}" needs one, such as probability = 0.9'
                if self.probability is None
                else 'goes with measure = "quantile" or "cvar". A constraint states its own, as in '
                '{ require = "loss <= 1", probability = 0.9 }'
            )
            raise KeyMistakeError("probability", problem)
        if self.sigmas is not None and self.measure != "expected":
            raise KeyMistakeError("sigmas", 'goes with measure = "expected"')
        return self

    def _check_goals(self) -> None:
        texts = [goal.formula.text for goal in self.goals]
        if len(texts) > MOST_OBJECTIVES:
            problem = f"{len(texts)} objectives, and the limit is {MOST_OBJECTIVES}"
            raise KeyMistakeError(self.sense, f"{problem}. Put limits on some as constraints")
        if repeated := [text for text in texts if texts.count(text) > 1]:
            raise KeyMistakeError(self.sense, f"{repeated[0]!r} is an objective twice")
        if len(_each(self.unit)) not in (1, len(texts)):
            problem = f"give one unit, or one for each of these in turn: {', '.join(texts)}"
            raise KeyMistakeError("unit", problem)

    def _check_yield(self) -> None:
        if self.minimize or self.maximize:
            problem = (
                'measure = "yield" is itself the objective. Put a limit on this among the '
                'constraints, or write measure = "expected" and give them a probability'
            )
            raise KeyMistakeError(self.sense, problem)
        if not self.constraints:
            problem = "a yield is the share of parts that meet the constraints; give at least one"
            raise KeyMistakeError("constraints", problem)
        if self.unit:
            raise KeyMistakeError("unit", "a yield is a share, and has no unit; leave it out")

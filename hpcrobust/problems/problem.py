"""A study whose solver is cheap and whose robust optimum is known."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcrobust.errors import InputError
from hpcrobust.problems.exact import Exact
from hpcrobust.study import Study

if TYPE_CHECKING:
    from hpcrobust.optimize.problem.history import Trial

Solver = Callable[[Mapping[str, Any]], Mapping[str, Any]]


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A test problem. A run is on target if its regret after ``budget`` runs is <= ``target``."""

    name: str
    source: str
    optimum: float  # the true robust value of best_design
    best_design: Mapping[str, float]
    budget: int
    target: float
    _tables: Mapping[str, Any]
    _solvers: Mapping[str, Solver]
    noise: float = 0.0  # standard deviation added to each output of a trial
    published: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # by method
    _rough: Solver | None = None  # what trials are run on, if not the exact solver

    def study(self, **run: Any) -> Study:
        """The problem as a study to ask and tell. Keywords are keys of its [run] table."""
        return Study.from_dict({**self._tables, "run": {"budget": self.budget, **run}})

    def simulate(self, trial: "Trial", rng: np.random.Generator | None = None) -> dict[str, Any]:
        """The outputs of a trial, with the problem's noise drawn from ``rng``."""
        rng = np.random.default_rng(rng)
        outputs = (self._rough or self._solvers[trial.component])(trial.inputs)
        return {
            name: np.add(value, self.noise * rng.normal()).tolist()
            for name, value in outputs.items()
        }

    def true_value(self, design: Mapping[str, float]) -> float:
        """The robust objective at a design, from the noise-free solver itself."""
        return self.exact.value(self._checked(design))

    def violations(self, design: Mapping[str, float]) -> list[float]:
        """By how much each constraint is broken in its own worst case; <= 0 where it holds."""
        return self.exact.violations(self._checked(design))

    def regret(self, design: Mapping[str, float]) -> float:
        """How far a design falls short of the optimum; infinite if out of range or infeasible."""
        study, design = self.exact.study, self._checked(design)
        inside = all(v.range[0] <= design[name] <= v.range[1] for name, v in study.design.items())
        if not inside or any(violation > 0 for violation in self.violations(design)):
            return math.inf
        return study.objective.sign * (self.true_value(design) - self.optimum)

    @cached_property
    def exact(self) -> Exact:
        """The search and quadrature behind ``true_value``; not a stable interface."""
        return Exact(self.study(), self._outputs)

    def _outputs(self, built: Mapping[str, Any]) -> dict[str, Any]:
        return {k: v for solver in self._solvers.values() for k, v in solver(built).items()}

    def _checked(self, design: Mapping[str, float]) -> dict[str, float]:
        if set(design) != set(self.best_design):
            raise InputError(f"a design for {self.name} has {', '.join(self.best_design)}")
        return {name: float(value) for name, value in design.items()}

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {self.source}>"

"""A method that a user supplies as one function."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hpcrobust.errors import suggest
from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.methods.base import Method
from hpcrobust.optimize.methods.placing import Proposal
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.vectors import scattered

ProposeFunction = Callable[..., Mapping[str, Any] | None]


class Custom(Method):
    """Calls ``function(study, component, runs, rng)`` for each run. See ``register_method``."""

    def __init__(self, problem: RobustProblem, function: ProposeFunction) -> None:
        super().__init__(problem)
        self._function = function

    def propose(
        self, engine: Engine, free: list[str], trial_id: int, rng: np.random.Generator
    ) -> Proposal | None:
        study, name = self.problem.study, self.least_run(free)
        try:
            inputs: Any = self._function(study, name, self.problem.histories[name].runs(), rng)
        except Exception as error:
            problem = f"'{study.run.method}' raised {type(error).__name__}: {error}"
            raise study.mistake("run.method", problem) from error
        if inputs is None:
            return None
        return Proposal(name, self._checked(name, inputs if isinstance(inputs, Mapping) else {}))

    def _checked(self, name: str, given: Mapping[str, Any]) -> dict[str, Any]:
        study, part = self.problem.study, self.problem.study.components[name]
        texts, given = study.text_inputs(part), scattered(given, part.inputs)
        for key in part.inputs:
            value, kind = given.get(key), "text" if key in texts else "number"
            is_number = isinstance(value, int | float | np.number) and math.isfinite(value)
            if not (isinstance(value, str) if kind == "text" else is_number):
                hint = "" if key in given else suggest(key, map(str, given))
                problem = f"'{study.run.method}' returned no {kind} for the input '{key}'. {hint}"
                raise study.mistake("run.method", problem.strip())
        run = {key: np.asarray(given[key]).item() for key in part.inputs}
        if objection := self.problem.inputs[name].objection(run):
            raise study.mistake("run.method", f"'{study.run.method}' asked for {run}: {objection}")
        return run

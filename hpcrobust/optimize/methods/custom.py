"""A method that a user supplies as one function."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hpcrobust.errors import suggest
from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.methods.base import Method, Proposal
from hpcrobust.optimize.problem.problem import RobustProblem

ProposeFunction = Callable[..., Mapping[str, float] | None]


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
        given = inputs if isinstance(inputs, Mapping) else {}
        for key in study.components[name].inputs:
            if not isinstance(given.get(key), int | float | np.number) or not math.isfinite(
                given[key]
            ):
                hint = "" if key in given else suggest(key, map(str, given))
                problem = f"'{study.run.method}' returned no number for the input '{key}'. {hint}"
                raise study.mistake("run.method", problem.strip())
        return Proposal(
            name, {k: np.asarray(given[k]).item() for k in study.components[name].inputs}
        )

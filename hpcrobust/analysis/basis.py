"""What every analysis starts from."""

import copy
from functools import cached_property

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.answer.assessment import Conclusion
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.prediction.response import Response
from hpcrobust.optimize.problem.problem import RobustProblem

_NEGLIGIBLE_SHARE = 0.01


class Basis:
    """A recommendation with its surrogates. No analysis changes what another one finds."""

    def __init__(self, conclusion: Conclusion) -> None:
        self.recommendation = best = conclusion.recommendation
        self.design = conclusion.design
        self._search = search = conclusion.search
        self.response, self.problem, self.space = search.response, search.problem, search.space
        self.study, self.quantities = search.problem.study, search.quantities
        self.sign = self.study.objective.sign
        self.design_values = np.array(list(best.design.values()))
        # For each quantity: its robust value, that value's error, and its spread over designs.
        self.values = np.array([self.sign * best.value, *(-c.margin for c in best.constraints)])
        self.errors = np.array([best.error, *(c.error for c in best.constraints)])
        self.spreads = search.scales
        cases = [best.worst_case, *(c.worst_case for c in best.constraints)]
        self.worst_built = {q: np.array(list(c.values())) for q, c in enumerate(cases) if c}
        self.worst = {q: self._scenario_of(built) for q, built in self.worst_built.items()}
        self.active = np.concatenate([conclusion.active, *(s[None] for s in self.worst.values())])

    def search(self) -> Search:
        """A new search, whose incumbent is the recommended design."""
        state = copy.deepcopy(self._search.state)
        state.incumbent, state.active = self.design.tolist(), self.active.tolist()
        return Search(self.response, state, self.rng())

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.study.run.seed)

    @cached_property
    def nominal_response(self) -> Response:
        """The same surrogates in a world without errors, where a scenario is empty."""
        if not self.space.sources:
            return self.response
        problem = RobustProblem(self.study.updated("objective", measure="nominal"))
        return Response(problem, self.response.surrogates)

    def nominal_values(self, designs: Array) -> Array:
        """Every quantity without errors, shape (quantities, m)."""
        return self.nominal_response.mean(designs, np.empty((len(designs), 0)))

    @property
    def negligible(self) -> Array:
        """For each quantity, a difference too small to matter: 1% of its value or its spread."""
        size = np.clip(np.abs(self.values), _NEGLIGIBLE_SHARE * self.spreads, self.spreads)
        negligible: Array = _NEGLIGIBLE_SHARE * size
        return negligible

    def share_inside(self, design: Array, scenarios: Array) -> Array:
        """The factor on the cost in each scenario: below 1 only with ``edges = "zero"``."""
        return self.space.share_inside(np.tile(design, (len(scenarios), 1)), scenarios)

    def _scenario_of(self, built: Array) -> Array:
        """The bounded scenario that gives these values. Each rises with its own source."""
        space = self.space
        if not space.sources:
            return np.empty(0)
        uncertain = [
            (value - variable.nominal) / variable.spread
            for value, variable in zip(
                built[space.size :], self.study.uncertain.values(), strict=True
            )
        ]
        errors = np.zeros(len(space.erring))
        for step in 0.5 ** np.arange(1, 45):
            made = space.build_values(self.design_values, np.append(errors, uncertain))
            errors += step * np.sign(built - made)[space.erring]
        return np.append(errors, uncertain)

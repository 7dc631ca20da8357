"""What every analysis starts from."""

import copy
import math
from functools import cached_property

import numpy as np

from hpcrobust.analysis.intervals import Interval, quantity_interval
from hpcrobust.arrays import Array
from hpcrobust.optimize.answer.assessment import Conclusion
from hpcrobust.optimize.answer.significance import negligible, spreads_of
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.prediction.response import Response, pair

# Each step of a bisection halves the error, down to rounding.
_BISECTIONS = 44
# No gain in yield below a tenth of a part per million is worth more runs.
_LEAST_YIELD = 1e-7


class Basis:
    """A recommendation with its surrogates. No analysis changes what another one finds."""

    def __init__(self, conclusion: Conclusion) -> None:
        self.recommendation = best = conclusion.recommendation
        self.design = conclusion.design
        self._search = search = conclusion.search
        self.response, self.problem, self.space = search.response, search.problem, search.space
        self.study, self.quantities = search.problem.study, search.quantities
        self.sign = self.study.objective.sign
        self.design_values = self.space.numbers(best.design)
        self.objective = self.quantities.objective
        cost, error = self.objective.cost_and_error(best.value, best.error)
        # For each quantity: its robust value, that value's error, and its spread over designs.
        self.values = np.array([cost, *(-c.margin for c in best.constraints)])
        self.errors = np.array([error, *(c.error for c in best.constraints)])
        self.spreads = spreads_of(search)
        self.negligible = negligible(self.values, self.spreads)
        cases = [best.worst_case, *(c.worst_case for c in best.constraints)]
        self.worst_built = {q: self.space.numbers(c) for q, c in enumerate(cases) if c}
        self.worst = {q: self._scenario_of(built) for q, built in self.worst_built.items()}
        self.active = np.concatenate([conclusion.active, *(s[None] for s in self.worst.values())])

    def search(self) -> Search:
        """A new search, whose incumbent is the recommended design."""
        state = copy.deepcopy(self._search.state)
        state.incumbent, state.active = self.design.tolist(), self.active.tolist()
        return Search(self.response, state, self.rng(), self._search.settings)

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.study.run.seed)

    @cached_property
    def nominal_response(self) -> Response:
        """The same surrogates in a world without errors, where a scenario is empty."""
        if not self.space.sources:
            return self.response
        return self.response.for_problem(self.problem.without_errors())

    def nominal_values(self, designs: Array) -> Array:
        """Every quantity without errors, shape (quantities, m)."""
        return self.nominal_response.mean(designs, np.empty((len(designs), 0)))

    @property
    def threshold(self) -> float:
        """The least gain that is worth more budget."""
        cost, least = (float(self.quantities.cost(part)) for part in (self.values, self.negligible))
        least = self.objective.stated_change(cost, -least)
        return self.study.run.stop_within or max(least, _LEAST_YIELD * self.objective.is_yield)

    @cached_property
    def cost_interval(self) -> Interval:
        """What the robust cost can be at all, whatever the surrogates say."""
        if self.objective.is_yield:
            return -math.inf, math.inf
        low, high = quantity_interval(self.problem, self.objective)
        if self.space.edges == "zero":
            return min(low, 0.0), max(high, 0.0)
        # Standard deviations that are added to a mean can take it past every single value.
        return low, math.inf if self.study.objective.sigmas else high

    def error_band(self, values: Array, errors: Array) -> Array:
        """Two standard errors below and above stated values, as far as those can go: (2, m)."""
        ends = np.sort(self.objective.stated(np.array(self.cost_interval)))
        band: Array = np.clip(values + np.outer([-2, 2], errors), *ends)
        return band

    def value_and_feasibility(self, robust: Array) -> tuple[float, bool]:
        """From every quantity's robust value: the objective as stated, and whether all hold."""
        value = self.objective.stated(self.quantities.cost(robust))
        return float(value), bool((self.quantities.violations(robust) <= 0).all())

    def predict_pieces(self, scenarios: Array) -> Array:
        """Every smooth piece of the quantities at the recommended design, shape (pieces, m)."""
        pieces, response = self.problem.pieces, self.response
        builds = pair(self.design[None], scenarios)
        values = pieces(response.table(self.space.build(*builds)))
        if response.for_cost is response:
            return values
        costs = pieces(response.table(response.for_cost.space.build(*builds)))
        return np.where(self.quantities.is_cost(pieces.owners)[:, None], costs, values)

    def name_of(self, row: int) -> str:
        if row == self.quantities.objective.row:
            return "the yield" if self.objective.is_yield else "the objective"
        return f"constraint {1 + [q.row for q in self.quantities.constraints].index(row)}"

    def by_urgency(self, rows: list[int]) -> list[int]:
        """The objective, and then the constraints from the least room to the most."""
        excess = (self.values + 2 * self.errors) / self.spreads
        return sorted(rows, key=lambda q: (self.quantities[q].role != "objective", -excess[q]))

    def share_inside(self, design: Array, scenarios: Array) -> Array:
        """The factor on the cost in each scenario: below 1 only with ``edges = "zero"``."""
        return self.space.share_inside(np.tile(design, (len(scenarios), 1)), scenarios)

    def _scenario_of(self, built: Array) -> Array:
        """The bounded scenario that gives these values. Each rises with its own source."""
        space = self.problem.space
        if not space.sources:
            return np.empty(0)
        uncertain = space.places_of(built[space.uncertain_columns])
        errors = np.zeros(len(space.erring))
        for step in 0.5 ** np.arange(1, _BISECTIONS + 1):
            made = space.build_values(self.design_values, np.append(errors, uncertain))
            errors += step * np.sign(built - made)[space.erring]
        return np.append(errors, uncertain)

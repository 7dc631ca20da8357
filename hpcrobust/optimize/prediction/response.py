"""The predicted cost and violations at a design and scenario, with errors and gradients."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.surrogates import Surrogates
from hpcrobust.optimize.prediction.tuning import TunedSpace, Tuner
from hpcrobust.optimize.problem.problem import RobustProblem

STEP = 1e-5
# Predictions are made in blocks of about so many table entries, to bound the memory.
_ENTRIES_AT_ONCE = 2**21


class Pessimism(NamedTuple):
    """How many standard errors are added to the cost, and to each violation."""

    cost: float = 0.0
    constraints: float = 0.0


NO_PESSIMISM = Pessimism()


class Gradients(NamedTuple):
    values: Array  # (..., m)
    by_design: Array  # (..., m, design variables)
    by_scenario: Array  # (..., m, sources)


class Response:
    """The surrogates joined to the system. Methods take matching rows of designs and scenarios."""

    is_local = False
    # An answer must hold in single runs of the solver, and a step only on their smooth trend.
    is_for_answer = False

    def __init__(self, problem: RobustProblem, surrogates: Mapping[str, Any]) -> None:
        self.problem, self.space, self.system = problem, problem.space, problem.system
        self.quantities = problem.quantities
        self.surrogates: Mapping[str, Surrogates] = surrogates
        if self.space.is_tuned:
            self.tune(for_cost=not problem.tunes_limits)
        low, high = self.space.reach(1.0)
        self._variable_steps = STEP * np.where(high > low, high - low, 1.0)[:, None]

    def for_problem(self, problem: RobustProblem) -> Self:
        """The same surrogates under another measure."""
        other = type(self)(problem, self.surrogates)
        if self.is_for_answer:
            other.use_for_answer()
        for own, new in ((self.space, other.space), (self.for_cost.space, other.for_cost.space)):
            if isinstance(own, TunedSpace) and isinstance(new, TunedSpace):
                new.tuner = own.tuner
        return other

    def use_for_answer(self) -> None:
        self.is_for_answer = self.for_cost.is_for_answer = True

    def tune(self, for_cost: bool) -> None:
        """Let builds come tuned: for the least cost, or else for the most room in their limits."""
        self.space = TunedSpace(self.problem.space, Tuner(self.problem, self.table, for_cost))

    @property
    def for_cost(self) -> "Response":
        """The response whose builds are those of the cost. Only two_settings.py has another."""
        return self

    def cost_factors(self, designs: Array, scenarios: Array) -> Array:
        """How much of an error in each quantity shows in the cost there, shape (quantities, m)."""
        return np.outer(self.quantities.is_cost(np.arange(self.system.size)), np.ones(len(designs)))

    def builds_of(self, rows: Array, designs: Array, scenarios: Array) -> Array:
        """Build i, as it is tuned for the quantity in ``rows[i]``."""
        built = self.space.build(designs, scenarios)
        if self.for_cost is not self:
            is_cost = self.quantities.is_cost(rows)
            built[is_cost] = self.for_cost.space.build(designs, scenarios)[is_cost]
        return built

    @property
    def widening(self) -> float:
        """The factor that turns the surrogates' own standard errors into those that are stated."""
        raise NotImplementedError

    def table(self, built: Array) -> Array:
        """The predicted outputs and the variables, as the system takes them."""
        raise NotImplementedError

    def outputs(self, designs: Array, scenarios: Array) -> dict[str, Array]:
        """The predicted outputs by label: (m,), or (k, m) for an array."""
        table = self.table(self.space.build(designs, scenarios))
        return {label: table[self.system.rows[label]] for label in self.system.labels}

    def mean(self, designs: Array, scenarios: Array) -> Array:
        """Every quantity, shape (quantities, m). An array constraint is its largest element."""
        built = self.space.build(designs, scenarios)
        parts = [self.system(self.table(block)) for block in self._blocks(built)]
        return self._zero_outside(np.concatenate(parts, axis=1), designs, scenarios)

    def grid(self, designs: Array, scenarios: Array) -> Array:
        """Every quantity for each design in each scenario, shape (quantities, m, s)."""
        return self.mean(*pair(designs, scenarios)).reshape(self.system.size, len(designs), -1)

    def mean_and_sd(self, designs: Array, scenarios: Array) -> tuple[Array, Array]:
        """Every quantity and its standard error."""
        both = self.mean_and_sd_of(self.space.build(designs, scenarios))
        mean, sd = (self._zero_outside(part, designs, scenarios) for part in both)
        return mean, sd

    def mean_and_sd_of(self, built: Array) -> tuple[Array, Array]:
        """The same for given builds."""
        raise NotImplementedError

    def gradients(
        self, designs: Array, scenarios: Array, rows: list[int], pessimism: Pessimism = NO_PESSIMISM
    ) -> Gradients:
        """These quantities, shape (rows, m), with their gradients."""
        raise NotImplementedError

    def _blocks(self, built: Array) -> list[Array]:
        size = max(_ENTRIES_AT_ONCE // self.system.height, 1)
        return [built[start : start + size] for start in range(0, len(built), size)]

    def _zero_outside(self, quantities: Array, designs: Array, scenarios: Array) -> Array:
        if self.space.edges == "zero":
            quantities[self.quantities.objective.row] *= self.space.share_inside(designs, scenarios)
        return quantities

    def _zero_outside_gradients(
        self, result: Gradients, cost: Any, designs: Array, scenarios: Array
    ) -> None:
        """Apply ``edges = "zero"`` to ``result[cost]``, which was found at these builds."""
        chances = self.space.chance_inside(designs, scenarios)
        ahead, behind = (self.space.chance_inside(designs + s, scenarios) for s in (STEP, -STEP))
        relative = (ahead - behind) / (2 * STEP) / np.maximum(chances, 1e-300)
        inside = chances.prod(-1)
        result.values[cost] *= inside
        result.by_design[cost] *= inside[:, None]
        result.by_design[cost] += result.values[cost][:, None] * relative


def pair(designs: Array, scenarios: Array) -> tuple[Array, Array]:
    """Rows that join each design with each shared scenario, or with each of its own."""
    count, size = scenarios.shape[-2:]
    if scenarios.ndim == 2:
        return designs.repeat(count, 0), np.tile(scenarios, (len(designs), 1))
    return designs.repeat(count, 0), scenarios.reshape(len(designs) * count, size)

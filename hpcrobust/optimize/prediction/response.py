"""The predicted cost and violations at a design and scenario, with errors and gradients.

The formulas are taken as maxima of smooth pieces (problem/pieces.py). A number is one piece.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.blocks import (
    STEP,
    Block,
    Feed,
    PieceSlopes,
    linearise,
    points_by_use,
)
from hpcrobust.optimize.prediction.surrogates import Surrogates
from hpcrobust.optimize.prediction.tuning import TunedSpace, Tuner
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.optimize.problem.system import UNDEFINED

# Predictions are made in blocks of about this many table entries, to bound the memory.
ENTRIES_AT_ONCE = 2**21
# Where the outputs can err in more ways than this, an error is found from as many random mixtures.
_SKETCHES = 12
# The posterior takes the fitted kernel for the truth, and a design is picked where it flatters. So
# errors are widened by the mean standardised residual of the latest forecasts, within these limits.
LATEST_FORECASTS, _WIDENING = 8, (2.0, 30.0)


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
    """The surrogates joined to the system. Methods take matching rows of designs and scenarios.

    It is believed within ``reach`` of the incumbent, as a share of each range.
    """

    # An answer must hold in single runs of the solver, and a step only on their smooth trend.
    is_for_answer = False

    def __init__(
        self, problem: RobustProblem, surrogates: Mapping[str, Surrogates], reach: float = 1.0
    ) -> None:
        self.problem, self.space, self.system = problem, problem.space, problem.system
        self.quantities, self.pieces = problem.quantities, problem.pieces
        self.surrogates, self.reach = surrogates, reach
        self._is_cost = self.quantities.is_cost(self.pieces.owners)
        low, high = self.space.reach(1.0)
        self._variable_steps = STEP * np.where(high > low, high - low, 1.0)[:, None]
        self.blocks = [
            Block(
                Feed(each.inputs, use),
                model,
                rows[group],
                (each.low[group], each.high[group]) if each.is_bounded else None,
                self.pieces.reading(rows[group]),
            )
            for name, each in surrogates.items()
            for use, rows in enumerate(self.system.element_rows[name])
            for model, group in zip(each.models, each.groups, strict=True)
        ]
        if self.space.is_tuned:
            self.tune(for_cost=not problem.tunes_limits)

    def for_problem(self, problem: RobustProblem) -> Self:
        """The same surrogates under another measure."""
        other = type(self)(problem, self.surrogates, self.reach)
        if self.is_for_answer:
            other.use_for_answer()
        for own, new in ((self.space, other.space), (self.for_cost.space, other.for_cost.space)):
            if isinstance(own, TunedSpace) and isinstance(new, TunedSpace):
                new.tuner = own.tuner
        return other

    def changed(self, change: Callable[[Surrogates], Surrogates]) -> Self:
        """The same problem on other surrogates."""
        surrogates = {name: change(each) for name, each in self.surrogates.items()}
        return type(self)(self.problem, surrogates, self.reach)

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

    @cached_property
    def widening(self) -> float:
        """The factor that turns the surrogates' own standard errors into those that are stated."""
        fits = (fit for each in self.surrogates.values() for fit in each.state.fits)
        misses = [np.mean(fit.residuals[-LATEST_FORECASTS:]) for fit in fits if fit.residuals]
        return float(np.clip(max(misses, default=0.0), *_WIDENING))

    def jitter(self, block: Block) -> float:
        """What the jitter of a solver that is said to be exact adds to the variance of an answer.
        What the fit has found needs less widening, and what it may have missed needs it all."""
        if not self.is_for_answer or block.model.setting.noise != 0:
            return 0.0
        return block.model.possible_nugget - block.model.nugget * (1 - 2 / self.widening**2)

    def table(self, built: Array) -> Array:
        """The predicted outputs and the variables, as the system takes them."""
        table = np.empty((self.system.height, len(built)))
        table[self.system.variable_rows], points = built.T, points_by_use(self.blocks, built)
        for block in self.blocks:
            table[block.rows] = block.bounded(block.model.mean(points[block.use]))
        return table

    def outputs(self, designs: Array, scenarios: Array) -> dict[str, Array]:
        """The predicted outputs by label: (m,), or (k, m) for an array."""
        table = self.table(self.space.build(designs, scenarios))
        return {label: table[self.system.rows[label]] for label in self.system.labels}

    def mean(self, designs: Array, scenarios: Array) -> Array:
        """Every quantity, shape (quantities, m). An array constraint is its largest element."""
        built = self.space.build(designs, scenarios)
        parts = [self.system(self.table(part)) for part in self._in_parts(built, 1)]
        return self.zero_outside(np.concatenate(parts, axis=1), designs, scenarios)

    def grid(self, designs: Array, scenarios: Array) -> Array:
        """Every quantity for each design in each scenario, shape (quantities, m, s)."""
        return self.mean(*pair(designs, scenarios)).reshape(self.system.size, len(designs), -1)

    def mean_and_sd(self, designs: Array, scenarios: Array) -> tuple[Array, Array]:
        """Every quantity and its standard error."""
        both = self.mean_and_sd_of(self.space.build(designs, scenarios))
        mean, sd = (self.zero_outside(part, designs, scenarios) for part in both)
        return mean, sd

    def mean_and_sd_of(self, built: Array) -> tuple[Array, Array]:
        """The same for given builds."""
        parts = self._in_parts(built, 1 + 2 * self._sketches.shape[1])
        mean, sd = np.concatenate([self._mean_and_sd(part) for part in parts], axis=2)
        return mean, sd

    def piece_values(self, designs: Array, scenarios: Array) -> Array:
        """Every piece, shape (pieces, m)."""
        values = self.pieces(self.table(self.space.build(designs, scenarios)))
        return np.where(np.abs(values) < UNDEFINED, values, UNDEFINED)

    def deciding_pieces(self, designs: Array, scenarios: Array, rows: Array) -> Array:
        """The largest piece of quantity ``rows[i]`` at build i."""
        is_own = self.pieces.owners[:, None] == rows
        if is_own.sum(0).max() == 1:
            return np.asarray(is_own.argmax(0))
        return np.asarray(
            np.where(is_own, self.piece_values(designs, scenarios), -np.inf).argmax(0)
        )

    def piece_gradients(
        self, designs: Array, scenarios: Array, pieces: Array, pessimism: Pessimism = NO_PESSIMISM
    ) -> Gradients:
        """Piece ``pieces[i]`` at design and scenario i, with its gradients."""
        built, is_cost = self.space.build(designs, scenarios), self._is_cost[pieces]
        values, by_built, parts = self.linearise(built, pieces, with_gradient=True)
        errors, variance = np.where(is_cost, *pessimism), np.zeros(len(built))
        # By use: the gradients of the values and of the variance, by its points.
        by_point = {p.block.use: np.zeros((2, len(built), p.block.use.inputs.size)) for p in parts}
        for part in parts:
            block, columns, found, _ = part
            by_point[block.use][0, columns] += block.model.gradient(found, part.within_bounds)
            if any(pessimism) and errors[columns].any():
                factor, gradient = block.model.variance_and_gradient(found)
                squared = np.square(part.errors).sum(1)
                variance[columns] += (factor + self.jitter(block)) * squared
                by_point[block.use][1, columns] += gradient * squared[:, None]
        sd = np.sqrt(variance)
        for use, (of_values, of_variance) in by_point.items():
            of_values += of_variance * (errors / (2 * sd + 1e-300))[:, None]
            by_built += use.to_built(built, of_values)
        by_design, by_scenario = self.space.pull_back(designs, scenarios, by_built)
        result = Gradients(values + errors * sd, by_design, by_scenario)
        if self.space.edges == "zero" and is_cost.any():
            self._zero_outside_gradients(result, is_cost, designs[is_cost], scenarios[is_cost])
        return result

    def piece_variances(
        self, designs: Array, scenarios: Array, pieces: Array
    ) -> tuple[Array, dict[str, Array]]:
        """Piece i at build i, and the variance (uses, m) that each component gives it."""
        built = self.space.build(designs, scenarios)
        values, _, parts = self.linearise(built, pieces, with_gradient=False)
        variances = {
            name: np.zeros((len(inputs.feeds), len(built)))
            for name, inputs in self.problem.inputs.items()
        }
        for part in parts:
            variance = part.block.model.variance(part.found) * np.square(part.errors).sum(1)
            inputs, number = part.block.use
            variances[inputs.component.name][number, part.columns] += variance
        return values, variances

    def linearise(
        self, built: Array, pieces: Array, with_gradient: bool
    ) -> tuple[Array, Array, list[PieceSlopes]]:
        steps = self._variable_steps
        return linearise(self.problem, self.blocks, built, pieces, steps, with_gradient)

    def zero_outside(self, quantities: Array, designs: Array, scenarios: Array) -> Array:
        """Apply ``edges = "zero"`` to quantities whose last axis is over these builds."""
        if self.space.edges == "zero":
            quantities[self.quantities.objective.row] *= self.space.share_inside(designs, scenarios)
        return quantities

    def _in_parts(self, built: Array, copies: int) -> list[Array]:
        size = max(ENTRIES_AT_ONCE // (copies * self.system.height), 1)
        return [built[start : start + size] for start in range(0, len(built), size)]

    @cached_property
    def _sketches(self) -> Array:
        """Changes (table rows, s, 1) of the latent values that have their errors' covariance."""
        directions = np.zeros((self.system.height, sum(len(b.model.errors) for b in self.blocks)))
        start = 0
        for block in self.blocks:
            own = block.model.errors @ block.model.basis
            directions[block.rows, start : (start := start + len(own))] = own.T
        if start <= _SKETCHES:
            return directions[..., None]
        mixed = directions @ np.random.default_rng(0).standard_normal((start, _SKETCHES))
        # Scaled so that each element has its exact error.
        sizes = np.linalg.norm(directions, axis=1) / (np.linalg.norm(mixed, axis=1) + 1e-300)
        sketches: Array = (mixed * sizes[:, None])[..., None]
        return sketches

    def _mean_and_sd(self, built: Array) -> Array:
        """By second-order central differences: the variance is the sum of odd² + 2 even² over the
        changes. The even part matters at an optimum, where the slope vanishes."""
        table, sizes = np.zeros((2, self.system.height, 1, len(built)))
        table[self.system.variable_rows, 0], points = built.T, points_by_use(self.blocks, built)
        for block in self.blocks:
            found = block.model.predict(points[block.use])
            table[block.rows, 0] = block.bounded(found.outputs)
            variance = block.model.variance(found) + self.jitter(block)
            sizes[block.rows, 0] = found.slopes * np.sqrt(variance)
        changes = self._sketches * sizes
        moved = np.concatenate([table, table + changes, table - changes], axis=1)
        values = self.system(moved.reshape(len(table), -1)).reshape(-1, *moved.shape[1:])
        mean, ahead, behind = np.split(values, [1, 1 + changes.shape[1]], axis=1)
        variances = np.square((ahead - behind) / 2) + 2 * np.square((ahead + behind) / 2 - mean)
        return np.array([mean[:, 0], np.sqrt(variances.sum(1))])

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

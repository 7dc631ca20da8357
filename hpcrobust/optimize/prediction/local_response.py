"""The response of a large study, whose searches follow single pieces in single scenarios.

A piece's gradient s by a model's scores gives all else by the chain rule: its gradient by the
inputs, and its variance, var(z) |E s|² (surrogate/shared/). So a piece costs the same however
many elements there are.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.local_surrogates import LocalSurrogates
from hpcrobust.optimize.prediction.response import NO_PESSIMISM, Gradients, Pessimism, Response
from hpcrobust.optimize.problem.inputs import Inputs
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.optimize.problem.system import UNDEFINED
from hpcrobust.surrogate.shared.posterior import Prediction, SharedPosterior

_STEP = 1e-6
# An error of all quantities at once is estimated from so many random changes of the outputs.
_SKETCHES = 12
# The models measure their errors on their latest runs, but a design is picked where they flatter.
_WIDENING = 2.25
# A solver's jitter counts so many times in a stated error, since the worst of several runs decides.
_JITTER_WIDENING = 1.5


class _Block(NamedTuple):
    """One model in one use of its component."""

    inputs: Inputs
    use: int
    model: SharedPosterior
    rows: Array  # of the table
    low: Array  # the outputs' bounds, (k, 1)
    high: Array
    is_read: Array  # by each piece

    def predict(self, built: Array, with_gradient: bool = False) -> Prediction:
        points = self.inputs.to_points(built[:, self.inputs.feeds[self.use]])
        return self.model.predict(points, with_gradient)

    def to_built(self, built: Array, by_point: Array) -> Array:
        """Turn gradients by the point into gradients by the variables."""
        rate = self.inputs.rate(built[:, self.inputs.feeds[self.use]])
        by_built: Array = (by_point * rate) @ self.inputs.wiring[self.use]
        return by_built


class _Part(NamedTuple):
    """What one block adds to the pieces in some columns."""

    block: _Block
    columns: Array
    at: Prediction
    by_score: Array  # (columns, r)

    @property
    def squared_error(self) -> Array:
        errors = self.by_score @ self.block.model.errors.T
        squared: Array = np.vecdot(errors, errors)
        return squared


class LocalResponse(Response):
    is_local = True

    def __init__(self, problem: RobustProblem, surrogates: Mapping[str, LocalSurrogates]) -> None:
        super().__init__(problem, surrogates)
        self.pieces = problem.pieces
        self._is_cost = self.quantities.is_cost(self.pieces.owners)
        self._models = [
            _Block(
                each.inputs,
                use,
                model,
                rows[group],
                each.low[group],
                each.high[group],
                self.pieces.is_dense | (self.pieces.reads[:, rows[group]].sum(1) > 0),
            )
            for name, each in surrogates.items()
            for use, rows in enumerate(self.system.element_rows[name])
            for model, group in zip(each.models, each.groups, strict=True)
        ]

    @property
    def widening(self) -> float:
        return _WIDENING

    def table(self, built: Array) -> Array:
        table = np.empty((self.system.height, len(built)))
        table[self.system.variable_rows] = built.T
        for block in self._models:
            table[block.rows] = block.predict(built).outputs.clip(block.low, block.high)
        return table

    def mean_and_sd_of(self, built: Array) -> tuple[Array, Array]:
        mean, sd = np.concatenate([self._mean_and_sd(part) for part in self._blocks(built)], axis=2)
        return mean, sd

    def piece_values(self, designs: Array, scenarios: Array) -> Array:
        """Every piece, shape (pieces, m)."""
        values = self.pieces(self.table(self.space.build(designs, scenarios)))
        return np.where(np.abs(values) < UNDEFINED, values, UNDEFINED)

    def gradients(
        self, designs: Array, scenarios: Array, rows: list[int], pessimism: Pessimism = NO_PESSIMISM
    ) -> Gradients:
        if np.bincount(self.pieces.owners)[rows].max() > 1:
            pieces = self.pieces.deciding(self.piece_values(designs, scenarios), rows)
        else:
            pieces = self.pieces.deciding(np.zeros((len(self._is_cost), len(designs))), rows)
        parts = [self.piece_gradients(designs, scenarios, each, pessimism) for each in pieces]
        return Gradients(*map(np.array, zip(*parts, strict=True)))

    def piece_gradients(
        self, designs: Array, scenarios: Array, pieces: Array, pessimism: Pessimism = NO_PESSIMISM
    ) -> Gradients:
        """Piece ``pieces[i]`` at design and scenario i, with its gradients."""
        built, is_cost = self.space.build(designs, scenarios), self._is_cost[pieces]
        values, by_built, parts = self._linearise(built, pieces, with_gradient=True)
        standard_errors = np.where(is_cost, *pessimism)
        variance, variance_by_built = np.zeros(len(built)), np.zeros(built.shape)
        for part in parts:
            block, columns, at, by_score = part
            if np.isfinite(block.low).any() or np.isfinite(block.high).any():
                by_score = self._within_bounds(part)
            by_built[columns] += block.to_built(built[columns], block.model.gradient(at, by_score))
            if standard_errors[columns].any():
                factor, gradient = block.model.variance_and_gradient(at)
                variance[columns] += (factor + self._jitter(block)) * part.squared_error
                gradient *= part.squared_error[:, None]
                variance_by_built[columns] += block.to_built(built[columns], gradient)
        sd = np.sqrt(variance)
        by_built += variance_by_built * (standard_errors / (2 * sd + 1e-300))[:, None]
        by_design, by_scenario = self.space.pull_back(designs, scenarios, by_built)
        result = Gradients(values + standard_errors * sd, by_design, by_scenario)
        if self.space.edges == "zero" and is_cost.any():
            self._zero_outside_gradients(result, is_cost, designs[is_cost], scenarios[is_cost])
        return result

    def piece_variances(
        self, designs: Array, scenarios: Array, pieces: Array
    ) -> tuple[Array, dict[str, Array]]:
        """Piece i at build i, and the variance (uses, m) that each component gives it."""
        built = self.space.build(designs, scenarios)
        values, _, parts = self._linearise(built, pieces, with_gradient=False)
        variances = {
            name: np.zeros((len(inputs.feeds), len(built)))
            for name, inputs in self.problem.inputs.items()
        }
        for part in parts:
            variance = part.block.model.variance(part.at) * part.squared_error
            variances[part.block.inputs.component.name][part.block.use, part.columns] += variance
        return values, variances

    def _jitter(self, block: _Block) -> float:
        """What a solver that is said to be exact adds to the variance of an answer."""
        counts = self.is_for_answer and block.inputs.component.simulator.noise == 0
        return block.model.nugget * (_JITTER_WIDENING / _WIDENING) ** 2 if counts else 0.0

    def _linearise(
        self, built: Array, pieces: Array, with_gradient: bool
    ) -> tuple[Array, Array, list[_Part]]:
        """The pieces, their own derivatives by the variables, and those by each block's scores."""
        variables = self.system.variable_rows
        table, steps = np.ones((2, self.system.height, len(built)))
        table[variables], steps[variables] = built.T, self._variable_steps / 10
        predicted = []
        for block in self._models:
            if (columns := np.flatnonzero(block.is_read[pieces])).size:
                at, cells = block.predict(built[columns], with_gradient), block.rows[:, None]
                table[cells, columns] = at.outputs.clip(block.low, block.high)
                steps[cells, columns] = _STEP * at.slopes + _STEP**2 * np.abs(at.outputs) + 1e-300
                predicted.append((block, columns, at))
        with np.errstate(all="ignore"):
            values, by_table = self.pieces.differentiate(table, steps, pieces)
            if (dense := np.flatnonzero(self.pieces.is_dense[pieces])).size:
                by_table[:, dense] = self._dense_slopes(
                    table[:, dense], steps[:, dense], pieces[dense], values[dense]
                )
        defined = np.abs(values) < UNDEFINED
        if not defined.all() or not np.isfinite(by_table.sum()):
            by_table = np.where(np.isfinite(by_table) & defined, by_table, 0.0)
        parts = []
        for block, columns, at in predicted:
            by_output = by_table[block.rows[:, None], columns] * at.slopes
            parts.append(_Part(block, columns, at, by_output.T @ block.model.basis.T))
        return np.where(defined, values, UNDEFINED), by_table[variables].T.copy(), parts

    def _dense_slopes(self, table: Array, steps: Array, pieces: Array, values: Array) -> Array:
        """The derivatives of pieces that read many rows. A model's outputs move only along its
        basis, so differences in those few directions are enough."""
        variables = np.arange(len(table))[self.system.variable_rows]
        spans = [(variables, np.eye(len(variables)))]
        spans += [(block.rows, block.model.basis) for block in self._models]
        slopes, each = np.zeros(table.shape), np.arange(len(pieces))
        # With long arrays the copies of the table take most of the time, so all spans share them.
        depth = max(len(basis) for _, basis in spans)
        moved = np.repeat(table[..., None], depth, axis=2)
        for rows, basis in spans:
            start, count = table[rows, :, None], len(basis)
            moved[rows, :, :count] = start + steps[rows, :, None] * basis.T[:, None]
            changed = self.pieces(moved.reshape(len(table), -1)).reshape(-1, len(pieces), depth)
            changes = changed[pieces, each, :count] - values[:, None]
            slopes[rows], moved[rows] = basis.T @ changes.T / steps[rows], start
        return slopes

    @staticmethod
    def _within_bounds(part: _Part) -> Array:
        """``by_score`` without the outputs that a bound holds still."""
        block, outputs = part.block, part.at.outputs
        free = (block.low < outputs) & (outputs < block.high)
        by_score: Array = (part.by_score @ block.model.basis * free.T) @ block.model.basis.T
        return by_score

    def _mean_and_sd(self, built: Array) -> Array:
        """The variance is the mean of odd² + 2 even² over random changes of the outputs, which
        have their correlations and are scaled to give each element its exact error."""
        table, rng = self.table(built), np.random.default_rng(0)
        errors, sketches = np.zeros(table.shape), np.zeros((_SKETCHES, len(table), 1))
        for block in self._models:
            model, at = block.model, block.predict(built)
            errors[block.rows] = at.slopes * np.sqrt(model.variance(at) + self._jitter(block))
            sketch = (
                rng.standard_normal((_SKETCHES, len(model.errors))) @ model.errors @ model.basis
            )
            sketch *= model.element_errors / (np.sqrt(np.square(sketch).mean(0)) + 1e-300)
            sketches[:, block.rows, 0] = sketch
        mean, variance = self.system(table), np.zeros((self.system.size, len(built)))
        for sketch in sketches:
            ahead, behind = (self.system(table + side * sketch * errors) for side in (1, -1))
            variance += np.square((ahead - behind) / 2) + 2 * np.square((ahead + behind) / 2 - mean)
        return np.array([mean, np.sqrt(variance / _SKETCHES)])

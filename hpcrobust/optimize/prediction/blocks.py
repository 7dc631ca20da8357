"""One model in one use of its component, and the slopes of smooth pieces by its scores.

A piece's gradient s by a model's scores gives all else by the chain rule: its gradient by the
inputs, and its variance, variance(z) |E s|². So a piece costs the same however many elements there
are.
"""

from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.inputs import Inputs
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.optimize.problem.system import UNDEFINED
from hpcrobust.surrogate.gp import GaussianProcess, Prediction

# Formulas are differentiated by moving what they read by this share of its spread.
STEP = 1e-6


class Feed(NamedTuple):
    """One use of a component. Its models all take the same points."""

    inputs: Inputs
    number: int

    def points(self, built: Array) -> Array:
        return self.inputs.to_points(built[:, self.inputs.feeds[self.number]])

    def to_built(self, built: Array, by_point: Array) -> Array:
        """Turn gradients by the point into gradients by the variables."""
        rate = self.inputs.rate(built[:, self.inputs.feeds[self.number]])
        by_built: Array = (by_point * rate) @ self.inputs.wiring[self.number]
        return by_built


class Block(NamedTuple):
    use: Feed
    model: GaussianProcess
    rows: Array  # of the table
    bounds: tuple[Array, Array] | None  # of the outputs, each (k, 1)
    is_read: Array  # by each piece

    def bounded(self, outputs: Array) -> Array:
        return outputs.clip(*self.bounds) if self.bounds else outputs


def points_by_use(blocks: list[Block], built: Array) -> dict[Feed, Array]:
    return {use: use.points(built) for use in dict.fromkeys(block.use for block in blocks)}


class PieceSlopes(NamedTuple):
    """Of the pieces in some columns, by one block's scores."""

    block: Block
    columns: Array
    found: Prediction
    by_score: Array  # (columns, r)

    @property
    def errors(self) -> Array:
        """The pieces' changes along each row of E, shape (columns, e)."""
        errors: Array = self.by_score @ self.block.model.errors.T
        return errors

    @property
    def within_bounds(self) -> Array:
        """``by_score`` without the outputs that a bound holds still."""
        if not self.block.bounds:
            return self.by_score
        basis, is_free = self.block.model.basis, self.block.bounded(self.found.outputs)
        by_score: Array = (self.by_score @ basis * (is_free == self.found.outputs).T) @ basis.T
        return by_score


def linearise(
    problem: RobustProblem,
    blocks: list[Block],
    built: Array,
    pieces: Array,
    variable_steps: Array,
    with_gradient: bool,
) -> tuple[Array, Array, list[PieceSlopes]]:
    """Piece i at build i, its own derivatives by the variables, and those by each block."""
    variables = problem.system.variable_rows
    table, steps = np.ones((2, problem.system.height, len(built)))
    table[variables], steps[variables] = built.T, variable_steps
    predicted, points = [], points_by_use(blocks, built)
    for block in blocks:
        if (columns := block.is_read[pieces].nonzero()[0]).size:
            found = block.model.predict(points[block.use][columns], with_gradient)
            cells = block.rows[:, None], columns
            table[cells] = block.bounded(found.outputs)
            steps[cells] = STEP * found.slopes + STEP**2 * np.abs(found.outputs) + 1e-300
            predicted.append((block, cells, found))
    with np.errstate(all="ignore"):
        values, by_table = problem.pieces.differentiate(table, steps, pieces)
        if (dense := np.flatnonzero(problem.pieces.is_dense[pieces])).size:
            own = table[:, dense], steps[:, dense], pieces[dense], values[dense]
            by_table[:, dense] = _dense_slopes(problem, blocks, *own)
    defined = np.abs(values) < UNDEFINED
    if not defined.all() or not np.isfinite(by_table.sum()):
        by_table = np.where(np.isfinite(by_table) & defined, by_table, 0.0)
    slopes = [
        PieceSlopes(
            block, cells[1], found, (by_table[cells] * found.slopes).T @ block.model.basis.T
        )
        for block, cells, found in predicted
    ]
    return np.where(defined, values, UNDEFINED), by_table[variables].T.copy(), slopes


def _dense_slopes(
    problem: RobustProblem,
    blocks: list[Block],
    table: Array,
    steps: Array,
    pieces: Array,
    values: Array,
) -> Array:
    """The derivatives of pieces that read many rows. A model's outputs move only along its basis,
    so differences in those few directions are enough."""
    variables = np.arange(len(table))[problem.system.variable_rows]
    spans = [(variables, np.eye(len(variables))), *((b.rows, b.model.basis) for b in blocks)]
    ends = np.cumsum([len(basis) for _, basis in spans])
    slopes, each = np.zeros(table.shape), np.arange(len(pieces))
    # Short tables take one evaluation of the formulas. Long ones take one a span, to save memory.
    size = len(spans) if table.size * ends[-1] < 2**20 else 1
    for first in range(0, len(spans), size):
        own = spans[first : first + size]
        places = np.cumsum([0, *(len(basis) for _, basis in own)])
        moved = np.repeat(table[..., None], places[-1], axis=2)
        for (rows, basis), start in zip(own, places, strict=False):
            moved[rows, :, start : start + len(basis)] += steps[rows, :, None] * basis.T[:, None]
        changed = problem.pieces(moved.reshape(len(table), -1)).reshape(-1, *moved.shape[1:])
        changes = np.split(changed[pieces, each] - values[:, None], places[1:-1], axis=1)
        for (rows, basis), change in zip(own, changes, strict=True):
            slopes[rows] = basis.T @ change.T / steps[rows]
    return slopes

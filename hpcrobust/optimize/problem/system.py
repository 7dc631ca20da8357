"""The cheap part of a study: from outputs and variables to the cost and the violations."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.quantities import Quantities, Quantity
from hpcrobust.optimize.problem.space import Space
from hpcrobust.optimize.problem.system_function import SystemFunction
from hpcrobust.study import Study
from hpcrobust.study.formula.affine import affine_terms

# Stands in for a formula's value where it has none.
UNDEFINED = 1e100
_PROBE_ROWS = 7
_BLOCK = 2**16
# Beyond so many rows of the table, a dense matrix of coefficients saves no time.
_MOST_AFFINE_ROWS = 128


class System:
    """Evaluates every quantity from a table with a column for each build.

    The table has the labels of the modelled outputs, and then the variables. ``rows`` gives each
    name's row, or its rows if it is an array. ``modelled`` lists each component's outputs in it, by
    default those that the formulas read.
    """

    def __init__(
        self, study: Study, space: Space, varies: bool, modelled: dict[str, list[str]] | None = None
    ) -> None:
        self._constants = study.numeric_constants
        used = {name for formula in study.objective.formulas for name in formula.names}
        self.modelled = modelled or {
            name: [
                output
                for output in component.outputs
                if study.system or any(use.label(output) in used for use in component.uses)
            ]
            or list(component.outputs[:1])
            for name, component in study.components.items()
        }
        self._lay_out(study, space)
        self._function = SystemFunction(study) if study.system else None
        if self._function:
            self._function.probe(self._split(self._random_table(space)), _PROBE_ROWS)
            used.update(self.names)
        # Only now do the formulas know the sizes of what the function returns.
        self.quantities = quantities = Quantities(study, varies)
        self.size = len(quantities)
        self.matrix: Array | None = None
        has_arrays = self.has_arrays or any(quantity.formula.size for quantity in quantities)
        if not (self._function or has_arrays or self.height > _MOST_AFFINE_ROWS):
            rows = [affine_terms(q.formula, self.names, self._constants) for q in quantities]
            if all(row is not None for row in rows):
                self.matrix = np.array(rows) * [[quantity.sign] for quantity in quantities]
        # The labels on which a constraint may depend.
        in_limits = {name for q in quantities.constraints for name in q.formula.names}
        through_system = not in_limits <= {*self.names, *study.constants}
        self.is_limited = np.array([through_system or name in in_limits for name in self.labels])
        self._read = np.flatnonzero([name in used for name in self.names])

    @property
    def has_function(self) -> bool:
        return self._function is not None

    @property
    def has_arrays(self) -> bool:
        """Whether any modelled output is an array."""
        return any(isinstance(rows, slice) for rows in self.rows.values())

    def table(self, outputs: Mapping[str, Any], built: Array) -> Array:
        """The table for outputs by label, each (m,) or (k, m), and builds (m, variables)."""
        table = np.empty((self.height, len(built)))
        for label in self.labels:
            table[self.rows[label]] = outputs[label]
        table[self.variable_rows] = built.T
        return table

    def named(self, table: Array) -> dict[str, Any]:
        """All that formulas may read, by name."""
        values = self._constants | self._split(table)
        if self._function:
            values |= self._function(self._split(table.copy()), table.shape[1])
        return values

    @staticmethod
    def largest(quantity: Quantity, values: Mapping[str, Any], count: int) -> Array:
        """One quantity, shape (count,). An array constraint is its largest element."""
        value = quantity.sign * quantity.formula(values)
        if size := quantity.formula.size:
            value = np.reshape(value, (size, -1)).max(0)
        return np.broadcast_to(value, count)

    def __call__(self, table: Array) -> Array:
        """Every quantity, shape (quantities, m). An undefined one is as bad as the worst."""
        if self.matrix is not None:
            quantities: Array = self.matrix[:, :-1] @ table + self.matrix[:, -1:]
            return quantities
        quantities = self.evaluate(table)
        defined = np.abs(quantities) < UNDEFINED
        if not defined.all():
            highest = np.max(quantities, axis=1, where=defined, initial=-np.inf, keepdims=True)
            lowest = np.min(quantities, axis=1, where=defined, initial=np.inf, keepdims=True)
            with np.errstate(invalid="ignore"):
                worst = np.where(highest > lowest, 2 * highest - lowest, UNDEFINED)
            limited = self.quantities.constraint_rows
            worst[limited] = np.abs(worst[limited])
            quantities = np.where(defined, quantities, worst)
        return quantities

    def evaluate(self, table: Array) -> Array:
        """Every quantity, NaN where it is undefined."""
        quantities = np.empty((self.size, table.shape[1]))
        for start in range(0, table.shape[1], _BLOCK):
            block = table[:, start : start + _BLOCK]
            values = self.named(block)
            for quantity, row in zip(self.quantities, quantities, strict=True):
                row[start : start + _BLOCK] = self.largest(quantity, values, block.shape[1])
        return quantities

    def changes(self, table: Array, steps: Array) -> tuple[Array, Array, Array]:
        """The quantities, and their odd and even changes when each of the first names moves by
        plus or minus its row of ``steps``. The changes have shape (quantities, steps, m).
        This is for a table without arrays."""
        if self.matrix is not None:
            odd = self.matrix[:, : len(steps), None] * steps
            return self(table), odd, np.zeros_like(odd)
        read = self._read[self._read < len(steps)]
        order = np.arange(len(read))
        moved = np.repeat(table[:, None], 1 + 2 * len(read), axis=1)
        moved[read, 1 + 2 * order] += steps[read]
        moved[read, 2 + 2 * order] -= steps[read]
        results = self(moved.reshape(len(table), -1)).reshape(self.size, -1, table.shape[1])
        odd, even = np.zeros((2, self.size, *steps.shape))
        odd[:, read] = (results[:, 1::2] - results[:, 2::2]) / 2
        even[:, read] = (results[:, 1::2] + results[:, 2::2]) / 2 - results[:, :1]
        return results[:, 0], odd, even

    def _lay_out(self, study: Study, space: Space) -> None:
        self.rows: dict[str, int | slice] = {}
        # For each component, the rows of its modelled elements, shape (uses, elements).
        self.element_rows: dict[str, Array] = {}
        row = 0
        for name, outputs in self.modelled.items():
            component = study.components[name]
            by_use: list[list[int]] = [[] for _ in component.uses]
            for output in outputs:
                size = component.sizes[output]
                for use, rows in zip(component.uses, by_use, strict=True):
                    self.rows[use.label(output)] = slice(row, row + size) if size else row
                    rows += range(row, row + max(size, 1))
                    row += max(size, 1)
            self.element_rows[name] = np.array(by_use)
        self.labels = list(self.rows)
        self.height = row + len(space.names)
        self.variable_rows = slice(row, self.height)
        self.rows |= {name: place for place, name in enumerate(space.names, row)}
        self.names = list(self.rows)

    def _split(self, table: Array) -> dict[str, Any]:
        return {name: table[rows] for name, rows in self.rows.items()}

    def _random_table(self, space: Space) -> Array:
        rng = np.random.default_rng(0)
        designs = space.snap(rng.random((_PROBE_ROWS, space.size)))
        built = space.build(designs, np.zeros((_PROBE_ROWS, space.sources)))
        outputs = rng.uniform(0.1, 0.9, (self.variable_rows.start, _PROBE_ROWS))
        return np.concatenate([outputs, built.T])

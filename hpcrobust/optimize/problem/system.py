"""The cheap part of a study: from outputs and variables to the cost and the violations."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.quantities import Quantities, Quantity
from hpcrobust.optimize.problem.space import Space
from hpcrobust.optimize.problem.system_function import SystemFunction
from hpcrobust.study import Study

# Stands in for a formula's value where it has none.
UNDEFINED = 1e100
_PROBE_ROWS = 7
_BLOCK = 2**16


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
        # Only now do the formulas know the sizes of what the function returns.
        self.quantities = Quantities(study, varies)
        self.size = len(self.quantities)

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

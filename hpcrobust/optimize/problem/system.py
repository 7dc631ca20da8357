"""The cheap part of a study: from outputs and variables to the cost and the violations."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.errors import InputError, suggest
from hpcrobust.optimize.problem.affine import affine_terms
from hpcrobust.optimize.problem.quantities import Quantities
from hpcrobust.optimize.problem.space import Space
from hpcrobust.study import Study
from hpcrobust.study.functions import load_function

# Stands in for a formula's value where it has none.
UNDEFINED = 1e100
_PROBE_ROWS = 7
_BLOCK = 2**16


class System:
    """Evaluates every quantity from a table with a row for each name in ``names``.

    The names are the labels of the modelled outputs, and then the variables.
    """

    def __init__(self, study: Study, space: Space, quantities: Quantities) -> None:
        self._study, self._quantities = study, quantities
        self._formulas = [quantity.formula for quantity in quantities]
        self._signs = np.array([[quantity.sign] for quantity in quantities])
        self.size = len(self._formulas)
        self._constants = study.numeric_constants
        used = {name for formula in self._formulas for name in formula.names}
        self.modelled = {
            name: [
                output
                for output in component.outputs
                if study.system or any(use.label(output) in used for use in component.uses)
            ]
            or list(component.outputs[:1])
            for name, component in study.components.items()
        }
        self.labels = [
            use.label(output)
            for name, outputs in self.modelled.items()
            for output in outputs
            for use in study.components[name].uses
        ]
        self.names = [*self.labels, *space.names]
        self._function = None
        self.matrix: Array | None = None
        if study.system:
            try:
                self._function = load_function(study.system.python, study.directory)
            except InputError as error:
                raise study.mistake("system.python", str(error)) from error
            used.update(self._probe(space))
        else:
            rows = [affine_terms(f, self.names, self._constants) for f in self._formulas]
            if all(row is not None for row in rows):
                self.matrix = np.array(rows) * self._signs
        # The labels on which a constraint may depend.
        in_limits = {name for q in quantities.constraints for name in q.formula.names}
        through_system = not in_limits <= {*self.names, *self._constants}
        self.is_limited = np.array([through_system or name in in_limits for name in self.labels])
        self._read = np.flatnonzero([name in used for name in self.names])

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
            limited = self._quantities.constraint_rows
            worst[limited] = np.abs(worst[limited])
            quantities = np.where(defined, quantities, worst)
        return quantities

    def evaluate(self, table: Array) -> Array:
        """Every quantity, NaN where it is undefined."""
        quantities = np.empty((self.size, table.shape[1]))
        for start in range(0, table.shape[1], _BLOCK):
            block = table[:, start : start + _BLOCK]
            values = self._constants | dict(zip(self.names, block, strict=True))
            if self._function:
                values |= self._call(dict(zip(self.names, block.copy(), strict=True)))
            for row, formula in zip(quantities, self._formulas, strict=True):
                row[start : start + _BLOCK] = formula(values)
        quantities *= self._signs
        return quantities

    def changes(self, table: Array, steps: Array) -> tuple[Array, Array, Array]:
        """The quantities, and their odd and even changes when each of the first names moves by
        plus or minus its row of ``steps``. The changes have shape (quantities, steps, m)."""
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

    def _probe(self, space: Space) -> set[str]:
        """Try the user's function before any solver time is spent. Returns what it reads."""
        rng = np.random.default_rng(0)
        designs = space.snap(rng.random((_PROBE_ROWS, space.size)))
        built = space.build(designs, np.zeros((_PROBE_ROWS, space.sources)))
        outputs = rng.uniform(0.1, 0.9, (len(self.labels), _PROBE_ROWS))
        returned = self._call(dict(zip(self.names, [*outputs, *built.T], strict=True)))
        for name in returned:
            if name in self.names or name in self._study.constants:
                problem = f"returns '{name}', which is already the name of one of its arguments"
                raise self._study.mistake("system.python", problem)
        self._study.check_formula_names(returned)
        return set(self.names)

    def _call(self, values: dict[str, Array]) -> dict[str, Any]:
        assert self._function is not None
        count = len(values[self.names[0]])
        arguments = self._study.constants | values
        try:
            with np.errstate(all="ignore"):
                returned = self._function(arguments)
        except Exception as error:
            problem = f"raised {type(error).__name__}: {error}"
            if isinstance(error, KeyError) and error.args:
                problem += f". {suggest(str(error.args[0]), arguments)}"
            elif isinstance(error, TypeError | ValueError):
                problem += ". It takes one dict of arrays, so use numpy's functions on them"
            raise self._mistake(problem) from error
        if not isinstance(returned, Mapping):
            raise self._mistake(f"returned {type(returned).__name__}, not a dict of named arrays")
        arrays = {str(name): np.asarray(value) for name, value in returned.items()}
        for name, array in arrays.items():
            if array.dtype.kind not in "fiub":
                raise self._mistake(f"returned '{name}' as {array.dtype}, not as real numbers")
            if array.shape != (count,):
                problem = f"returned '{name}' with shape {array.shape} for {count} rows"
                raise self._mistake(f"{problem}; it should have one value for each row")
        return {name: array.astype(float, copy=False) for name, array in arrays.items()}

    def _mistake(self, problem: str) -> InputError:
        assert self._study.system is not None
        return self._study.mistake("system.python", f"{self._study.system.python} {problem}")

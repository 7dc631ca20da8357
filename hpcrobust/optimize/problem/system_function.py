"""The user's [system] function, called with checks that name any mistake in it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcrobust.arrays import Array, as_parts, from_parts
from hpcrobust.errors import InputError, suggest
from hpcrobust.study import Study
from hpcrobust.study.functions import load_function
from hpcrobust.study.outputs import OutputRule
from hpcrobust.vectors import vectors_among


def labelled_rules(study: Study) -> dict[str, OutputRule]:
    """Each output's rule, by what formulas call it."""
    return {
        use.label(name): rule
        for part in study.components.values()
        for use in part.uses
        for name, rule in part.simulator.outputs.items()
    }


class SystemFunction:
    """Takes and returns named numbers (m,) and arrays (k, m). A text variable is m texts.

    The user's function sees complex values as such, and its callers as rows of their parts.
    """

    def __init__(self, study: Study) -> None:
        assert study.system is not None
        self._study, self._name = study, study.system.python
        self._axes = {name: np.array(axis.points)[:, None] for name, axis in study.axes.items()}
        self._texts = {name: np.array(v.levels) for name, v in study.variables.items() if v.is_text}
        self._vectors = vectors_among(study.design)
        # Whether each complex output is an array.
        self._complex_outputs = {
            label: bool(rule.length(study.axes))
            for label, rule in labelled_rules(study).items()
            if rule.complex
        }
        self.complex_values: set[str] = set()  # among those that it has returned
        self._real_values: set[str] = set()
        try:
            self._function = load_function(self._name, study.directory)
        except InputError as error:
            raise study.mistake("system.python", str(error)) from error

    def probe(self, values: dict[str, Array], count: int) -> None:
        """Try it before any solver time is spent, and let the formulas use what it returns."""
        returned = self._compute(values, count, for_plots=False)
        for name in returned:
            if name in values or name in self._study.constants or name in self._axes:
                problem = f"returns '{name}', which is already the name of one of its arguments"
                raise self._study.mistake("system.python", problem)
        sizes = {name: len(array) if array.ndim == 2 else 0 for name, array in returned.items()}
        self._real_values = returned.keys() - self.complex_values
        self._study.check_formula_names(sizes, self.complex_values)

    def __call__(
        self, values: dict[str, Array], count: int, *, for_plots: bool = False
    ) -> dict[str, Array]:
        """A value that it returns as a function of no arguments is worked out only for plots."""
        arrays = self._compute(values, count, for_plots)
        for name in self._real_values & self.complex_values:
            raise self._mistake(f"returned '{name}' as real, and then as complex: add 0j to it")
        return arrays | {name: as_parts(arrays[name]) for name in self.complex_values & {*arrays}}

    def _compute(self, values: dict[str, Array], count: int, for_plots: bool) -> dict[str, Array]:
        arguments: dict[str, Any] = self._study.constants | self._axes | values
        arguments |= {k: np.array([values[each] for each in v]) for k, v in self._vectors.items()}
        for label in self._complex_outputs.keys() & values.keys():
            arguments[label] = from_parts(values[label])[
                slice(None) if self._complex_outputs[label] else 0
            ]
        for name, texts in self._texts.items():
            arguments[name] = texts[np.rint(values[name]).astype(int)]
        try:
            with np.errstate(all="ignore"):
                returned = self._function(arguments)
                if isinstance(returned, Mapping):
                    wanted = (
                        item for item in returned.items() if for_plots or not callable(item[1])
                    )
                    returned = {
                        name: value() if callable(value) else value for name, value in wanted
                    }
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
            if array.dtype.kind not in "fiubc":
                raise self._mistake(f"returned '{name}' as {array.dtype}, not as numbers")
            if array.ndim not in (1, 2) or array.shape[-1] != count or not len(array):
                raise self._mistake(
                    f"returned '{name}' with shape {array.shape} for {count} rows; it should have "
                    "one value for each row, or for an array the shape (elements, rows)"
                )
        self.complex_values.update(name for name in arrays if np.iscomplexobj(arrays[name]))
        return {
            name: array.astype(np.result_type(array, float), copy=False)
            for name, array in arrays.items()
        }

    def _mistake(self, problem: str) -> InputError:
        return self._study.mistake("system.python", f"{self._name} {problem}")

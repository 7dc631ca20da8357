"""The user's [system] function, called with checks that name any mistake in it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.errors import InputError, suggest
from hpcrobust.study import Study
from hpcrobust.study.functions import load_function


class SystemFunction:
    """Takes and returns named numbers (m,) and arrays (k, m). A text variable is m texts."""

    def __init__(self, study: Study) -> None:
        assert study.system is not None
        self._study, self._name = study, study.system.python
        self._axes = {name: np.array(axis.points)[:, None] for name, axis in study.axes.items()}
        self._texts = {name: np.array(v.levels) for name, v in study.variables.items() if v.is_text}
        try:
            self._function = load_function(self._name, study.directory)
        except InputError as error:
            raise study.mistake("system.python", str(error)) from error

    def probe(self, values: dict[str, Array], count: int) -> None:
        """Try it before any solver time is spent, and let the formulas use what it returns."""
        returned = self(values, count)
        for name in returned:
            if name in values or name in self._study.constants or name in self._axes:
                problem = f"returns '{name}', which is already the name of one of its arguments"
                raise self._study.mistake("system.python", problem)
        sizes = {name: len(array) if array.ndim == 2 else 0 for name, array in returned.items()}
        self._study.check_formula_names(sizes)

    def __call__(
        self, values: dict[str, Array], count: int, *, for_plots: bool = False
    ) -> dict[str, Array]:
        """A value that it returns as a function of no arguments is worked out only for plots."""
        arguments: dict[str, Any] = self._study.constants | self._axes | values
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
            if array.dtype.kind not in "fiub":
                raise self._mistake(f"returned '{name}' as {array.dtype}, not as real numbers")
            if array.ndim not in (1, 2) or array.shape[-1] != count or not len(array):
                raise self._mistake(
                    f"returned '{name}' with shape {array.shape} for {count} rows; it should have "
                    "one value for each row, or for an array the shape (elements, rows)"
                )
        return {name: array.astype(float, copy=False) for name, array in arrays.items()}

    def _mistake(self, problem: str) -> InputError:
        return self._study.mistake("system.python", f"{self._name} {problem}")

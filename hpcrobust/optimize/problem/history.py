"""The solver runs asked for so far, and what came of them."""

import math
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.errors import InputError, suggest
from hpcrobust.optimize.problem.inputs import Inputs


@dataclass(frozen=True)
class Trial:
    """One solver run: give ``inputs`` (as built, with the constants) to ``component``."""

    id: int
    component: str
    inputs: dict[str, Any]

    def __hash__(self) -> int:
        return hash(self.id)


class History:
    """One component's runs, in the order of their ids, whatever order they finished in.

    An imported run far outside the study's ranges would bend the surrogates, so it is set aside.
    So is one with a text that is no longer among the choices.
    """

    def __init__(self, inputs: Inputs) -> None:
        self.component, self._coding = inputs.component, inputs
        self._set_aside: set[int] = set()
        self._inputs: dict[int, list[float]] = {}
        self._outputs: dict[int, Array] = {}
        self._columns: dict[str, range] = {}
        self._width = 0
        for name, size in self.component.sizes.items():
            self._columns[name] = range(self._width, self._width + max(size, 1))
            self._width += max(size, 1)
        self.successes = 0

    def __len__(self) -> int:
        return len(self._inputs)

    def __contains__(self, trial_id: int) -> bool:
        return trial_id in self._inputs or trial_id in self._set_aside

    @property
    def finished(self) -> int:
        return len(self._outputs)

    @property
    def set_aside(self) -> int:
        return len(self._set_aside)

    @property
    def pending_ids(self) -> list[int]:
        return sorted(self._inputs.keys() - self._outputs.keys())

    def columns_of(self, outputs: list[str]) -> list[int]:
        """Where these outputs' elements lie in a row of results."""
        return [column for name in outputs for column in self._columns[name]]

    def add(self, trial: Trial) -> None:
        """Record a trial as pending."""
        sizes = dict.fromkeys(self.component.inputs, 0)
        numbers = _numbers(self._coding.without_text(trial.inputs), sizes, "input")
        if not all(map(math.isfinite, numbers)):
            raise InputError(f"trial {trial.id} has an input that is not finite: {trial.inputs}")
        if self._coding.is_near(values := self._coding.columns(numbers)):
            self._inputs[trial.id] = values
        else:
            self._set_aside.add(trial.id)

    def finish(self, trial_id: int, outputs: Mapping[str, Any] | None) -> None:
        """Record a pending trial's outputs. None, or any that is not finite, is a failure."""
        if trial_id in self._outputs:
            raise InputError(f"trial {trial_id} has been told already")
        sizes = self.component.sizes
        values = np.array([math.nan] if outputs is None else _numbers(outputs, sizes, "output"))
        if trial_id in self._set_aside:
            return
        succeeded = bool(np.isfinite(values).all())
        self._outputs[trial_id] = values if succeeded else np.full(self._width, math.nan)
        self.successes += succeeded

    def outputs_of(self, trial_id: int) -> Array | None:
        """A trial's outputs: NaN if it failed, None while it is pending."""
        return self._outputs.get(trial_id)

    def runs(self) -> list[tuple[dict[str, Any], dict[str, Any] | None]]:
        """Every run's inputs and outputs by name."""
        return [
            (
                self._coding.with_text(self._inputs[i]),
                self._named(self._outputs[i]) if i in self._outputs else None,
            )
            for i in sorted(self._inputs)
        ]

    def results(self) -> tuple[Array, Array]:
        """Inputs and outputs of the finished runs, a row for each."""
        ids = sorted(self._outputs)
        outputs = np.array([self._outputs[i] for i in ids])
        return self._table(ids), outputs.reshape(len(ids), self._width)

    def pending(self) -> Array:
        return self._table(self.pending_ids)

    def asked(self) -> Array:
        return self._table(sorted(self._inputs))

    def _named(self, row: Array) -> dict[str, Any]:
        return {
            name: row[columns if self.component.sizes[name] else columns[0]].tolist()
            for name, columns in self._columns.items()
        }

    def _table(self, ids: list[int]) -> Array:
        inputs = np.array([self._inputs[i] for i in ids])
        return inputs.reshape(len(ids), self._coding.size)


def _numbers(given: Mapping[str, Any], sizes: Mapping[str, int], kind: str) -> list[float]:
    """The values of these names in one row. A size of 0 stands for a number."""
    if not isinstance(given, Mapping):
        raise InputError(f"expected a dict with the {kind}s {list(sizes)}, not {given!r}")
    numbers = []
    for name, size in sizes.items():
        if name not in given:
            raise InputError(f"the {kind} '{name}' is missing. {suggest(name, map(str, given))}")
        if given[name] is None:
            numbers += [math.nan] * max(size, 1)
        elif size:
            numbers += _elements(name, given[name], size)
        else:
            try:
                numbers.append(float(given[name]))
            except (TypeError, ValueError):
                problem = f"is not a number: {reprlib.repr(given[name])}"
                hint = ". Give an array a size or an axis" * (
                    isinstance(given[name], list | np.ndarray)
                )
                raise InputError(f"the {kind} '{name}' {problem}{hint}") from None
    return numbers


def _elements(name: str, given: Any, size: int) -> list[float]:
    try:
        array = None if np.iscomplexobj(given) else np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        array = None
    if array is None or array.shape != (size,):
        found = reprlib.repr(given) if array is None or array.ndim != 1 else len(array)
        raise InputError(
            f"the output '{name}' should be a list of {size} real numbers, not {found}"
        )
    elements: list[float] = array.tolist()
    return elements

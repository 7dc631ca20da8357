"""The solver runs asked for so far, and what came of them."""

import math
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
    """

    def __init__(self, inputs: Inputs) -> None:
        self.component, self._is_near = inputs.component, inputs.is_near
        self._set_aside: set[int] = set()
        self._inputs: dict[int, list[float]] = {}
        self._outputs: dict[int, list[float]] = {}
        self.successes = 0

    def __len__(self) -> int:
        return len(self._inputs)

    def __contains__(self, trial_id: int) -> bool:
        return trial_id in self._inputs or trial_id in self._set_aside

    @property
    def finished(self) -> int:
        return len(self._outputs)

    def add(self, trial: Trial) -> None:
        """Record a trial as pending."""
        values = _numbers(trial.inputs, self.component.inputs, "input")
        if not all(map(math.isfinite, values)):
            raise InputError(f"trial {trial.id} has an input that is not finite: {trial.inputs}")
        if self._is_near(values):
            self._inputs[trial.id] = values
        else:
            self._set_aside.add(trial.id)

    def finish(self, trial_id: int, outputs: Mapping[str, Any] | None) -> None:
        """Record a pending trial's outputs. None, or any that is not finite, is a failure."""
        if trial_id in self._outputs:
            raise InputError(f"trial {trial_id} has been told already")
        names = self.component.outputs
        values = [math.nan] if outputs is None else _numbers(outputs, names, "output")
        if trial_id in self._set_aside:
            return
        succeeded = all(map(math.isfinite, values))
        self._outputs[trial_id] = values if succeeded else [math.nan] * len(names)
        self.successes += succeeded

    def outputs_of(self, trial_id: int) -> list[float] | None:
        """A trial's outputs: NaN if it failed, None while it is pending."""
        return self._outputs.get(trial_id)

    def runs(self) -> list[tuple[dict[str, float], dict[str, float] | None]]:
        """Every run's inputs and outputs by name."""
        inputs, outputs = self.component.inputs, self.component.outputs
        return [
            (
                dict(zip(inputs, self._inputs[i], strict=True)),
                dict(zip(outputs, self._outputs[i], strict=True)) if i in self._outputs else None,
            )
            for i in sorted(self._inputs)
        ]

    def results(self) -> tuple[Array, Array]:
        """Inputs and outputs of the finished runs, a row for each."""
        ids = sorted(self._outputs)
        outputs = np.array([self._outputs[i] for i in ids])
        return self._table(ids), outputs.reshape(len(ids), len(self.component.outputs))

    def pending(self) -> Array:
        return self._table(sorted(self._inputs.keys() - self._outputs.keys()))

    def asked(self) -> Array:
        return self._table(sorted(self._inputs))

    def _table(self, ids: list[int]) -> Array:
        inputs = np.array([self._inputs[i] for i in ids])
        return inputs.reshape(len(ids), len(self.component.inputs))


def _numbers(given: Mapping[str, Any], names: tuple[str, ...], kind: str) -> list[float]:
    if not isinstance(given, Mapping):
        raise InputError(f"expected a dict with the {kind}s {list(names)}, not {given!r}")
    numbers = []
    for name in names:
        if name not in given:
            raise InputError(f"the {kind} '{name}' is missing. {suggest(name, map(str, given))}")
        try:
            numbers.append(math.nan if given[name] is None else float(given[name]))
        except (TypeError, ValueError):
            raise InputError(f"the {kind} '{name}' is not a number: {given[name]!r}") from None
    return numbers

"""The solver runs asked for so far, and what came of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.errors import InputError
from hpcrobust.optimize.problem.inputs import Inputs
from hpcrobust.optimize.problem.told import as_derivatives, as_outputs, as_row
from hpcrobust.vectors import gathered, scattered


@dataclass(frozen=True)
class Trial:
    """One solver run: give ``inputs`` (as built, with constants and level) to ``component``."""

    id: int
    component: str
    inputs: dict[str, Any]

    def __post_init__(self) -> None:
        object.__setattr__(self, "inputs", gathered(self.inputs))

    def __hash__(self) -> int:
        return hash(self.id)


class RunCount(NamedTuple):
    """The runs at one level of fidelity."""

    asked: int
    successes: int
    failures: int


class History:
    """One component's runs, in the order of their ids, whatever order they finished in.

    An imported run far outside the study's ranges would bend the surrogates, so it is set aside.
    So is one with a text that is no longer among the choices.

    ``levels`` are the positions of the solver's levels of fidelity, of which most solvers have one.
    ``successes`` and ``results`` are about the last, which is the truth.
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
        self._fidelity = self.component.simulator.fidelity
        self.levels = list(range(len(self._fidelity.levels) if self._fidelity else 1))
        self._level_of: dict[int, int] = {}
        self._counts = [RunCount(0, 0, 0) for _ in self.levels]
        self._seconds: list[dict[int, float]] = [{} for _ in self.levels]
        self._gradients: dict[int, Array] = {}

    def __len__(self) -> int:
        return len(self._inputs)

    def __contains__(self, trial_id: int) -> bool:
        return trial_id in self._inputs or trial_id in self._set_aside

    @property
    def finished(self) -> int:
        return len(self._outputs)

    @property
    def successes(self) -> int:
        return self._counts[-1].successes

    def count(self, level: int) -> RunCount:
        return self._counts[level]

    @property
    def costs(self) -> list[float | None]:
        """Each level's cost in runs of the last, or None while that is unknown."""
        seconds = [[times[i] for i in sorted(times)] for times in self._seconds]
        return self._fidelity.relative_costs(seconds) if self._fidelity else [1.0]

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
        numbers = as_row(self._coding.without_text(scattered(trial.inputs, sizes)), sizes, "input")
        if not all(map(math.isfinite, numbers)):
            raise InputError(f"trial {trial.id} has an input that is not finite: {trial.inputs}")
        level = self._level_in(trial)
        if self._coding.is_near(values := self._coding.columns(numbers)):
            self._inputs[trial.id], self._level_of[trial.id] = values, level
            self._counts[level] = self._counts[level]._replace(asked=self._counts[level].asked + 1)
        else:
            self._set_aside.add(trial.id)

    def finish(
        self, trial_id: int, outputs: Mapping[str, Any] | None, seconds: float = 0.0
    ) -> None:
        """Record a pending trial's outputs. None is a failure, and so is NaN unless optional."""
        if trial_id in self._outputs:
            raise InputError(f"trial {trial_id} has been told already")
        values = np.array([math.nan]) if outputs is None else as_outputs(outputs, self.component)
        if trial_id in self._set_aside:
            return
        succeeded = bool(np.isfinite(values).any())
        if outputs and succeeded and self.component.simulator.gradients:
            derivatives = as_derivatives(outputs, self.component)
            if np.isfinite(derivatives).any():
                self._gradients[trial_id] = np.array(self._coding.columns(list(derivatives)))
        self._outputs[trial_id] = values if succeeded else np.full(self._width, math.nan)
        asked, successes, failures = self._counts[level := self._level_of[trial_id]]
        self._counts[level] = RunCount(asked, successes + succeeded, failures + (not succeeded))
        if succeeded and seconds:
            self._seconds[level][trial_id] = seconds

    def has_gradients(self, trial_id: int) -> bool:
        return trial_id in self._gradients

    def gradients(self, trial_id: int) -> Array:
        """A run's derivatives by its input values, (columns, elements), and NaN where unknown."""
        return self._gradients[trial_id]

    def outputs_of(self, trial_id: int) -> Array | None:
        """A trial's outputs: all NaN if it failed, NaN in a gap, and None while it is pending."""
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

    def finished_ids(self, level: int = -1) -> list[int]:
        return self._at(level, sorted(self._outputs))

    def results(self, level: int = -1) -> tuple[Array, Array]:
        """Inputs and outputs of the finished runs at one level, a row for each."""
        ids = self.finished_ids(level)
        outputs = np.array([self._outputs[i] for i in ids])
        return self._table(ids), outputs.reshape(len(ids), self._width)

    def pending(self, level: int = -1) -> Array:
        return self._table(self._at(level, self.pending_ids))

    def asked(self, level: int = -1) -> Array:
        return self._table(self._at(level, sorted(self._inputs)))

    def _at(self, level: int, ids: list[int]) -> list[int]:
        return (
            [i for i in ids if self._level_of[i] == self.levels[level]] if self._fidelity else ids
        )

    def _level_in(self, trial: Trial) -> int:
        if not self._fidelity:
            return 0
        if (name := self._fidelity.input) not in trial.inputs:
            raise InputError(f"trial {trial.id} lacks the input '{name}', its level of fidelity")
        try:
            return self._fidelity.position(trial.inputs[name])
        except ValueError as error:
            raise InputError(f"trial {trial.id}: {error}") from None

    def _named(self, row: Array) -> dict[str, Any]:
        rules, sizes = self.component.simulator.outputs, self.component.sizes
        return {
            name: rules[name].natural(row[columns if sizes[name] else columns[0]].tolist())
            for name, columns in self._columns.items()
        }

    def _table(self, ids: list[int]) -> Array:
        inputs = np.array([self._inputs[i] for i in ids])
        return inputs.reshape(len(ids), self._coding.size)

"""How the rows of one component become the arrays of samples.zarr, and back again."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from hpcrobust.arrays import Array, as_parts
from hpcrobust.campaign.store.rows import Row
from hpcrobust.study import Study
from hpcrobust.study.component import Component
from hpcrobust.study.outputs import OutputRule
from hpcrobust.vectors import gathered, scattered

EVALUATION = "evaluation"
STATUS = "_status"
_LEVEL = "_level"
_INPUT = "_input"
_DETAILS = "_details"
_TEXTS = ("status", "origin", "reason", "worker")
_TIMES = ("started", "ended")
_BOOKKEEPING = tuple(f"_{name}" for name in ("lost", *_TIMES, *reversed(_TEXTS)))
# Any other field of a row goes into _details, as JSON.
_WITH_ARRAYS = {"id", "component", "inputs", "outputs", "lost", "level", "gradients"}
_WITH_ARRAYS |= {*_TEXTS, *_TIMES}
_TEXT = np.dtypes.StringDType()
_FLOAT, _COMPLEX = np.dtype(float), np.dtype(complex)


@dataclass(frozen=True)
class StoredColumn:
    """An array with one entry for each row. ``dimensions`` are those of an entry."""

    entry: Callable[[Row], Any]  # None where the row has none
    dtype: np.dtype[Any] = _FLOAT
    dimensions: dict[str, int] = field(default_factory=dict)
    unit: str = ""

    def values(self, rows: Sequence[Row]) -> Array:
        blank = "" if self.dtype == _TEXT else np.full([*self.dimensions.values()], math.nan)
        entries = map(self.entry, rows)
        return np.array([blank if entry is None else entry for entry in entries], self.dtype)


class Coordinate(NamedTuple):
    """The labels along a dimension of the entries."""

    values: Array
    unit: str = ""


class RowSchema:
    """The arrays that one component's rows need.

    The study gives the inputs and outputs. The rows show which inputs are text, and whether there
    are levels and gradients, whose arrays exist only once a row has needed them.
    """

    def __init__(self, study: Study, component: Component) -> None:
        self.component = component
        self._study = study
        self._is_text: dict[str, bool] = {}
        self._differentiated: set[str] = set()
        self._has_details = False

    def admit(self, row: Row) -> None:
        """Make room for a row, or raise ``ValueError`` if the arrays could never hold it."""
        inputs, sizes = self.component.inputs, self.component.sizes
        for name, value in row.outputs.items():
            _check_size(row, f"'{name}'", value, sizes.get(name, 0))
        for output, slopes in row.gradients.items():
            for name, value in slopes.items():
                what = f"the derivative of '{output}' by '{name}'"
                if output not in sizes or name not in inputs:
                    raise ValueError(f"run {row.id} has {what}, which its solver has not")
                _check_size(row, what, value, sizes[output])
        is_text = {name: isinstance(row.inputs[name], str) for name in inputs}
        if row.level is not None:
            is_text[_LEVEL] = isinstance(row.level, str)
        for name in is_text:
            if self._is_text.get(name, is_text[name]) != is_text[name]:
                raise ValueError(
                    f"run {row.id}: '{name}' is text in one run and a number in another"
                )
        self._is_text |= is_text
        self._differentiated.update(row.gradients)
        self._has_details |= bool(_details(row))

    def columns(self) -> dict[str, StoredColumn]:
        component, variables = self.component, self._study.variables
        columns = {EVALUATION: StoredColumn(attrgetter("id"), np.dtype(np.int64))}
        for name, own in gathered({name: name for name in component.inputs}).items():
            first, along = (own, {}) if own == name else (own[0], {f"_element_{name}": len(own)})
            unit = variables[first].unit if first in variables else ""
            columns[name] = StoredColumn(partial(_input, own), self._dtype(name), along, unit)
        for name, rule in component.simulator.outputs.items():
            size, dtype = rule.length(self._study.axes), _COMPLEX if rule.complex else _FLOAT
            along = {rule.axis or f"_element_{name}": size} if size else {}
            columns[name] = StoredColumn(partial(_output, name, rule), dtype, along, rule.unit)
            if name in self._differentiated:
                by_input = {_INPUT: len(component.inputs)} | along
                entry = partial(_gradient, component, name)
                columns[_gradient_array(name)] = StoredColumn(entry, dtype, by_input)
        if _LEVEL in self._is_text:
            columns[_LEVEL] = StoredColumn(attrgetter("level"), self._dtype(_LEVEL))
        columns |= {f"_{name}": StoredColumn(attrgetter(name)) for name in _TIMES}
        columns |= {f"_{name}": StoredColumn(attrgetter(name), _TEXT) for name in _TEXTS}
        if self._has_details:
            columns[_DETAILS] = StoredColumn(_details, _TEXT)
        return columns | {"_lost": StoredColumn(_lost, _TEXT)}

    def coordinates(self) -> dict[str, Coordinate]:
        used = {rule.axis for rule in self.component.simulator.outputs.values()}
        coordinates = {
            name: Coordinate(np.array(axis.points), axis.unit)
            for name, axis in self._study.axes.items()
            if name in used
        }
        if self._differentiated:
            coordinates[_INPUT] = Coordinate(np.array(self.component.inputs, _TEXT))
        return coordinates

    def bookkeeping(self) -> list[str]:
        """The arrays that describe a run, and are neither its inputs nor its results."""
        return [*_BOOKKEEPING, *filter(self.columns().__contains__, (_LEVEL, _DETAILS))]

    def optional_arrays(self) -> list[str]:
        """The arrays that exist only if some row has needed them."""
        return [_LEVEL, _DETAILS, *map(_gradient_array, self.component.outputs)]

    def row(self, entries: Mapping[str, Any]) -> Row:
        """The row that has these entries, as plain data, in the arrays of these names."""
        component, entries = self.component, scattered(entries, self.component.inputs)
        outputs = component.outputs if entries[STATUS] == "done" else ()
        gradients = {}
        for output in outputs:
            slopes = zip(component.inputs, entries.get(_gradient_array(output), ()), strict=False)
            if known := {name: _held(slope) for name, slope in slopes if not np.isnan(slope).all()}:
                gradients[output] = known
        return Row.from_dict(
            {
                "id": entries[EVALUATION],
                "component": component.name,
                "inputs": {name: entries[name] for name in component.inputs},
                "outputs": {name: _held(entries[name]) for name in outputs},
                **{name: _unless_blank(entries[f"_{name}"]) for name in _TIMES},
                **{name: entries[f"_{name}"] for name in _TEXTS},
                "lost": json.loads(entries["_lost"] or "[]"),
                "level": _unless_blank(entries.get(_LEVEL, "")),
                "gradients": gradients,
                **json.loads(entries.get(_DETAILS) or "{}"),
            }
        )

    def _dtype(self, name: str) -> np.dtype[Any]:
        return _TEXT if self._is_text.get(name) else _FLOAT


def _check_size(row: Row, what: str, value: Any, size: int) -> None:
    found = len(value) if isinstance(value, list) else None
    if found != (size or None):
        wanted = f"a list of {size} numbers" if size else "one number"
        raise ValueError(f"run {row.id}: {what} should be {wanted}")


def _gradient_array(output: str) -> str:
    return f"_gradient_{output}"


def _input(own: str | list[str], row: Row) -> Any:
    return row.inputs[own] if isinstance(own, str) else [row.inputs[name] for name in own]


def _output(name: str, rule: OutputRule, row: Row) -> Any:
    return rule.natural(row.outputs[name]) if name in row.outputs else None


def _held(entry: Any) -> Any:
    """An entry of an output's array, as a row holds it."""
    return as_parts(np.ravel(entry)).ravel().tolist() if np.iscomplexobj(entry) else entry


def _gradient(component: Component, output: str, row: Row) -> Any:
    slopes, size = row.gradients.get(output, {}), component.sizes[output]
    unknown = [math.nan] * size if size else math.nan
    natural = component.simulator.outputs[output].natural
    return [natural(slopes.get(name, unknown)) for name in component.inputs] if slopes else None


def _lost(row: Row) -> str:
    return json.dumps([attempt.to_dict() for attempt in row.earlier]) if row.earlier else ""


def _details(row: Row) -> str:
    details = {name: value for name, value in row.to_dict().items() if name not in _WITH_ARRAYS}
    return json.dumps(details) if details else ""


def _unless_blank(entry: float | str) -> float | str | None:
    is_blank = entry == "" if isinstance(entry, str) else math.isnan(entry)
    return None if is_blank else entry

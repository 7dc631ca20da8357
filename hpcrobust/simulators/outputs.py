"""Read a solver's outputs from what it printed or wrote, each by its rule."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from hpcrobust.simulators import dakota, patterns
from hpcrobust.simulators.columns import find_table, first_column, read_column
from hpcrobust.simulators.folder import file_of
from hpcrobust.simulators.json_output import JsonOutput
from hpcrobust.simulators.sweeps import Column, in_order, interpolate, refuse_backwards
from hpcrobust.tables.units import units_differ
from hpcrobust.text import decode

if TYPE_CHECKING:
    from hpcrobust.study.axes import Axis
    from hpcrobust.study.outputs import OutputRule
    from hpcrobust.study.simulator import Simulator

MAX_RESULT_BYTES = 64 * 2**20

Output = float | list[float]


class Miss(NamedTuple):
    """Why an output was not found, and in which file it was sought."""

    problem: str
    file: str


class Citation(NamedTuple):
    """Where an output was read. Without ``lines``, that is the last line that holds ``text``."""

    file: str
    text: str
    lines: tuple[int, int] | None = None  # the first and the last
    remark: str = ""


class OutputReader:
    """The outputs in one run's folder: those that are finite, and what is wrong with the others."""

    def __init__(self, simulator: Simulator, folder: Path, axes: Mapping[str, Axis]) -> None:
        self._simulator, self._folder, self._axes = simulator, folder, axes
        self._documents: dict[str, JsonOutput] = {}
        self.outputs: dict[str, Output] = {}
        self.citations: dict[str, Citation] = {}
        self.misses: dict[str, Miss] = {}
        for name, rule in simulator.outputs.items():
            file = file_of(simulator, rule)
            if not (folder / file).is_file():
                self.misses[name] = Miss(f"the solver wrote no {file}", file)
                continue
            try:
                values, self.citations[name] = self._read(name, rule, file)
                self.outputs[name] = _checked(values, rule.length(self._axes))
            except (OSError, ValueError) as error:
                self.misses[name] = Miss(f"output '{name}' in {file}: {error}", file)

    def _read(self, name: str, rule: OutputRule, file: str) -> tuple[list[float], Citation]:
        path, size = self._folder / file, rule.length(self._axes)
        if rule.regex and size:
            values, line = patterns.all_values(path, rule.regex, size, rule.unit)
            return values, Citation(file, line, remark="the last match")
        if rule.regex:
            value, line = patterns.last_value(path, rule.regex, rule.unit)
            return [value], Citation(file, line)
        if rule.column:
            return self._by_column(rule, rule.column, file)
        if rule.file or self._simulator.protocol == "json":
            return self._by_key(name, rule, file)
        results = self._dakota_results[name]
        lines = results[0].line, results[-1].line
        return [result.value for result in results], Citation(file, results[-1].text, lines)

    def _by_column(self, rule: OutputRule, name: str, file: str) -> tuple[list[float], Citation]:
        whole, key_name = bool(rule.length(self._axes)), rule.axis_column or rule.axis
        table = find_table(self._folder / file, [name, *filter(None, [key_name])], whole=whole)
        column, key = read_column(table, name, last_only=not whole), None
        remark = f"under the header at line {table.header.number}"
        if rule.axis_column:
            remark += f", {len(column.values)} rows interpolated onto {rule.axis}"
            key = read_column(table, rule.axis_column)
        elif rule.axis and len(column.values) == rule.length(self._axes):
            with suppress(ValueError):
                key = read_column(table, rule.axis)
            if not key and table.layout.places[name] != [0] and (first := first_column(table)):
                refuse_backwards(first, rule.axis, self._axes[rule.axis])
        lines = table.rows[0 if whole else -1].number, table.rows[-1].number
        return self._placed(rule, column, key), Citation(file, table.last_line.text, lines, remark)

    def _placed(self, rule: OutputRule, column: Column, key: Column | None) -> list[float]:
        """The column's values at the points of its axis, of which ``key`` is the solver's."""
        if units_differ(column.unit, rule.unit):
            raise ValueError(f"it is in {column.unit}, and the study has it in {rule.unit}")
        if not (key and rule.axis):
            return column.values
        axis = self._axes[rule.axis]
        if rule.axis_column:
            return interpolate(column, key, axis)
        is_whole = len(key.values) == len(column.values) == len(axis.points)
        return in_order(column, key, rule.axis, axis) if is_whole else column.values

    def _by_key(self, name: str, rule: OutputRule, file: str) -> tuple[list[float], Citation]:
        names = self._simulator.outputs
        if file not in self._documents:
            self._documents[file] = JsonOutput(
                read_result_file(self._folder / file), [*names, *self._axes]
            )
        document = self._documents[file]
        if not (document.has_keys or rule.file or len(names) == 1):
            raise ValueError('the file should hold {"name": number, ...}')
        column, key = document.read(name, size := rule.length(self._axes)), None
        if rule.axis and document.has_keys:
            with suppress(ValueError):
                key = document.read(rule.axis, size)
        text = f'"{column.heading}"' if column.heading else ""
        return self._placed(rule, column, key), Citation(file, text)

    @cached_property
    def _dakota_results(self) -> dict[str, list[dakota.FunctionValue]]:
        sizes = dakota.functions(self._simulator, self._axes)
        file = file_of(self._simulator, self._simulator.outputs[next(iter(sizes))])
        return dakota.parse_results(read_result_file(self._folder / file), sizes)


def elements(output: Output) -> list[float]:
    """An array's elements, or a number as a list of one."""
    return output if isinstance(output, list) else [output]


def read_outputs(
    simulator: Simulator, folder: Path, axes: Mapping[str, Axis] | None = None
) -> tuple[dict[str, Output], dict[str, Miss]]:
    """The outputs that are there as finite numbers, and what is wrong with the others."""
    reader = OutputReader(simulator, folder, axes or {})
    return reader.outputs, reader.misses


def _checked(values: list[float], size: int) -> Output:
    if size and len(values) != size:
        raise ValueError(f"it has {len(values)} value(s), and the array has {size} elements")
    for index, value in enumerate(values):
        if not math.isfinite(value):
            which = f"element {index}" if size else "it"
            raise ValueError(f"{which} is {'NaN' if math.isnan(value) else 'infinite'}")
    return values if size else values[0]


def read_result_file(path: Path) -> str:
    if path.stat().st_size > MAX_RESULT_BYTES:
        raise ValueError(f"the file is larger than the limit of {MAX_RESULT_BYTES >> 20} MiB")
    text = decode(path.read_bytes())
    if not text.strip():
        raise ValueError("the file is empty")
    return text

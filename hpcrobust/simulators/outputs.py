"""Read a solver's outputs from what it printed or wrote, each by its rule."""

from __future__ import annotations

import cmath
import glob
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from hpcrobust.simulators.folder import file_of
from hpcrobust.simulators.reading import sweeps
from hpcrobust.simulators.reading.sources import Citation, Excerpt, Sources
from hpcrobust.tables.numbers import MissingValueError
from hpcrobust.tables.units import units_differ

if TYPE_CHECKING:
    from hpcrobust.study.axes import Axis
    from hpcrobust.study.outputs import OutputRule
    from hpcrobust.study.simulator import Simulator

# A complex output is its real parts and then its imaginary ones. A gap is NaN.
Output = float | list[float]


class Miss(NamedTuple):
    """Why an output was not found, and in which file it was sought."""

    problem: str
    file: str


class OutputReader:
    """The outputs in one run's folder, and the ``misses`` that fail the run.

    An optional output that is not there is all NaN, and ``gaps`` says why.
    """

    def __init__(self, simulator: Simulator, folder: Path, axes: Mapping[str, Axis]) -> None:
        self._folder, self._axes, self._sources = folder, axes, Sources(simulator, folder, axes)
        self.outputs: dict[str, Output] = {}
        self.citations: dict[str, Citation] = {}
        self.misses: dict[str, Miss] = {}
        self.gaps: dict[str, Miss] = {}
        for name, rule in simulator.outputs.items():
            file, size = file_of(simulator, rule), rule.length(axes)
            paths = files_of(folder, file)
            try:
                if not paths:
                    raise MissingValueError(f"the solver wrote no {file}")
                values, self.citations[name] = self._read(name, rule, paths)
                self.outputs[name] = as_output(values, size, rule)
            except (OSError, ValueError) as error:
                miss = Miss(f"output '{name}' in {file}: {error}" if paths else str(error), file)
                if rule.optional and isinstance(error, MissingValueError):
                    self.gaps[name] = miss
                    self.outputs[name] = as_output([math.nan] * (size or 1), size, rule)
                else:
                    self.misses[name] = miss
        if not self.misses and not has_a_value(self.outputs):
            name, rule = next(iter(simulator.outputs.items()))
            nothing = Miss("every output is missing", file_of(simulator, rule))
            self.misses[name], self.outputs = self.gaps.get(name, nothing), {}

    def _read(
        self, name: str, rule: OutputRule, paths: Sequence[Path]
    ) -> tuple[list[Any], Citation]:
        readings = self._sources.read(name, rule, paths)
        for column, *_ in readings:
            if units_differ(column.unit, rule.unit):
                raise ValueError(f"it is in {column.unit}, and the study has it in {rule.unit}")
        return self._placed(rule, readings), readings[-1].citation

    def _placed(self, rule: OutputRule, readings: Sequence[Excerpt]) -> list[Any]:
        """The values at the points of the output's axis, if it has one."""
        column = readings[-1].column._replace(values=[x for r in readings for x in r.column.values])
        parts = [(reading.column, reading.key) for reading in readings if reading.key]
        if not rule.axis:
            return column.values
        axis, first = self._axes[rule.axis], readings[0].first
        is_whole = len(column.values) == len(axis.points)
        if len(parts) == len(readings):
            if readings[0].is_sweep or len(parts) > 1 or (rule.optional and not is_whole):
                return (sweeps.pick if rule.optional else sweeps.interpolate)(parts, axis)
            if is_whole:
                return sweeps.in_order(*parts[0], rule.axis, axis)
        elif first and is_whole and len(readings) == 1:
            sweeps.refuse_backwards(first, rule.axis, axis)
        return column.values


def files_of(folder: Path, name: str) -> list[Path]:
    """The files that a name stands for. Those that match a ``*`` come with 9 before 10."""
    paths = folder.glob(glob.escape(name).replace("[*]", "*")) if "*" in name else [folder / name]
    return sorted(filter(Path.is_file, paths), key=lambda path: _natural(path.relative_to(folder)))


def _natural(path: Path) -> list[Any]:
    # OpenFOAM names a folder after its time, as in 0.25 or 1e-05.
    parts = re.split(r"(\d+(?:\.\d+)?(?:e[-+]\d+)?)", path.as_posix())
    return [float(part) if index % 2 else part for index, part in enumerate(parts)]


def elements(output: Output) -> list[float]:
    """An array's elements, or a number as a list of one."""
    return output if isinstance(output, list) else [output]


def has_a_value(outputs: Mapping[str, Output]) -> bool:
    return any(math.isfinite(x) for output in outputs.values() for x in elements(output))


def read_outputs(
    simulator: Simulator, folder: Path, axes: Mapping[str, Axis] | None = None
) -> tuple[dict[str, Output], dict[str, Miss]]:
    """The outputs that are there, and what is wrong with the others."""
    reader = OutputReader(simulator, folder, axes or {})
    return reader.outputs, reader.misses


def as_output(values: Sequence[Any], size: int, rule: OutputRule) -> Output:
    """An array of ``size`` elements, or for 0 a number, as runs hold it. Raises ``ValueError``."""
    if len(values) != (size or 1):
        raise ValueError(f"it has {len(values)} value(s), and the array has {size} elements")
    for index, value in enumerate(values):
        if not (rule.optional or cmath.isfinite(value)):
            which = f"element {index}" if size else "it"
            raise ValueError(f"{which} is {'NaN' if cmath.isnan(value) else 'infinite'}")
        if isinstance(value, complex) and not rule.complex:
            raise ValueError("it is complex: give the output `complex = true`")
    gap = complex(math.nan, math.nan)
    values = [value if cmath.isfinite(value) else gap for value in values]
    parts = [value.real for value in values] + [value.imag for value in values] * rule.complex
    return parts if size or rule.complex else parts[0]

"""Find an output's numbers in a file of any kind: a log, a table, JSON, Dakota's or arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from hpcrobust.simulators import dakota
from hpcrobust.simulators.folder import output_file
from hpcrobust.simulators.reading import patterns
from hpcrobust.simulators.reading.columns import find_table, first_column, read_column
from hpcrobust.simulators.reading.json_output import JsonOutput
from hpcrobust.tables.formats import format_of
from hpcrobust.tables.numbers import (
    Column,
    MissingValueError,
    NumberParser,
    parse_complex,
    value_parser,
)
from hpcrobust.text import HEAD_BYTES, decode

if TYPE_CHECKING:
    from hpcrobust.study.axes import Axis
    from hpcrobust.study.outputs import OutputRule
    from hpcrobust.study.simulator import Simulator

MAX_RESULT_BYTES = 64 * 2**20


class Citation(NamedTuple):
    """Where an output was read. Without ``lines``, that is the last line that holds ``text``."""

    file: str
    text: str
    lines: tuple[int, int] | None = None  # the first and the last; zeros in a file that has none
    remark: str = ""


class Excerpt(NamedTuple):
    """What one file holds of an output."""

    column: Column
    citation: Citation
    key: Column | None = None  # the solver's own points of the axis
    is_sweep: bool = False  # whether its rows may lie anywhere along the key
    first: Column | None = None  # of a table with no key


class Sources:
    """The files in one run's folder."""

    def __init__(self, simulator: Simulator, folder: Path, axes: Mapping[str, Axis]) -> None:
        self._simulator, self._folder, self._axes = simulator, folder, axes
        self._documents: dict[Path, JsonOutput] = {}

    def read(self, name: str, rule: OutputRule, paths: Sequence[Path]) -> list[Excerpt]:
        """A reading of each file for an array, and of the last for a number. ``ValueError``."""
        size, parse = rule.length(self._axes), parser_of(rule)
        if rule.regex:
            values, line = (
                patterns.all_values(paths, rule.regex, size, parse, rule.unit)
                if size
                else patterns.last_value(paths, rule.regex, parse, rule.unit)
            )
            citation = Citation(self._named(paths[-1]), line, remark="the last match" * bool(size))
            return [Excerpt(Column(values, name), citation)]
        readings = []
        for path in paths if size else paths[-1:]:
            try:
                readings.append(self._read_file(name, rule, path, is_last=path == paths[-1]))
            except MissingValueError:
                # A start that was interrupted at once leaves a file with no rows.
                if path == paths[-1] and not (readings and rule.optional):
                    raise
        return readings

    def _read_file(self, name: str, rule: OutputRule, path: Path, *, is_last: bool) -> Excerpt:
        with path.open("rb") as file:
            kind = format_of(path.name, rule.column or name, file.read(HEAD_BYTES))
        if kind:
            return self._from_arrays(rule.column or name, rule, path, kind)
        if rule.column and path.suffix.lower() != ".json":
            try:
                return self._from_table(rule.column, rule, path)
            except ValueError:
                if is_last:
                    raise
                return self._from_table(rule.column, rule, path, is_cut=True)
        if rule.file or self._simulator.protocol == "json":
            return self._from_json(rule.column or name, rule, path)
        results = self._dakota_results[name]
        citation = Citation(
            self._named(path), results[-1].text, (results[0].line, results[-1].line)
        )
        return Excerpt(Column([parser_of(rule)(each.word) for each in results], name), citation)

    def _from_table(self, name: str, rule: OutputRule, path: Path, is_cut: bool = False) -> Excerpt:
        whole = bool(rule.length(self._axes))
        names = [name, *filter(None, [rule.axis_column or rule.axis])]
        table = find_table(path, names, whole=whole, is_cut=is_cut)
        column = read_column(table, name, parser_of(rule), last_only=not whole)
        remark = f"under the header at line {table.header.number}"
        if rule.axis_column:
            remark += f", {len(column.values)} rows interpolated onto {rule.axis}"
        lines = table.rows[0 if whole else -1].number, table.rows[-1].number
        citation = Citation(self._named(path), table.last_line.text, lines, remark)
        key = _key(rule.axis_column, rule, column, partial(read_column, table, parse=parse_complex))
        has_first = rule.axis and not key and table.layout.places[name] != [0]
        first = first_column(table) if has_first else None
        return Excerpt(column, citation, key, bool(rule.axis_column), first)

    def _from_json(self, name: str, rule: OutputRule, path: Path) -> Excerpt:
        outputs = self._simulator.outputs
        if path not in self._documents:
            self._documents[path] = JsonOutput(read_result_file(path), [*outputs, *self._axes])
        document = self._documents[path]
        if not (document.has_keys or rule.file or len(outputs) == 1):
            raise ValueError('the file should hold {"name": number, ...}')
        column = document.read(name, size := rule.length(self._axes), parser_of(rule))
        read = partial(document.read, size=size, parse=parse_complex)
        key = _key(rule.axis_column, rule, column, read) if column.heading else None
        citation = Citation(self._named(path), f'"{column.heading}"' if column.heading else "")
        return Excerpt(column, citation, key, bool(rule.axis_column))

    def _from_arrays(self, name: str, rule: OutputRule, path: Path, kind: str) -> Excerpt:
        from hpcrobust.tables.arrays import ArrayFile

        key_name = "frequency" if kind == "Touchstone" and rule.axis else rule.axis_column
        if kind == "Touchstone" and rule.axis and not self._axes[rule.axis].unit:
            raise ValueError(f"give the axis '{rule.axis}' its unit, such as GHz or nm")
        is_partial = key_name or rule.optional or "*" in (rule.file or "")
        size = rule.length(self._axes)
        with ArrayFile(path, kind, [name, *filter(None, [key_name])]) as file:
            column = file.read(name, None if size and is_partial else size or 1)
            key = _key(key_name, rule, column, file.read) if column.heading else None
        remark = f"the array {column.heading} of {len(column.values)}"
        return Excerpt(column, Citation(self._named(path), "", (0, 0), remark), key, bool(key_name))

    @cached_property
    def _dakota_results(self) -> dict[str, list[dakota.FunctionValue]]:
        text = read_result_file(self._folder / output_file(self._simulator))
        return dakota.parse_results(text, dakota.functions(self._simulator, self._axes))

    def _named(self, path: Path) -> str:
        return str(path.relative_to(self._folder))


def parser_of(rule: OutputRule) -> NumberParser:
    return value_parser(is_complex=rule.complex, is_optional=rule.optional)


def _key(
    name: str | None, rule: OutputRule, column: Column, read: Callable[[str], Column]
) -> Column | None:
    """What a file calls ``name``, or with no name what it may call after the axis itself."""
    if not name:
        with suppress(ValueError):
            return _key(rule.axis, rule, column, read) if rule.axis else None
        return None
    try:
        key = read(name)
    except MissingValueError as error:
        raise ValueError(str(error)) from None  # a mistake, even for an optional output
    if len(key.values) != len(column.values):
        raise ValueError(f"it has {len(column.values)} value(s), and '{name}' {len(key.values)}")
    return key._replace(values=[value.real for value in key.values])


def read_result_file(path: Path) -> str:
    if path.stat().st_size > MAX_RESULT_BYTES:
        raise ValueError(f"the file is larger than the limit of {MAX_RESULT_BYTES >> 20} MiB")
    text = decode(path.read_bytes())
    if not text.strip():
        raise MissingValueError("the file is empty")
    return text

"""Read the tables of measured samples that a study names.

The numbers join the study's own data, so a campaign keeps them, and a worker reads no table.
"""

import copy
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcrobust.errors import InputError
from hpcrobust.study.limits import MAX_SAMPLES
from hpcrobust.study.table import KeyMistakeError
from hpcrobust.tables.numbers import parse_number
from hpcrobust.tables.reading import read_table
from hpcrobust.tables.table import DataTable
from hpcrobust.tables.units import units_differ


def with_samples(data: Mapping[str, Any], directory: Path) -> Mapping[str, Any]:
    """The study's tables, with ``measured`` beside each ``samples``. ``KeyMistakeError``."""
    uncertain = data.get("uncertain") if isinstance(data, Mapping) else None
    by_file: dict[Path, dict[str, Any]] = {}
    for name, table in uncertain.items() if isinstance(uncertain, Mapping) else ():
        file = table.get("samples") if isinstance(table, Mapping) else None
        if isinstance(file, str | Path) and not _is_read(name, table):
            by_file.setdefault((directory / Path(file).expanduser()).resolve(), {})[name] = table
    if not (uncertain and by_file):
        return data
    found = {}
    for path, tables in by_file.items():
        columns = {name: str(table.get("column", name)) for name, table in tables.items()}
        # One spelling of the file's name, which is what ties its variables together.
        name, file = next((name, str(table["samples"])) for name, table in tables.items())
        try:
            rows = read_table(path, {*columns.values()}, MAX_SAMPLES)
            for name, table in tables.items():
                measured = _numbers(rows, columns[name], str(table.get("unit", "")))
                found[name] = {**table, "samples": file}
                found[name]["measured"] = {_source(name, found[name]): measured}
        except ValueError as error:
            problem = str(error) if isinstance(error, InputError) else f"{path}: {error}"
            raise KeyMistakeError(f"uncertain.{name}.samples", problem) from None
    return {**data, "uncertain": {**uncertain, **found}}


def without_samples(data: Mapping[str, Any]) -> dict[str, Any]:
    """The tables as they were written."""
    tables = copy.deepcopy(dict(data))
    for table in tables.get("uncertain", {}).values():
        if isinstance(table, dict):
            table.pop("measured", None)
    return tables


def _source(name: str, table: Mapping[str, Any]) -> str:
    return f"{table['samples']}: {table.get('column', name)}"


def _is_read(name: str, table: Mapping[str, Any]) -> bool:
    """The numbers stand under their file and column, so that an edit of either reads anew."""
    return isinstance(table.get("measured"), Mapping) and _source(name, table) in table["measured"]


def _numbers(table: DataTable, column: str, unit: str) -> list[float]:
    if column not in table.headings:
        raise ValueError(table.missing(column))
    if units_differ(table.units[column], unit):
        raise ValueError(f"'{column}' is in {table.units[column]}, and the study has it in {unit}")
    numbers = []
    for row, cells in table.rows:
        if any(cell != "" for cell in cells.values()):
            try:
                cell = cells[column]
                numbers.append(
                    parse_number(cell, table.notation) if isinstance(cell, str) else cell
                )
                if not math.isfinite(numbers[-1]):
                    raise ValueError(f"{cell!r} is not finite")
            except ValueError as error:
                raise ValueError(f"row {row}: column '{column}': {error}") from None
    return numbers

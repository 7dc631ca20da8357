"""Refuse a table whose columns are in other units than the study's."""

import math
from collections.abc import Mapping, Sequence
from itertools import chain

from hpcrobust.campaign.exchange.earlier_results import EarlierRun
from hpcrobust.study import Study
from hpcrobust.study.component import Component
from hpcrobust.tables.table import DataTable
from hpcrobust.tables.units import units_differ
from hpcrobust.text import shorten

# A whole column this many times beyond the range is in another unit, as inches are for centimetres.
_WHOLE_COLUMN_FACTOR = 2.5
# One row is, if a prefix brings it inside the range from this many times beyond it.
_ONE_ROW_FACTOR = 50
_PREFIXES = [1000.0**power for power in (-4, -3, -2, -1, 1, 2, 3, 4)]


def units_of(study: Study, part: Component) -> dict[str, str]:
    """The units of a solver's inputs, axes and outputs."""
    feeds = zip(part.inputs, part.uses[0].variables, strict=True)
    tables = (
        {name: study.variables[feed] for name, feed in feeds},
        study.axes,
        part.simulator.outputs,
    )
    return {name: each.unit for table in tables for name, each in table.items()}


def check_headings(
    table: DataTable, study: Study, part: Component, columns: Mapping[str, Sequence[str]]
) -> None:
    """Raise ``ValueError`` for a heading with another unit. ``columns`` are each output's."""
    units = units_of(study, part)
    units |= {column: units[name] for name in part.outputs for column in columns[name]}
    for name in (*part.inputs, *chain(*columns.values())):
        wanted = units[name]
        if units_differ(unit := table.units[name], wanted):
            raise ValueError(
                f"row {table.header_row}: the column '{name}' is in {shorten(unit)}, "
                f"and the study has it in {wanted}. Convert it, and change its unit"
            )


def check_sizes(
    table: DataTable, study: Study, part: Component, runs: Sequence[EarlierRun]
) -> None:
    """Raise ``ValueError`` for an input whose heading has no unit, and whose size betrays one."""
    runs = [run for run in runs if run.component == part.name]
    for index, name in enumerate(part.inputs if runs else ()):
        feeds = [study.variables[use.variables[index]] for use in part.uses]
        ends = [end for feed in feeds for end in feed.range or () if not feed.is_text]
        if not ends or (table.units[name] and feeds[0].unit):
            continue
        low, high = min(ends), max(ends)
        factors = [_factor_beyond(run.inputs[name], low, high) for run in runs]
        for run, factor in zip(runs, factors, strict=True):
            value = run.inputs[name]
            if min(factors) >= _WHOLE_COLUMN_FACTOR or (
                factor >= _ONE_ROW_FACTOR and any(low <= value * p <= high for p in _PREFIXES)
            ):
                raise ValueError(
                    f"{run.place}: '{name}' is {value:g}, so far outside [{low:g}, {high:g}] that "
                    "it seems to be in another unit. Convert it. If it is right, head its column "
                    f"'{name} (UNIT)', with the variable's `unit`"
                )


def _factor_beyond(value: float, low: float, high: float) -> float:
    """How many times too large or too small a value is for a range. Zero is 0 in any unit."""
    nearest = min(max(value, low), high)
    return math.exp(abs(math.log(value / nearest))) if value * nearest > 0 else 1.0

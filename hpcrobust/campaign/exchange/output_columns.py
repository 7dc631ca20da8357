"""A run's outputs, from a row of a table."""

import cmath
from collections.abc import Iterator, Mapping
from typing import Any

from hpcrobust.campaign.exchange.headings import element_headings, numbered_headings, value_headings
from hpcrobust.campaign.exchange.statuses import run_state
from hpcrobust.simulators.outputs import Output, as_output, has_a_value
from hpcrobust.simulators.reading.sources import parser_of
from hpcrobust.study import Study
from hpcrobust.study.component import Component
from hpcrobust.tables.grid import Cell
from hpcrobust.tables.numbers import split_numbers
from hpcrobust.tables.table import DataTable


def possible_headings(study: Study, part: Component) -> Iterator[str]:
    """The other headings than an export's under which a table may hold the outputs."""
    for name, rule in part.simulator.outputs.items():
        yield from (name, *value_headings(study, part, name))
        for headings, beyond in numbered_headings(name, rule.length(study.axes)):
            yield from (*headings, beyond) if headings else ()


class OutputColumns:
    """``columns`` has each output's: one for each element or part, or one that holds them all.

    For an output that the table lacks, they are those of an export.
    """

    def __init__(self, study: Study, part: Component, table: DataTable) -> None:
        self._rules, self._notation = part.simulator.outputs, table.notation
        self._sizes = {name: rule.length(study.axes) for name, rule in self._rules.items()}
        self.columns = {
            name: self._find(
                name,
                element_headings(study, part, name),
                value_headings(study, part, name),
                table.headings,
            )
            for name in self._rules
        }

    def _find(
        self, name: str, ours: list[str], plain: list[str], found: Mapping[str, str]
    ) -> list[str]:
        size = self._sizes[name]
        if any(heading in found for heading in ours) and ours != plain:
            return ours
        if self._rules[name].axis and any(heading in found for heading in plain):
            return plain
        for headings, beyond in numbered_headings(name, size) if size else ():
            if headings[0] in found and beyond in found:
                raise ValueError(
                    f"there is a column '{beyond}', but '{name}' has {size} element(s)"
                )
            if headings[0] in found:
                return headings
        # "gain[frequency=10]" of another axis would pass for "gain" with a unit.
        return [name] if name in found and "=" not in found[name] else ours

    def are_filled(self, cells: Mapping[str, Cell]) -> bool:
        return any(cells[column] != "" for columns in self.columns.values() for column in columns)

    def read(self, cells: Mapping[str, Cell]) -> dict[str, Output] | None:
        """None if the solver failed: as in a live run, one needed output that is NaN is enough."""
        outputs, problems = {}, []
        for name, rule in self._rules.items():
            if not rule.optional and run_state(str(cells[self.columns[name][0]])) == "failed":
                return None
            try:
                values = self._values(name, cells)
            except ValueError as error:
                problems.append(f"{error}. If the run failed, write 'failed' there")
                continue
            if not (rule.optional or all(map(cmath.isfinite, values))):
                return None
            outputs[name] = as_output(values, self._sizes[name], rule)
        if problems:
            raise ValueError(problems[0])
        return outputs if has_a_value(outputs) else None

    def _values(self, name: str, cells: Mapping[str, Cell]) -> list[Any]:
        columns, count = self.columns[name], self._sizes[name] or 1
        first = cells[columns[0]]
        if len(columns) < count or (self._sizes[name] and str(first).startswith("[")):
            words = [""] * count if first == "" else split_numbers(str(first))
            if len(words) != count:
                raise ValueError(
                    f"'{columns[0]}' holds {len(words)} value(s), and should hold {count}"
                )
            return [self._value(name, columns[0], word) for word in words]
        values = [self._value(name, column, cells[column]) for column in columns]
        pairs = zip(values, values[count:], strict=False)
        return [complex(real.real, imaginary.real) for real, imaginary in pairs] or values

    def _value(self, name: str, column: str, cell: Cell) -> Any:
        if cell == "" and not self._rules[name].optional:
            raise ValueError(f"'{column}' is empty")
        try:
            parse = parser_of(self._rules[name])
            return parse(cell, self._notation) if isinstance(cell, str) else cell
        except ValueError as error:
            raise ValueError(f"column '{column}': {error}") from None

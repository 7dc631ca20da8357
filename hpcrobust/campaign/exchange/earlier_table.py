"""Earlier results from a table: a user's own sweep, or what ``hpcrobust export`` wrote."""

import math
import shlex
from collections.abc import Collection, Mapping
from itertools import chain
from pathlib import Path

from hpcrobust.campaign.exchange.aid_columns import AidColumns
from hpcrobust.campaign.exchange.earlier_results import (
    EarlierResults,
    EarlierRun,
    other_constant,
    same_constant,
)
from hpcrobust.campaign.exchange.headings import (
    bookkeeping_column,
    data_columns,
    plain_points,
)
from hpcrobust.campaign.exchange.output_columns import OutputColumns, possible_headings
from hpcrobust.campaign.exchange.statuses import RunState, run_state, state_reader
from hpcrobust.campaign.exchange.text_cells import holds_text, read_choice
from hpcrobust.campaign.exchange.unit_checks import check_headings, check_sizes
from hpcrobust.simulators.placeholders import format_value
from hpcrobust.study import Study
from hpcrobust.study.component import Component
from hpcrobust.study.limits import MAX_RUNS
from hpcrobust.tables.grid import Cell
from hpcrobust.tables.headings import find_headings
from hpcrobust.tables.numbers import parse_number
from hpcrobust.tables.reading import read_table
from hpcrobust.tables.table import DataTable, Hints
from hpcrobust.text import shorten

_EXPORTED = ("id", "origin", "seconds", "reason")


def read_sweep(
    path: Path, study: Study, ignore: Collection[str], sheet: str | None
) -> EarlierResults:
    """A result for each row and component. Raises ``ValueError`` that names the row."""
    shifts = [name for name, variable in study.uncertain.items() if variable.shifts]
    marks = [bookkeeping_column(name, study) for name in ("status", "component")]
    arrays = [name for part in study.components.values() for name in possible_headings(study, part)]
    aids = {name: AidColumns(study, part, ignore) for name, part in study.components.items()}
    arrays += [heading for each in aids.values() for heading in each.headings]
    wanted = (*data_columns(study), *arrays, *shifts, *marks)
    names = [name for name in wanted if name not in ignore]
    skipped = {name.casefold() for name in ignore}
    hints = Hints(
        texts={str(text) for v in study.variables.values() if v.is_text for text in v.levels or ()},
        also=lambda heading: heading.casefold() not in skipped and bool(state_reader(heading)),
        spell=plain_points,
    )
    # A heading that one study had to write as _status is a status in any other too.
    table = read_table(path, {*names, "_status", "_component"}, MAX_RUNS, sheet, hints)
    return _Sweep(table, study, aids).read()


def _state_in(name: str, cells: Mapping[str, Cell]) -> RunState | None:
    return (state_reader(name) or run_state)(str(cells[name]))


class _Sweep:
    def __init__(self, table: DataTable, study: Study, aids: dict[str, AidColumns]) -> None:
        self.table, self.study, self.aids = table, study, aids
        self.earlier = EarlierResults()
        self.unknown_components: list[str] = []
        self.stand_in = ""  # the table's component that is taken for a lone [simulator]
        self.outputs = {
            name: OutputColumns(study, part, table) for name, part in study.components.items()
        }
        self.texts = {name: study.text_inputs(part) for name, part in study.components.items()}
        self.status_columns = self._status_columns()

    def read(self) -> EarlierResults:
        parts = self.study.components.values()
        complete = [part for part in parts if not self._lacking(part)]
        if not complete:
            fewest = min(map(self._lacking, parts), key=len)
            raise ValueError(self.table.missing(fewest[0]))
        for part in complete:
            check_headings(self.table, self.study, part, self.outputs[part.name].columns)
        unfinished, unplaced = [], []
        for number, cells in self.table.rows:
            if all(cell == "" for cell in cells.values()):
                continue  # only a note, or a run number typed in advance
            try:
                state, word = self._state(cells)
                if state == "unfinished":
                    unfinished.append(f"{number} ({word})")
                elif state == "failed" and all(self._is_blank(cells, part) for part in complete):
                    unplaced.append(number)
                else:
                    for part in self._components(cells, complete):
                        self._take(number, cells, part, failed=state == "failed")
            except ValueError as error:
                raise ValueError(f"row {number}: {error}") from None
        for part in complete:
            check_sizes(self.table, self.study, part, self.earlier.results)
        self._note_unused_columns()
        self.earlier.note_left_out("components that this study lacks", self.unknown_components)
        if not self.earlier.results:
            self.earlier.notes.append("No row holds a finished run.")
        self.earlier.note_rows("unfinished run(s)", unfinished)
        self.earlier.note_rows("run(s) that failed before all inputs were set", unplaced)
        self.earlier.note_rows("summary row(s)", self.table.summaries)
        self.earlier.note_rows("row(s) that are commented out", self.table.commented)
        return self.earlier

    def _take(
        self, number: int, cells: Mapping[str, Cell], part: Component, *, failed: bool
    ) -> None:
        self._check_conditions(cells)
        texts = self.texts[part.name]
        inputs = {
            name: read_choice(name, cells[name], texts[name])
            if name in texts
            else self._input(cells, name)
            for name in part.inputs
        }
        inputs |= self.aids[part.name].level(cells, self._number)
        outputs = None if failed else self.outputs[part.name].read(cells)
        slopes = self.aids[part.name].gradients(cells, self._number) if outputs else None
        run = EarlierRun(f"row {number}", part.name, inputs, outputs, slopes)
        self.earlier.results.append(run)

    def _note_unused_columns(self) -> None:
        unused = {*self.table.others}.difference(self.status_columns)
        known = {text for name, text in self.table.headings.items() if name not in unused}
        known |= {"", *(bookkeeping_column(name, self.study) for name in _EXPORTED)}
        extra = [shorten(text) for text in self.table.header if text not in known]
        self.earlier.note_left_out("columns that this study lacks", extra)

    def _lacking(self, part: Component) -> list[str]:
        outputs = chain(*self.outputs[part.name].columns.values())
        return [name for name in (*part.inputs, *outputs) if name not in self.table.headings]

    def _is_blank(self, cells: Mapping[str, Cell], part: Component) -> bool:
        return any(cells[name] == "" for name in part.inputs)

    def _mark(self, cells: Mapping[str, Cell], name: str) -> str:
        heading = bookkeeping_column(name, self.study)
        return str(cells.get(f"_{name}", cells.get(heading, "")))

    def _status_columns(self) -> list[str]:
        """Ours, and another program's if it says of some run how it ended."""
        marks = ("_status", bookkeeping_column("status", self.study))
        return [name for name in marks if name in self.table.headings][:1] + [
            name
            for name in self.table.others
            if any(_state_in(name, cells) for _, cells in self.table.rows)
        ]

    def _state(self, cells: Mapping[str, Cell]) -> tuple[RunState, str]:
        """How a run ended, and the table's word for it."""
        words: dict[RunState, str] = {"done": ""}
        for name in self.status_columns:
            word = str(cells[name])
            if state := _state_in(name, cells):
                words[state] = word if run_state(word) else f"{name} = {word}"
            elif word:
                raise ValueError(
                    f"the status {shorten(word)!r} is unknown: write done or failed, "
                    f"or add --ignore {shlex.quote(name)}"
                )
        # A run that was stopped has not converged either, which is no fault of the solver's.
        state = "unfinished" if "unfinished" in words else "failed" if "failed" in words else "done"
        return state, words[state]

    def _components(self, cells: Mapping[str, Cell], complete: list[Component]) -> list[Component]:
        """Those that a row holds a run of: the one it names, or else all that it has outputs of."""
        word = self._mark(cells, "component")
        if word and self.study.is_system:
            name = next(iter(find_headings(self.study.components, [word])), None)
            if name is None:
                self.unknown_components.append(shorten(word))
                return []
            if lacking := self._lacking(self.study.components[name]):
                raise ValueError(f"the header has no column '{lacking[0]}' for component {name}")
            return [self.study.components[name]]
        if word:
            return complete if self._stands_for_simulator(word, cells, complete[0]) else []
        filled = [part for part in complete if self.outputs[part.name].are_filled(cells)]
        outputs = [name for part in filled for name in part.outputs]
        if len(set(outputs)) < len(outputs) or (not filled and len(complete) > 1):
            either = " or ".join(part.name for part in complete)
            raise ValueError(f"this could be a run of {either}: say which in a column 'component'")
        return filled or complete

    def _stands_for_simulator(self, word: str, cells: Mapping[str, Cell], part: Component) -> bool:
        """A lone [simulator] takes the rows of the one component that has its inputs."""
        if word != self.stand_in and self._is_blank(cells, part):
            self.unknown_components.append(shorten(word))
            return False
        self.stand_in = self.stand_in or word
        if word != self.stand_in:
            raise ValueError(
                f"components {shorten(self.stand_in)!r} and {shorten(word)!r} both fit the lone "
                "[simulator]. Keep the rows of one, or add --ignore component"
            )
        return True

    def _check_conditions(self, cells: Mapping[str, Cell]) -> None:
        for name, constant in self.study.constants.items():
            if cells.get(name, "") != "" and not self._equals(cells, name, constant):
                cell = cells[name]
                there = cell if isinstance(constant, int | float) else repr(shorten(str(cell)))
                raise ValueError(other_constant(name, str(there), repr(constant)))
        for name, variable in self.study.uncertain.items():
            if variable.shifts and cells.get(name, "") != "" and self._number(cells, name):
                raise ValueError(
                    f"'{name}' shifts design variables, and it is unclear whether the columns "
                    f"include that. Give them as built, and add --ignore {name}"
                )

    def _equals(self, cells: Mapping[str, Cell], name: str, constant: object) -> bool:
        if type(constant) in (int, float):
            return same_constant(self._number(cells, name), constant)
        cell = str(cells[name])
        return holds_text(
            cell.lower() if isinstance(constant, bool) else cell, format_value(constant)
        )

    def _input(self, cells: Mapping[str, Cell], name: str) -> float:
        value = self._number(cells, name)
        if not math.isfinite(value):
            raise ValueError(f"the input '{name}' is {value}")
        return value

    def _number(self, cells: Mapping[str, Cell], name: str) -> float:
        cell = cells[name]
        if cell == "":
            raise ValueError(f"'{name}' is empty")
        try:
            return parse_number(cell, self.table.notation) if isinstance(cell, str) else cell
        except ValueError as error:
            raise ValueError(f"column '{name}': {error}") from None

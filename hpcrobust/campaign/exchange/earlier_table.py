"""Earlier results from a table: a user's own sweep, or what ``hpcrobust export`` wrote."""

import math
import unicodedata
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

from hpcrobust.campaign.exchange.earlier_results import (
    EarlierResults,
    EarlierRun,
    other_constant,
    same_constant,
)
from hpcrobust.campaign.exchange.exporting import bookkeeping_column, data_columns
from hpcrobust.simulators.placeholders import format_value
from hpcrobust.study import Study
from hpcrobust.study.component import Component
from hpcrobust.study.limits import MAX_RUNS
from hpcrobust.tables.grid import Cell
from hpcrobust.tables.headings import find_headings
from hpcrobust.tables.numbers import parse_number, shorten
from hpcrobust.tables.reading import read_table
from hpcrobust.tables.table import DataTable
from hpcrobust.tables.writing import as_text_cell

_STATUSES = {
    **dict.fromkeys(("done", "ok", "success", "completed", "finished", "converged"), "done"),
    **dict.fromkeys(("failed", "fail", "error", "crashed", "diverged", "timeout"), "failed"),
    **dict.fromkeys(("pending", "running", "queued", "cancelled"), "pending"),
}
_EXPORTED = ("id", "origin", "seconds", "reason")


def read_sweep(
    path: Path, study: Study, ignore: Collection[str], sheet: str | None
) -> EarlierResults:
    """A result for each row and component. Raises ``ValueError`` that names the row."""
    shifts = [name for name, variable in study.uncertain.items() if variable.shifts]
    marks = [bookkeeping_column(name, study) for name in ("status", "component")]
    names = [name for name in (*data_columns(study), *shifts, *marks) if name not in ignore]
    # A heading that one study had to write as _status is a status in any other too.
    table = read_table(path, {*names, "_status", "_component"}, MAX_RUNS, sheet)
    return _Sweep(table, study).read()


class _Sweep:
    def __init__(self, table: DataTable, study: Study) -> None:
        self.table, self.study = table, study
        self.findings = EarlierResults()
        self.strangers: list[str] = []
        self.stand_in = ""

    def read(self) -> EarlierResults:
        parts = self.study.components.values()
        complete = [part for part in parts if not self._lacking(part)]
        if not complete:
            fewest = min(map(self._lacking, parts), key=len)
            raise ValueError(self.table.missing(fewest[0]))
        for part in complete:
            self._check_units(part)
        if summaries := self.table.summaries:
            raise ValueError(f"row {summaries[0]}: it looks like a summary, not a run: remove it")
        unfinished = 0
        for number, cells in self.table.rows:
            if all(cell == "" for cell in cells.values()):
                continue  # only a note, or a run number typed in advance
            try:
                status = self._status(cells)
                unfinished += status == "pending"
                for part in self._components(cells, complete) if status != "pending" else ():
                    self._check_conditions(cells)
                    inputs = {name: self._input(cells, name) for name in part.inputs}
                    outputs = None if status == "failed" else self._outputs(cells, part)
                    self.findings.results.append(
                        EarlierRun(f"row {number}", part.name, inputs, outputs)
                    )
            except ValueError as error:
                raise ValueError(f"row {number}: {error}") from None
        exported = (bookkeeping_column(name, self.study) for name in _EXPORTED)
        known = [*self.table.headings.values(), "", *exported]
        extra = [shorten(text) for text in self.table.header if text not in known]
        self.findings.note_left_out("columns that this study lacks", extra)
        self.findings.note_left_out("components that this study lacks", self.strangers)
        if not self.findings.results:
            self.findings.notes.append("No row holds a finished run.")
        elif unfinished:
            self.findings.notes.append(f"Left out {unfinished} unfinished run(s).")
        return self.findings

    def _lacking(self, part: Component) -> list[str]:
        return [name for name in (*part.inputs, *part.outputs) if name not in self.table.headings]

    def _check_units(self, part: Component) -> None:
        variables = self.study.design | self.study.uncertain
        for name, source in zip(part.inputs, part.uses[0].variables, strict=True):
            unit, wanted = self.table.units[name], variables[source].unit
            if unit and wanted and _spell_unit(unit) != _spell_unit(wanted):
                raise ValueError(
                    f"row {self.table.header_row}: the column '{name}' is in {shorten(unit)}, "
                    f"and the study has it in {wanted}. Convert it, and change its unit"
                )

    def _mark(self, cells: Mapping[str, Cell], name: str) -> str:
        heading = bookkeeping_column(name, self.study)
        return str(cells.get(f"_{name}", cells.get(heading, "")))

    def _status(self, cells: Mapping[str, Cell]) -> str:
        word = self._mark(cells, "status")
        if word and word.lower() not in _STATUSES:
            raise ValueError(
                f"the status {shorten(word)!r} is unknown: write done or failed, "
                "or add --ignore status"
            )
        return _STATUSES.get(word.lower(), "")

    def _components(self, cells: Mapping[str, Cell], complete: list[Component]) -> list[Component]:
        """Those that a row holds a run of: the one it names, or else all that it has outputs of."""
        word = self._mark(cells, "component")
        if word and self.study.is_system:
            name = next(iter(find_headings(self.study.components, [word])), None)
            if name is None:
                self.strangers.append(shorten(word))
                return []
            if lacking := self._lacking(self.study.components[name]):
                raise ValueError(f"the header has no column '{lacking[0]}' for component {name}")
            return [self.study.components[name]]
        if word:
            return complete if self._stands_for_simulator(word, cells, complete[0]) else []
        filled = [part for part in complete if any(cells[name] != "" for name in part.outputs)]
        outputs = [name for part in filled for name in part.outputs]
        if len(set(outputs)) < len(outputs) or (not filled and len(complete) > 1):
            either = " or ".join(part.name for part in complete)
            raise ValueError(f"this could be a run of {either}: say which in a column 'component'")
        return filled or complete

    def _stands_for_simulator(self, word: str, cells: Mapping[str, Cell], part: Component) -> bool:
        """A lone [simulator] takes the rows of the one component that has its inputs."""
        if word != self.stand_in and any(cells[name] == "" for name in part.inputs):
            self.strangers.append(shorten(word))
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
        texts = format_value(constant), str(cells[name])
        text, cell = (unicodedata.normalize("NFC", text) for text in texts)
        if isinstance(constant, bool):
            cell = cell.lower()
        return cell in (text.strip(), as_text_cell(text).strip())

    def _input(self, cells: Mapping[str, Cell], name: str) -> float:
        value = self._number(cells, name)
        if not math.isfinite(value):
            raise ValueError(f"the input '{name}' is {value}")
        return value

    def _outputs(self, cells: Mapping[str, Cell], part: Component) -> dict[str, float] | None:
        """None if the solver failed: as in a live run, one output that is NaN is enough."""
        for name in part.outputs:
            if _STATUSES.get(str(cells[name]).lower()) == "failed":
                return None
            with suppress(ValueError):
                if not math.isfinite(self._number(cells, name)):
                    return None
        try:
            return {name: self._number(cells, name) for name in part.outputs}
        except ValueError as error:
            raise ValueError(f"{error}. If the run failed, write 'failed' there") from None

    def _number(self, cells: Mapping[str, Cell], name: str) -> float:
        cell = cells[name]
        if cell == "":
            raise ValueError(f"'{name}' is empty")
        try:
            return parse_number(cell, self.table.notation) if isinstance(cell, str) else cell
        except ValueError as error:
            raise ValueError(f"column '{name}': {error}") from None


def _spell_unit(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).replace(" ", "")
    return text.replace("\N{GREEK SMALL LETTER MU}", "u").replace("Ω", "ohm").replace("Ohm", "ohm")

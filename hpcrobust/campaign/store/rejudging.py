"""Judging finished runs again, when an edit changes what counts as a result."""

import logging
import re
from collections.abc import Iterable
from dataclasses import replace

from hpcrobust.campaign.store import causes
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.rows import Row
from hpcrobust.campaign.store.solver.finding import values_of
from hpcrobust.simulators.folder import STDERR, STDOUT, result_files
from hpcrobust.simulators.logs import find_phrase
from hpcrobust.simulators.outputs import read_outputs
from hpcrobust.simulators.verdict import broken_bounds
from hpcrobust.study import Study
from hpcrobust.study.simulator import Simulator

log = logging.getLogger(__name__)
_TIMED_OUT = re.compile(r"timed out after (\S+) s")
_FAIL_ON, _AFTERWARDS = "fail_on: ", " (found afterwards)"
_OUT_OF_BOUNDS = "outside its bounds"
# A run that failed for want of one of these says so in its reason.
_SLURM_LIMITS = {"slurm.walltime": ("walltime",), "slurm.memory": ("memory", "memory_per_cpu")}


class Rejudgement:
    """``rows`` are those that the new study judges otherwise. ``doubts`` says, by key, why a
    change could not be applied to every stored run."""

    def __init__(self, layout: Layout, old: Study, new: Study, rows: Iterable[Row]) -> None:
        self._layout, self._new = layout, new
        self.doubts: dict[str, str] = {}
        self.unread: dict[str, str] = {}  # the same for new outputs, which nothing can excuse
        self._raised = [
            text
            for text, keys in _SLURM_LIMITS.items()
            if any(getattr(old.slurm, key) != getattr(new.slurm, key) for key in keys)
        ]
        self.rows: dict[int, Row] = {}
        rows = [row for row in rows if row.status != "pending"]
        for name in old.components.keys() & new.components.keys():
            then, now = old.components[name].simulator, new.components[name].simulator
            keys = ("fail_on", "retry_on", "tolerate")
            self._has_new_bounds = _bounds(then) != _bounds(now)
            self._added = {k: _phrases(now, k) - _phrases(then, k) for k in keys}
            self._is_laxer = bool(_phrases(then, "fail_on") - _phrases(now, "fail_on"))
            self._has_new_timeouts = _timeouts(then) != _timeouts(now)
            outputs = [output for output in now.outputs if output not in then.outputs]
            for row in (row for row in rows if row.component == name):
                judged = row if row.origin == "imported" else self._judge(row, now)
                if outputs and judged.status == "done":
                    judged = self._with_outputs(judged, now, outputs)
                if judged is not row:
                    self.rows[row.id] = judged

    def announce(self) -> None:
        for status, words in (("failed", "now count as failed"), ("pending", "will be made again")):
            if count := sum(row.status == status for row in self.rows.values()):
                log.warning("Under the study as it is now, %d stored run(s) %s.", count, words)

    def _judge(self, row: Row, solver: Simulator) -> Row:
        is_excused = self._is_excused(row, solver)
        if is_excused and row.reason.endswith(_AFTERWARDS) and not solver.gradients:
            # It was a result until a phrase was added, which has now been taken out again.
            outputs, misses = read_outputs(solver, self._layout.evaluation(row.id), self._new.axes)
            if not misses:
                return replace(row, status="done", outputs=outputs, reason="")
        if is_excused or self._find(row, solver, "retry_on"):
            return causes.pending_again(row, causes.BROKEN_SOLVER)
        if self._has_new_bounds and (problem := broken_bounds(solver, row.outputs)):
            where = f"{self._new.key_of(row.component)}.outputs"
            self.doubts.setdefault(where, f"in run {row.id}, {problem}")
        if row.status == "done" and (line := self._find(row, solver, "fail_on")):
            return replace(
                row,
                status="failed",
                outputs={},
                gradients={},
                reason=f"{_FAIL_ON}{line}{_AFTERWARDS}",
            )
        return row

    def _is_excused(self, row: Row, solver: Simulator) -> bool:
        """Whether it failed by a limit or a phrase that no longer holds."""
        if self._has_new_timeouts and (match := _TIMED_OUT.search(row.reason)):
            limits = _timeouts(solver)
            return float(match[1]) not in (float(f"{limit:g}") for limit in limits) and (
                not limits or max(limits) > float(match[1])
            )
        if self._is_laxer and _FAIL_ON in row.reason:
            return not self._search(row, solver, _phrases(solver, "fail_on"))
        words = [*self._raised, *self._added["tolerate"], *[_OUT_OF_BOUNDS] * self._has_new_bounds]
        return any(text.lower() in row.reason.lower() for text in words)

    def _find(self, row: Row, solver: Simulator, key: str) -> str | None:
        if (
            self._added[key]
            and row.status == "done"
            and not self._layout.evaluation(row.id).exists()
        ):
            where = f"{self._new.key_of(row.component)}.{key}"
            self.doubts.setdefault(
                where, f"the logs of run {row.id} were not kept to look it up in"
            )
        return self._search(row, solver, self._added[key])

    def _search(self, row: Row, solver: Simulator, phrases: set[str]) -> str | None:
        folder = self._layout.evaluation(row.id)
        steps = [
            f"{log}.{s.name}.log" for s in solver.sequence[:-1] for log in ("stderr", "stdout")
        ]
        names = (STDERR, STDOUT, *steps, *result_files(solver)) if phrases else ()
        return next(filter(None, (find_phrase(folder / n, sorted(phrases)) for n in names)), None)

    def _with_outputs(self, row: Row, solver: Simulator, names: list[str]) -> Row:
        """An output that the solver always wrote is read from the run's folder."""
        folder = self._layout.evaluation(row.id)
        outputs, misses = (
            read_outputs(solver, folder, self._new.axes) if folder.exists() else ({}, {})
        )
        for name in (name for name in names if name not in outputs):
            problem = misses[name].problem if name in misses else "it has no folder"
            where = f"{self._new.key_of(row.component)}.outputs"
            self.unread.setdefault(where, f"'{name}' is new, and run {row.id} lacks it: {problem}")
        return replace(row, outputs=row.outputs | {n: outputs[n] for n in names if n in outputs})


def _phrases(solver: Simulator, key: str) -> set[str]:
    return {phrase for phrases in values_of(solver, key) for phrase in phrases}


def _bounds(solver: Simulator) -> dict[str, object]:
    return {name: rule.bounds for name, rule in solver.outputs.items() if rule.bounds}


def _timeouts(solver: Simulator) -> list[float]:
    found = values_of(solver, "timeout", "timeouts")
    return [
        limit for each in found for limit in (each if isinstance(each, tuple | list) else [each])
    ]

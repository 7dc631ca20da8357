"""The rows of a campaign, kept twice: in samples.zarr and in its write-ahead journal.

Either copy is enough to resume, and opening the store mends one from the other.
"""

import json
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from hpcrobust.campaign.store.journal import append_change, read_journal, rewrite_journal
from hpcrobust.campaign.store.layout import FORMAT_VERSION, Layout
from hpcrobust.campaign.store.rows import Checkpoint, Ledger, Origin, Row
from hpcrobust.errors import CampaignError
from hpcrobust.files import read_json, remove_partials
from hpcrobust.vectors import scattered

if TYPE_CHECKING:
    from hpcrobust.study import Study

log = logging.getLogger(__name__)
KINDS = ("done", "failed", "pending", "imported", "verification")
# More keeps samples.zarr closer behind the journal, and leaves less time for choosing runs.
_SHARE_OF_TIME_FLUSHING = 0.1


def read_summary(layout: Layout) -> dict[str, Any]:
    """The attributes last committed to samples.zarr; empty if they cannot be read."""
    summary: dict[str, Any] = read_json(layout.samples / "zarr.json").get("attributes", {})
    layout.check_version(summary.get("format_version", FORMAT_VERSION))
    return summary if summary.keys() >= {"commits", "optimizer_state", *KINDS} else {}


def read_checkpoint(layout: Layout, study: "Study") -> Checkpoint:
    """All committed rows, in order of id. This needs no lock and writes nothing."""
    # The journal is written first, so if it is read second it cannot seem to lag the arrays.
    summary = read_summary(layout)
    checkpoint = read_journal(layout.journal)
    if not checkpoint.intact or checkpoint.commits < summary.get("commits", 0):
        _fill_from_samples(checkpoint, layout, study, summary)
    elif not summary and not checkpoint.commits and any(layout.evaluations.glob("*")):
        raise _beyond_repair(layout, "its evaluations")
    checkpoint.rows = dict(sorted(checkpoint.rows.items()))
    return checkpoint


def _fill_from_samples(
    checkpoint: Checkpoint, layout: Layout, study: "Study", summary: Mapping[str, Any]
) -> None:
    from hpcrobust.campaign.store.samples import read_samples

    if not summary:
        raise _beyond_repair(layout, "some evaluations")
    for row in read_samples(layout.samples, study).values():
        if row.id not in checkpoint.rows or checkpoint.rows[row.id].status == "pending":
            checkpoint.rows[row.id] = row
    finished = sum(row.status != "pending" for row in checkpoint.rows.values())
    if (missing := sum(summary[kind] for kind in KINDS if kind != "pending") - finished) > 0:
        raise _beyond_repair(layout, f"{missing} evaluations")
    if checkpoint.commits <= summary["commits"]:
        checkpoint.commits = summary["commits"]
        checkpoint.state = json.loads(summary["optimizer_state"])
    checkpoint.intact = False


def _beyond_repair(layout: Layout, what: str) -> CampaignError:
    return CampaignError(
        f"{layout.root}: {what} are damaged in both {layout.samples.name} and "
        f"{layout.journal.name}. Nothing was changed. Restore either from a backup"
    )


def _as_floats(value: Any, size: int) -> float | list[float]:
    return [float(element) for element in value] if size else float(value)


class Store:
    """Changes the rows. Only the holder of the campaign's lock may have one.

    ``check_lock`` raises if that lock has been lost, and is called before each write.
    """

    def __init__(
        self, layout: Layout, study: "Study", checkpoint: Checkpoint, check_lock: Callable[[], None]
    ) -> None:
        from hpcrobust.campaign.store.samples import SamplesWriter

        self._layout = layout
        self._study = study
        self.check_lock = check_lock
        self.checkpoint = checkpoint
        self.rows: Mapping[int, Row] = checkpoint.rows
        self.counts = Counter(row.kind for row in self.rows.values())
        self.ledger = Ledger(study, self.rows.values())
        self.next_id = max(self.rows, default=-1) + 1
        self._unflushed = dict(self.rows)
        self._next_flush = 0.0
        self._samples = SamplesWriter(layout.samples, study)
        self._samples.admit(self.rows.values())
        up_to_date = read_summary(layout).get("commits") == checkpoint.commits
        remove_partials(layout.root)
        rewrite_journal(layout.journal, checkpoint)
        if not checkpoint.intact:
            log.warning("The journal was damaged, and has been rebuilt from samples.zarr.")
        if self._write_samples() and up_to_date:
            log.warning("samples.zarr was damaged, and has been rebuilt from the journal.")
        self._next_flush = 0.0  # that write was of all rows, and says little of the next one's time

    @property
    def spent(self) -> float:
        """How much of the budget is used."""
        return self.ledger.total(with_pending=False)

    @property
    def totals(self) -> dict[str, float]:
        """The number of rows of each kind, and what is spent."""
        return {**{kind: self.counts[kind] for kind in KINDS}, "spent": self.spent}

    def commit(self, rows: Sequence[Row], state: dict[str, Any] | None = None) -> None:
        """Store new or changed rows, and the optimizer's state: durably, and all or nothing."""
        self.check_lock()
        self._samples.admit(rows)
        checkpoint = self.checkpoint
        append_change(self._layout.journal, checkpoint.commits + 1, rows, state)
        checkpoint.commits += 1
        if state is not None:
            checkpoint.state = json.loads(json.dumps(state))
        for row in rows:
            if row.id in self.rows:
                self.counts[self.rows[row.id].kind] -= 1
            self.counts[row.kind] += 1
            self.ledger.enter(row, self.rows.get(row.id))
            checkpoint.rows[row.id] = self._unflushed[row.id] = row
            self.next_id = max(self.next_id, row.id + 1)

    def new_row(
        self,
        evaluation_id: int,
        component: str,
        inputs: Mapping[str, Any],
        origin: Origin,
    ) -> Row:
        """A pending row, not yet stored. Constants and axes in ``inputs`` are left out. Its level
        of fidelity is the one that they name, or else the last."""
        part = self._study.components[component]
        level = part.simulator.fidelity.level_in(inputs) if part.simulator.fidelity else None
        inputs = scattered(inputs, part.inputs)
        values = {name: inputs[name] for name in part.inputs}
        plain = {k: v.item() if hasattr(v, "item") else v for k, v in values.items()}
        return Row(evaluation_id, component, plain, origin, level=level)

    def add_imported(
        self, results: Iterable[tuple[str, Mapping[str, Any], Mapping[str, Any] | None]]
    ) -> list[Row]:
        """Store (component, inputs, outputs) of earlier runs. No outputs means a failed run."""
        rows = []
        for number, (component, inputs, outputs) in enumerate(results, self.next_id):
            row = self.new_row(number, component, inputs, "imported")
            if outputs is None:
                rows.append(replace(row, status="failed", reason="imported as failed"))
            else:
                sizes = self._study.components[component].sizes
                plain = {name: _as_floats(outputs[name], size) for name, size in sizes.items()}
                rows.append(replace(row.with_results(outputs), outputs=plain))
        if rows:
            self.commit(rows)
        return rows

    def flush(self, *, when_due: bool = False) -> None:
        """Bring samples.zarr up to date. ``when_due`` lets changes gather when they come fast."""
        if self._unflushed and not (when_due and time.monotonic() < self._next_flush):
            self._write_samples()

    def _write_samples(self) -> int:
        self.check_lock()
        began = time.monotonic()
        summary = {
            "format_version": FORMAT_VERSION,
            "commits": self.checkpoint.commits,
            "optimizer_state": json.dumps(self.checkpoint.state),
            **self.totals,
        }
        rewritten = self._samples.write(self._unflushed.values(), summary)
        self._unflushed.clear()
        self._next_flush = began + (time.monotonic() - began) / _SHARE_OF_TIME_FLUSHING
        return rewritten

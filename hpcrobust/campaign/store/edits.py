"""What an edited study, or an edited solver, means for the runs that a campaign holds."""

from collections.abc import Collection

from hpcrobust.campaign.store.attempt import Attempt
from hpcrobust.campaign.store.changes import Changes, Differences
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.manifest import Manifest, Mode
from hpcrobust.campaign.store.rejudging import Rejudgement
from hpcrobust.campaign.store.rows import Row
from hpcrobust.campaign.store.solver.record import SolverRecord, file_changes, old_format_changes
from hpcrobust.cluster.request import with_site_prologue
from hpcrobust.errors import InputError
from hpcrobust.study import Study

_MOST_NAMED = 8
_IN_JOBS = ("slurm", "submit", "allocation")


class Edit:
    """Compares ``study`` and its files with what is stored, and writes nothing.

    Raises ``InputError`` if the stored results would not fit. ``solver`` holds the changes that
    make it another solver than theirs, which only the user can excuse.
    """

    def __init__(
        self,
        layout: Layout,
        manifest: Manifest,
        study: Study,
        rows: Collection[Row],
        mode: Mode | None = None,
    ) -> None:
        self.study, stored = study, manifest.stored_study(layout)
        self.changes = changes = Changes(stored, study)
        self.before = before = SolverRecord.read(layout)
        self.record = before.surveyed(study, prologue_of(study, mode or manifest.mode))
        claimed = {attempt.evaluation_id for attempt in Attempt.find(layout.attempts, ".claim")}
        paid = [r for r in rows if r.status == "done" or r.origin == "imported" or r.id in claimed]
        # A table's results did not come from this solver, so it may change until it has run.
        bound = {row.component for row in paid if row.origin != "imported"} | {*before.borrowed}
        with_results = {row.component for row in paid}
        self._refuse_misfits(changes.misfits(with_results))
        self.rejudged = Rejudgement(layout, stored, study, rows)
        self._refuse_misfits(self.rejudged.unread)
        self.files = {
            name: file_changes(before.files.get(name, {}), self.record.files[name])
            for name in study.components
        }
        self.solver = changes.constants.copy() if with_results else {}
        for name in study.components.keys() & bound:
            self.solver |= changes.solver.get(name, {}) | self.files[name]
        if bound:
            self.solver |= self._prologue_change(stored, manifest.mode)
            self.solver |= old_format_changes(manifest.checksums, study.directory)
        self.solver |= self.rejudged.doubts
        # Their unfinished runs must not go on from what another solver has left.
        self.mended = {n for n, f in self.files.items() if f or changes.solver.get(n)} - bound

    def refusal(self, advice: str) -> InputError:
        """The error for another solver."""
        return self._mistake(self.solver, "so its stored results may be another solver's", advice)

    def _prologue_change(self, stored: Study, mode: Mode) -> Differences:
        then, now = self.before.prologue, self.record.prologue
        if not self.before.files and mode in _IN_JOBS and now is not None:
            then, now = list(stored.slurm.prologue), list(self.study.slurm.prologue)
        # Its lines are not quoted, since they may hold a token.
        return {} if then in (None, now) else {"slurm.prologue": "here or in the site file"}

    def _refuse_misfits(self, misfits: Differences) -> None:
        if misfits:
            advice = (
                "Undo the change, or start another campaign with --dir; `hpcrobust import` can "
                "bring along results that still hold"
            )
            raise self._mistake(misfits, "so its stored results would not fit", advice)

    def _mistake(self, changes: Differences, consequence: str, advice: str) -> InputError:
        (key, how), *others = changes.items()
        also = f" So did {list_keys(dict(others))}." if others else ""
        problem = f"changed since the campaign began ({how}), {consequence}.{also} {advice}"
        return self.study.mistake(key, problem)


def prologue_of(study: Study, mode: Mode) -> list[str] | None:
    """The lines that run before the solver, which may choose its release. None outside Slurm."""
    if mode not in _IN_JOBS:
        return None
    try:
        return list(with_site_prologue(study).slurm.prologue)
    except InputError:  # the site file is on another machine, where alone a run can start
        return None


def list_keys(changes: Differences) -> str:
    more = len(changes) - _MOST_NAMED
    return ", ".join([*changes][:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")

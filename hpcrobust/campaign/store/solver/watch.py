"""Noticing an edit of the solver while its campaign runs."""

import json
import math
import time
from collections.abc import Collection, Iterable
from pathlib import Path

from hpcrobust.campaign.store.attempt import Attempt
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.solver.finding import locate
from hpcrobust.campaign.store.solver.record import QUESTION, SolverFile, SolverRecord
from hpcrobust.errors import CampaignError
from hpcrobust.files import read_json, replace_file

# A solver with very many files is looked at less often.
_SHARE_OF_TIME_LOOKING = 0.02


class SolverWatch:
    """Runs use the copy of a template, and all other files where they are."""

    def __init__(self, layout: Layout, directory: Path, record: SolverRecord) -> None:
        self._layout, self._directory, self.record = layout, directory, record
        self._began, self._next_look = time.time(), 0.0

    def check(self) -> None:
        """Raise ``CampaignError`` if a file has changed. Call it before storing any outcome."""
        if (began := time.monotonic()) < self._next_look:
            return
        edited = []
        for files in (files for owner, files in self.record.files.items() if owner != QUESTION):
            for name, file in files.items():
                if file.role not in ("template", "mention", "written"):
                    now = SolverFile.read(locate(name, self._directory), file.role, file)
                    if now.digest == file.digest:
                        files[name] = now
                    elif now.digest:  # it may be absent for a moment, as an editor saves it
                        edited.append(name)
        self._next_look = began + (time.monotonic() - began) / _SHARE_OF_TIME_LOOKING
        if edited:
            suspect_runs(self._layout, self._directory, edited)
            raise CampaignError(
                f"{', '.join(dict.fromkeys(edited))} changed while the campaign ran, so it has "
                "stopped. Undo the change and resume, which repeats the runs that were under way. "
                "If the change does not alter the results, resume with --same-solver"
            )

    def note_result(self, component: str, started: float) -> None:
        """A file that the solver mentions is its input if a whole run has left it as it was."""
        files = self.record.files.get(component, {})
        mentions = [name for name, file in files.items() if file.role == "mention"]
        if not mentions or started < self._began:
            return
        for name in mentions:
            now = SolverFile.read(locate(name, self._directory), "data", files[name])
            is_input = now.stamp.rstrip("?") == files[name].stamp.rstrip("?")
            files[name] = now if is_input else SolverFile("written", "", "")
        self.record.keep_copies(self._layout, self._directory, mentions)
        self.record.write(self._layout)


def suspect_runs(layout: Layout, directory: Path, edited: Iterable[str]) -> None:
    """Note the attempts that have not been stored, and may have read these files as edited."""
    paths = [path for name in edited if (path := locate(name, directory)).exists()]
    since = min((path.stat().st_ctime for path in paths), default=math.inf)
    names = [
        attempt.name
        for attempt in (Attempt.find(layout.attempts) if paths else ())
        if not (outcome := attempt.outcome()) or outcome.ended >= since
    ]
    if names:
        noted = read_json(layout.suspects) | dict.fromkeys(names)
        replace_file(layout.suspects, json.dumps(noted).encode(), durable=True)


def drop_suspects(layout: Layout, *, are_cleared: bool) -> None:
    """End and forget the suspect attempts, so that their runs are made again."""
    names: Collection[str] = () if are_cleared else read_json(layout.suspects)
    for attempt in Attempt.find(layout.attempts):
        if attempt.name in names:
            attempt.kill_solver()
            attempt.remove()
            layout.set_aside(attempt.evaluation_id)
    layout.suspects.unlink(missing_ok=True)

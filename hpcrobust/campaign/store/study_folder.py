"""Finding a campaign's own study again, after folders have been moved, copied or replaced.

Another study's file would pass for an edit of its own, so in doubt the user is asked.
"""

import json
import shlex
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.store import read_summary
from hpcrobust.errors import InputError

if TYPE_CHECKING:
    from hpcrobust.campaign.store.solver.record import SolverRecord


@dataclass(frozen=True)
class StudyFolder:
    """What a campaign remembers of the folder of its study."""

    layout: Layout
    original: Path
    beside: Path  # where it is if it was moved together with the campaign
    inode: int | None  # survives renaming and editing, but not copying. Format 1 has none
    source: str | None  # the study file's name
    written: dict[str, Any] | None  # what that file said
    old_names: list[str]  # of the solver's files, before format 3
    record: "SolverRecord"

    def best_guess(self) -> Path:
        """The folder for reading the campaign: its study's, or else that of its own copies."""
        needed = self.record.files.get("", ())  # by the [system] function, say
        for place in self._occupied():
            if not self._objection(place) and all(inode_of(place / name) for name in needed):
                return place
        if needed or inode_of(self.original) in map(inode_of, self._occupied()):
            return self.layout.solver
        return self.original

    def find(self) -> Path:
        """The folder for running the solver. ``InputError`` unless it is surely the right one."""
        if not self.source and not self._own_files():
            return self.best_guess()
        places = self._occupied()
        if not places:
            raise self._refusal(f"its study was {self._name(self.original)}, which has gone")
        # A study file beside the campaign is never passed over: it may be a copy that was edited.
        for place in places[:1] if self.source else places:
            if not (objection := self._objection(place)):
                return place
        raise self._refusal(
            f"its study was {self._name(self.original)}, and {self._name(place)} now seems to be "
            f"another: {objection}"
        )

    def edits(self, *, with_study: bool) -> list[str]:
        """The solver's small files, and the study's file, if they are no longer the campaign's."""
        for place in self._occupied()[:1]:
            solvers = filter(None, self.record.files)
            names = [
                n for each in solvers for n in self.record.edited(each, place, only_small=True)
            ]
            if self.best_guess() != place:
                names += self.record.edited("", place)
            key = self._changed_key(place) if with_study else None
            return [*dict.fromkeys(names), *[f"{key} in {self.source}"] * bool(key)]
        return []

    def watched(self) -> list[Path]:
        """Every place where the study's file, or one of its solver's, may be."""
        from hpcrobust.campaign.store.solver.finding import locate

        names = [*filter(None, [self.source]), *(name for name, _ in self.record.entries())]
        return [locate(name, place) for place in (self.original, self.beside) for name in names]

    def _occupied(self) -> list[Path]:
        """The places that hold the study file or any of the solver's files, the likelier first."""
        places = [self.beside, self.original] if self.source else [self.original, self.beside]
        if inode_of(self.beside) == inode_of(self.original):
            del places[1]
        with_file = [place for place in places if self.source and inode_of(place / self.source)]
        # A study made in Python whose solver names no file leaves no mark but the folder itself.
        marks = self._own_files() or [""] * (not self.source)
        others = [place for place in places if any(inode_of(place / name) for name in marks)]
        return list(dict.fromkeys(with_file + others))

    def _objection(self, place: Path) -> str:
        """Why this is not the study's folder; empty if it is."""
        own = self._own_files()
        if own and not any(inode_of(place / name) for name in own) and not self._is_edited(place):
            return f"it has no {own[0]}"
        if self._is_same_folder(place):
            return ""
        if edited := self.record.edited("", place):
            return f"{edited[0]} differs"
        summary = read_summary(self.layout)
        has_results = (summary.get("done"), summary.get("imported")) != (0, 0)
        key = self._changed_key(place) if has_results else None
        return f"it says something else at {key}" if key else ""

    def _is_same_folder(self, place: Path) -> bool:
        if self.inode is not None:
            return inode_of(place) == self.inode
        return inode_of(place) == inode_of(self.original) or len(self._occupied()) == 1

    def _is_edited(self, place: Path) -> bool:
        return bool(self.source) and read_written(self._name(place)) not in (None, self.written)

    def _changed_key(self, place: Path) -> str | None:
        from hpcrobust.campaign.store.changes import first_change
        from hpcrobust.study import Study

        if self.written and self._is_edited(place):
            with suppress(InputError):  # whoever runs that file is told of its mistake
                return first_change(
                    Study.from_dict(self.written), Study.from_file(self._name(place))
                )
        return None

    def _own_files(self) -> list[str]:
        names = [
            name for name, file in self.record.entries() if file.is_copied or file.role == "file"
        ]
        return [name for name in [*names, *self.old_names] if not name.startswith(("/", "~", "$"))]

    def _name(self, place: Path) -> Path:
        return place / (self.source or "")

    def _refusal(self, problem: str) -> InputError:
        option = f"--study {shlex.quote(f'FOLDER/{self.source}') if self.source else 'FOLDER'}"
        return InputError(
            f"{self.layout.root}: {problem}. Nothing was run. To say where the campaign's own "
            f"study is, add {option} to `hpcrobust resume` or `hpcrobust verify`"
        )


def read_written(source: Path | None) -> dict[str, Any] | None:
    """What a study file says, as plain data; None if it cannot be read."""
    from hpcrobust.study.toml_file import read_toml

    try:
        data = read_toml(source) if source else None
    except InputError:
        return None
    written: dict[str, Any] | None = json.loads(json.dumps(data, default=str), parse_constant=str)
    return written


def inode_of(path: Path) -> int | None:
    """The number by which the file system knows a file or folder; None if there is none."""
    with suppress(OSError):  # gone, or another user's
        return path.stat().st_ino
    return None

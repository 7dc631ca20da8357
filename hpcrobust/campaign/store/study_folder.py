"""Finding a campaign's own study again, after folders have been moved, copied or replaced.

Runs of another solver would spoil the campaign in silence, so in doubt the user is asked.
"""

import json
import shlex
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcrobust.campaign.store.solver_files import compare_files
from hpcrobust.errors import InputError


@dataclass(frozen=True)
class StudyFolder:
    """What a campaign remembers of the folder of its study."""

    campaign: Path
    original: Path
    beside: Path  # where it is if it was moved together with the campaign
    inode: int | None  # survives renaming and editing, but not copying. Format 1 has none
    source: str | None  # the study file's name
    written: dict[str, Any] | None  # what that file said
    checksums: dict[str, int]
    has_results: bool

    def best_guess(self) -> Path:
        """The folder for reading the campaign, which needs no solver and is never refused."""
        places = self._occupied()
        if len(places) > 1:
            places = [place for place in places if not self._objection(place)] or places
        return places[0] if places else self.original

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

    def _occupied(self) -> list[Path]:
        """The places that hold the study file or any of the solver's files, the likelier first."""
        places = [self.beside, self.original] if self.source else [self.original, self.beside]
        if inode_of(self.beside) == inode_of(self.original):
            del places[1]
        with_file = [place for place in places if self.source and inode_of(place / self.source)]
        # A study made in Python whose solver names no file leaves no mark but the folder itself.
        marks = list(self._own_files()) or [""] * (not self.source)
        others = [place for place in places if any(inode_of(place / name) for name in marks)]
        return list(dict.fromkeys(with_file + others))

    def _objection(self, place: Path) -> str:
        """Why this is not the study's folder; empty if it is."""
        own = self._own_files()
        changed, missing = compare_files(own, place)
        if missing and len(missing) == len(own) and not self._is_edited(place):
            return f"it has no {', '.join(missing)}"
        files = f"the solver's files differ ({', '.join(changed)})" if changed else ""
        key = self._changed_key(place) if self.has_results else None
        keys = f"it says something else at {key}" if key else ""
        # In the same folder, either one is an edit. Both at once are another study.
        if self._is_same_folder(place) and not (files and keys):
            return ""
        return ", and ".join(filter(None, [files, keys]))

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

    def _own_files(self) -> dict[str, int]:
        return {name: crc for name, crc in self.checksums.items() if not name.startswith("/")}

    def _name(self, place: Path) -> Path:
        return place / (self.source or "")

    def _refusal(self, problem: str) -> InputError:
        option = f"--study {shlex.quote(f'FOLDER/{self.source}') if self.source else 'FOLDER'}"
        return InputError(
            f"{self.campaign}: {problem}. Nothing was run. To say where the campaign's own study "
            f"is, add {option} to `hpcrobust resume` or `hpcrobust verify`"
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

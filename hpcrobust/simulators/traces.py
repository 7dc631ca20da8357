"""What each start of a solver has left in a run's folder.

A repeat finds the folder as it was left, since a solver may go on from its own files. So a record
in the folder tells what this start has written from what an interrupted one did.
"""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpcrobust.files import read_json, replace_file
from hpcrobust.simulators.folder import STDERR, STDOUT

_RECORD = ".hpcrobust.json"
_State = dict[str, list[int]]  # the size and time stamp of each file, by its path in the folder


def is_set_up(folder: Path, inputs: Mapping[str, Any]) -> bool:
    """Whether a solver has started there, with these very inputs."""
    return read_json(folder / _RECORD).get("inputs") == dict(inputs)


def note_set_up(folder: Path, inputs: Mapping[str, Any]) -> None:
    replace_file(folder / _RECORD, json.dumps({"inputs": dict(inputs)}).encode())


def forget(folder: Path) -> None:
    """Have the next start set the folder up again."""
    (folder / _RECORD).unlink(missing_ok=True)


class Traces:
    """One start in a folder that is set up. ``results`` are the files that outputs come from."""

    def __init__(self, folder: Path, results: Sequence[str]) -> None:
        self._folder = folder
        self._before = {name: self._state(name) for name in results}
        self._record: dict[str, Any] = {"starts": 0, "trusted": self._before}
        self._record |= read_json(folder / _RECORD)
        if starts := self._record["starts"]:
            self._rename_logs(starts)
        self._write(starts=starts + 1)

    def written(self) -> list[Path]:
        """The result files that this start has made or changed."""
        return [
            self._folder / path
            for name, before in self._before.items()
            for path, state in self._state(name).items()
            if state != before.get(path)
        ]

    def set_aside_stale(self) -> list[str]:
        """Rename the results that only an interrupted start wrote, and return their names."""
        stale = [name for name in self._before if self._is_stale(name)]
        for path in {path for name in stale for path in self._before[name]}:
            (self._folder / path).replace(self._folder / f"{path}.interrupted")
        return stale

    def undo(self) -> None:
        """After a start that had to wait for a licence: the next must not read its complaint."""
        if not self._record["starts"]:
            forget(self._folder)
            return
        sizes = {self._folder / p: s[0] for each in self._before.values() for p, s in each.items()}
        for path in [*self.written(), self._folder / STDOUT, self._folder / STDERR]:
            with suppress(OSError):
                if path in sizes and path.stat().st_size >= sizes[path]:
                    os.truncate(path, sizes[path])
                else:
                    path.unlink()
        self._write()

    def _is_stale(self, name: str) -> bool:
        before = self._before[name]
        is_trusted = not before or before == self._record["trusted"].get(name)
        return not is_trusted and before == self._state(name)

    def _state(self, name: str) -> _State:
        state = {}
        for path in self._folder.glob(name) if "*" in name else [self._folder / name]:
            with suppress(OSError):
                status = path.stat()
                state[str(path.relative_to(self._folder))] = [status.st_size, status.st_mtime_ns]
        return state

    def _rename_logs(self, mark: object) -> None:
        for log in (self._folder / STDOUT, self._folder / STDERR):
            with suppress(FileNotFoundError):
                log.replace(log.with_suffix(f".{mark}.log"))

    def _write(self, **changes: object) -> None:
        replace_file(self._folder / _RECORD, json.dumps(self._record | changes).encode())

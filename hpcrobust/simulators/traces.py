"""What each start of a solver has left in a run's folder.

A repeat finds the folder as it was left, since a solver may go on from its own files. So a record
in the folder tells what finished steps and this start have written from what interrupted ones did.
"""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpcrobust.files import read_json, replace_file
from hpcrobust.simulators.folder import STDERR, STDOUT
from hpcrobust.simulators.logs import tail
from hpcrobust.simulators.named_files import head

_RECORD = ".hpcrobust.json"
_OURS = re.compile(r"\.hpcrobust\.json|std(?:out|err)\.(?:.*\.)?log")
_NEWEST_FILES = 32  # whose content goes into a fingerprint
_State = dict[str, list[int]]  # the size and time stamp of each file, by its path in the folder


def is_set_up(folder: Path, inputs: Mapping[str, Any]) -> bool:
    """Whether a solver has started there, with these very inputs."""
    return read_json(folder / _RECORD).get("inputs") == dict(inputs)


def note_set_up(folder: Path, inputs: Mapping[str, Any], round_: int) -> None:
    replace_file(folder / _RECORD, json.dumps({"inputs": dict(inputs), "round": round_}).encode())


def round_of(folder: Path) -> int | None:
    """The ``Start.round`` that a folder was set up for."""
    return read_json(folder / _RECORD).get("round")


def fingerprint(folder: Path) -> str:
    """Tells whether a solver has got any further: by its files, and by the last that it printed."""
    files = []
    for parent, _, names in os.walk(folder):
        for path in (Path(parent, name) for name in names if not _OURS.fullmatch(name)):
            with suppress(OSError):
                if path.is_file():
                    files.append(((status := path.stat()).st_mtime_ns, str(path), status.st_size))
    digest = hashlib.sha256(repr(sorted(file[1:] for file in files)).encode())
    for name in sorted(name for _, name, _ in sorted(files)[-_NEWEST_FILES:]):
        digest.update(head(Path(name)))
    digest.update(tail(folder / STDOUT).rpartition("\n")[2].encode())
    return digest.hexdigest()[:12]


class Traces:
    """One start of a step, in a folder that is set up. Outputs come from the ``results``."""

    def __init__(self, folder: Path, results: Sequence[str], step: str) -> None:
        self._folder = folder
        self._before = {name: self._state(name) for name in results}
        record: dict[str, Any] = read_json(folder / _RECORD)
        if (last := record.get("step")) == step:
            self._rename_logs(f"{step}.{record['starts']}".lstrip("."))
        else:
            if last:  # so that one has finished
                self._rename_logs(last)
            stale = self._stale(record) if last else []
            trusted = {name: state for name, state in self._before.items() if name not in stale}
            record.update(step=step, starts=0, trusted=trusted)
        self.number: int = record["starts"] + 1
        self._record: dict[str, Any] = record | {"before": self._before}
        self._write(self._record | {"starts": self.number})

    def written(self) -> list[Path]:
        """The result files that this start has made or changed."""
        return [
            self._folder / path
            for name, before in self._before.items()
            for path, state in self._state(name).items()
            if state != before.get(path)
        ]

    def finish(self) -> None:
        """The step may have tidied its folder, and the record with it."""
        if not (self._folder / _RECORD).exists():
            self._write(self._record | {"starts": self.number})

    def gather(self, earlier_steps: Sequence[str]) -> list[str]:
        """Put what the earlier steps printed in front of this one's logs. Set aside the results
        that only an interrupted start wrote, and return their names."""
        if earlier_steps:
            self._rename_logs(self._record["step"])
            for log in (self._folder / STDOUT, self._folder / STDERR):
                _join(log, [*earlier_steps, self._record["step"]])
        stale = self._stale(self._record)
        for path in {path for name in stale for path in self._before[name]}:
            (self._folder / path).replace(self._folder / f"{path}.interrupted")
        return stale

    def undo(self, *, is_first_step: bool) -> None:
        """After a start that had to wait for a licence: the next must not read its complaint."""
        if is_first_step and self.number == 1:
            self._write({"round": self._record.get("round")})
            return
        sizes = {self._folder / p: s[0] for each in self._before.values() for p, s in each.items()}
        for path in [*self.written(), self._folder / STDOUT, self._folder / STDERR]:
            with suppress(OSError):
                if path in sizes and path.name != STDOUT and path.stat().st_size >= sizes[path]:
                    os.truncate(path, sizes[path])
                else:
                    path.unlink()
        self._write(self._record)

    def _stale(self, record: Mapping[str, Any]) -> list[str]:
        return [
            name
            for name, before in record["before"].items()
            if before and before != record["trusted"].get(name) and before == self._state(name)
        ]

    def _state(self, name: str) -> _State:
        state = {}
        for path in self._folder.glob(name) if "*" in name else [self._folder / name]:
            with suppress(OSError):
                status = path.stat()
                state[str(path.relative_to(self._folder))] = [status.st_size, status.st_mtime_ns]
        return state

    def _rename_logs(self, mark: str) -> None:
        for log in (self._folder / STDOUT, self._folder / STDERR):
            with suppress(FileNotFoundError):
                log.replace(log.with_suffix(f".{mark}.log"))

    def _write(self, record: Mapping[str, Any]) -> None:
        replace_file(self._folder / _RECORD, json.dumps(record).encode())


def _join(log: Path, steps: Sequence[str]) -> None:
    with log.open("wb") as whole:
        for step in steps:
            with suppress(FileNotFoundError), log.with_suffix(f".{step}.log").open("rb") as part:
                shutil.copyfileobj(part, whole)
                if part.tell() and os.pread(part.fileno(), 1, part.tell() - 1) != b"\n":
                    whole.write(b"\n")

"""solver.json: a checksum of each file behind the stored runs, beside a copy of the small ones."""

import hashlib
import json
import shutil
import time
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.solver.finding import (
    ON_PATH,
    SMALL_BYTES,
    Found,
    Role,
    locate,
    question_files,
    solver_files,
)
from hpcrobust.errors import InputError
from hpcrobust.files import read_json, replace_file
from hpcrobust.study import Study

QUESTION = ""  # stands beside the components' names, for the files of `question_files`
# A file system's clock may be too coarse to show a second edit within this time.
_SECONDS_OF_DOUBT = 2


class SolverFile(NamedTuple):
    role: Role
    digest: str  # SHA-256; empty if the file cannot be read
    stamp: str  # its size and times. While these stay the same, it is not read again

    @classmethod
    def read(cls, path: Path, role: Role, before: "SolverFile | None" = None) -> "SolverFile":
        try:
            stat = path.stat()
            stamp = f"{stat.st_size} {stat.st_mtime_ns} {stat.st_ctime_ns}"
            is_fresh = (
                stat.st_size <= SMALL_BYTES and time.time() - stat.st_ctime < _SECONDS_OF_DOUBT
            )
            if role == "written" or not path.is_file():
                return cls(role, "", "")
            if before and before.stamp == stamp:
                return before._replace(role=role)
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError:
            return cls(role, "", "")
        return cls(role, digest, stamp + "?" * is_fresh)

    @property
    def size(self) -> int:
        return int(self.stamp.partition(" ")[0] or 0)

    @property
    def is_copied(self) -> bool:
        is_small = self.role in ("script", "data") and self.size <= SMALL_BYTES
        return bool(self.digest) and (is_small or self.role == "template")

    def differs(self, now: "SolverFile | None", name: str) -> bool:
        """A file outside the study's folder may be absent from this machine, and no other."""
        if self.role in ("mention", "written"):
            return False
        if now and now.digest:
            return now.digest != self.digest
        return bool(self.digest) and self.role != "data" and not name.startswith(("/", ON_PATH))


Files = dict[str, SolverFile]


@dataclass(frozen=True)
class SolverRecord:
    """Empty for a campaign of a format before 3, until its next start."""

    files: dict[str, Files] = field(default_factory=dict)  # of each component, and of QUESTION
    prologue: list[str] | None = None  # None until the solver has run in a Slurm job
    borrowed: list[str] = field(default_factory=list)  # components with another campaign's runs
    # Each use of --same-solver: its `time`, the `runs` stored by then, and the `changes`.
    same_solver: list[dict[str, Any]] = field(default_factory=list)

    @classmethod
    def read(cls, layout: Layout) -> "SolverRecord":
        if not layout.solver_record.exists():
            return cls()
        data = read_json(layout.solver_record)
        try:
            files = {
                owner: {name: SolverFile(*file) for name, file in each.items()}
                for owner, each in data["files"].items()
            }
            return replace(cls(**data), files=files)
        except (KeyError, TypeError):
            raise InputError(
                f"{layout.solver_record} is damaged. Restore it from a backup"
            ) from None

    def write(self, layout: Layout) -> None:
        replace_file(layout.solver_record, json.dumps(vars(self)).encode(), durable=True)

    def surveyed(self, study: Study, prologue: list[str] | None) -> "SolverRecord":
        """The record of the files as they are now. ``prologue`` is None outside Slurm."""
        prologue = self.prologue if prologue is None else prologue
        found = {
            name: solver_files(study, component.simulator, prologue or ())
            for name, component in study.components.items()
        } | {QUESTION: question_files(study)}
        files = {
            owner: read_files(each, study.directory, self.files.get(owner, {}))
            for owner, each in found.items()
        }
        return replace(self, files=files, prologue=prologue)

    def excusing(self, changes: Mapping[str, str], runs: int) -> "SolverRecord":
        """With the user's word that these changes do not alter the results."""
        entry = {"time": round(time.time()), "runs": runs, "changes": dict(changes)}
        # It may be the solver itself that writes to such a file, if only now and then.
        files = {
            owner: {
                name: file._replace(role="mention")
                if file.role == "data" and name in changes
                else file
                for name, file in each.items()
            }
            for owner, each in self.files.items()
        }
        return replace(self, files=files, same_solver=[*self.same_solver, entry])

    def edited(self, owner: str, directory: Path, *, only_small: bool = False) -> list[str]:
        """The recorded files that are now different in this folder."""
        return [
            name
            for name, file in self.files.get(owner, {}).items()
            if not (only_small and file.size > SMALL_BYTES and not file.is_copied)
            if file.differs(SolverFile.read(locate(name, directory), file.role, file), name)
        ]

    def keep_copies(self, layout: Layout, directory: Path, only: Collection[str] = ()) -> None:
        """Bring the copies up to date. One that is replaced stays, under its checksum."""
        for name, file in (entry for entry in self.entries() if not only or entry[0] in only):
            copy = layout.copy_of(name)
            if file.is_copied and (old := SolverFile.read(copy, "file").digest) != file.digest:
                if old:
                    _copy(copy, layout.solver / ".earlier" / old[:10] / copy.name)
                _copy(locate(name, directory), copy)

    def entries(self) -> Iterator[tuple[str, SolverFile]]:
        return (entry for files in self.files.values() for entry in files.items())


def read_files(found: Found, directory: Path, before: Files) -> Files:
    """A mention keeps the role that a run has shown it to have."""
    files = {}
    for name, role in found.items():
        old = before.get(name)
        is_known = role == "mention" and old and old.role in ("data", "written")
        files[name] = SolverFile.read(
            locate(name, directory), old.role if old and is_known else role, old
        )
    return files


def question_digests(study: Study) -> dict[str, str]:
    """The checksums of the files that bear on the answer and on no run."""
    files = read_files(question_files(study), study.directory, {})
    return {name: file.digest for name, file in files.items()}


def file_changes(then: Files, now: Files) -> dict[str, str]:
    """How each file differs. One that is no longer used has gone only if a folder held it."""
    changes = {
        name: "its content differs" if name in now and now[name].digest else "it has gone"
        for name, file in then.items()
        if (name in now or file.role in ("file", "script")) and file.differs(now.get(name), name)
    }
    new = (name for name, file in now.items() if file.role == "file" and name not in then)
    return changes | dict.fromkeys(new, "it is new")


def old_format_changes(checksums: Mapping[str, int], directory: Path) -> dict[str, str]:
    """The same for formats 1 and 2, which have one CRC-32 for each file or folder."""
    changes = {}
    for name, expected in checksums.items():
        path, checksum = directory / name, 0
        with suppress(OSError):
            for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
                if not file.is_dir() and file.suffix != ".pyc":
                    checksum = zlib.crc32(file.read_bytes(), checksum)
            if checksum != expected:
                changes[name] = "its content differs"
    return changes


def _copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    replace_file(target, source.read_bytes(), durable=True)
    shutil.copymode(source, target)

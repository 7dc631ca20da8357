"""Checksums of the scripts, templates and other files that a study's solvers name."""

import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hpcrobust.study import Study
    from hpcrobust.study.simulator import Simulator

# Every start reads these files, so a large mesh is not worth the wait.
_MOST_BYTES_CHECKED = 64 * 2**20
_STUDY_DIR = "{study_dir}/"
_SCRIPT = re.compile(r"[^\s=\"';]+\.(?:py|sh|m|jl|R|pl|tcl|lsf)\b")


def solver_checksums(study: "Study") -> dict[str, int]:
    """The CRC-32 of each file, by its name as the study gives it."""
    checksums = {}
    for component in study.components.values():
        solver = component.simulator
        for name in _names(solver):
            # A folder among the arguments may well be one that the solver writes to.
            checksum = _checksum(study.directory / name, folders=name in solver.files)
            if checksum is not None:
                checksums[name] = checksum
    return checksums


def compare_files(checksums: Mapping[str, int], directory: Path) -> tuple[list[str], list[str]]:
    """The names of the files that have changed, and of those that are not there."""
    now = {name: _checksum(directory / name, folders=True) for name in checksums}
    changed = [name for name in now if now[name] not in (None, checksums[name])]
    return changed, [name for name in now if now[name] is None]


def _names(solver: "Simulator") -> Iterator[str]:
    """Whatever may be the name of a file. Of those outside the study's folder, only scripts."""
    for word in solver.command or ():
        if not word.startswith("/"):
            yield word.removeprefix(_STUDY_DIR)
        yield from (script.removeprefix(_STUDY_DIR) for script in _SCRIPT.findall(word))
    if place := (solver.python or "").rpartition(":")[0]:
        module = place.replace(".", "/")
        yield from [place] if place.endswith(".py") else [f"{module}.py", f"{module}/__init__.py"]
    yield from (*solver.templates, *solver.files)


def _checksum(path: Path, *, folders: bool) -> int | None:
    with suppress(OSError, ValueError):  # most words of a command are no file
        files = sorted(path.rglob("*")) if folders and path.is_dir() else [path]
        files = [file for file in files if file.is_file() and file.suffix != ".pyc"]
        if files and sum(file.stat().st_size for file in files) <= _MOST_BYTES_CHECKED:
            checksum = 0
            for file in files:
                checksum = zlib.crc32(file.read_bytes(), checksum)
            return checksum
    return None

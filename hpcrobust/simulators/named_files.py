"""The files beside a study that its command names.

A program is started where it lies, among its own modules. Data is copied into the run's folder,
since the solver may write to it or next to it, and runs must share nothing that is written.
"""

import filecmp
import os
import re
import shutil
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from hpcrobust.text import decode

INTERPRETER = re.compile(r"python[\d.]*|(?:ba|z|c|tc)?sh|perl|julia|Rscript")
_PROGRAM_SUFFIXES = {
    *(".py", ".pyz", ".sh", ".bash", ".pl", ".jl", ".r", ".m"),
    *(".js", ".rb", ".lua", ".tcl", ".jar", ".exe", ".dll", ".dylib"),
}
_PROGRAM_STARTS = (b"#!", b"\xef\xbb\xbf#!", b"\x7fELF")
_LARGEST_COPY = 256 * 2**20  # a larger file is linked
_LARGEST_KEPT = 2**20  # a larger copy is deleted after its run, unless the solver changed it
_BYTES_SEARCHED = 2**20
_PATH = re.compile(r"[\w.+/-]+")


def is_program(path: Path) -> bool:
    return path.suffix.lower() in _PROGRAM_SUFFIXES or head(path, 8).startswith(_PROGRAM_STARTS)


def head(path: Path, size: int = _BYTES_SEARCHED) -> bytes:
    """The start of a file that may be a mesh of gigabytes, or nothing if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(size)
    return b""


class NamedFiles:
    """The data files that one run's commands name. ``is_own`` tells the run's own files."""

    def __init__(self, directory: Path, folder: Path, is_own: Callable[[Path], bool]) -> None:
        self.directory, self.folder, self._is_own = directory, folder, is_own
        self._sources: dict[Path, Path] = {}  # by their place in the run's folder
        self._shared: dict[Path, int] = {}  # those that are not copied, with their time stamps

    def add(self, name: str) -> Path:
        """Note a file, and return where the solver will find it."""
        source = self.directory / name
        base, place = self.directory, Path(name)
        if ".." in place.parts:
            base, place = source.parent, Path(source.name)
        places = _with_includes(place, base, self._is_own)
        fits = all(
            ".." not in each.parts and self._sources.get(each, base / each) == base / each
            for each in places
        )
        for each in places:
            status = (base / each).stat()
            if not fits or status.st_size > _LARGEST_COPY:
                self._shared[base / each] = status.st_mtime_ns
            if fits:
                self._sources[each] = base / each
        return self.folder / place if fits else source

    def bring(self) -> None:
        for place, source in self._sources.items():
            (target := self.folder / place).parent.mkdir(parents=True, exist_ok=True)
            target.unlink(missing_ok=True)
            if source in self._shared:
                target.symlink_to(source)
            else:
                shutil.copy2(source, target)

    def tidy(self) -> None:
        for place, source in self._sources.items():
            with suppress(OSError):
                copy = self.folder / place
                if copy.lstat().st_size > _LARGEST_KEPT and filecmp.cmp(copy, source):
                    copy.unlink()

    def changed(self) -> Iterable[Path]:
        """The files that all runs share, and that have been written since they were noted."""
        for path, stamp in self._shared.items():
            if not path.exists() or path.stat().st_mtime_ns != stamp:
                yield path


def _with_includes(first: Path, base: Path, is_own: Callable[[Path], bool]) -> list[Path]:
    """A file, and those whose names stand in it or in them: a deck finds its includes nearby."""
    found = [first]
    for place in found:
        text = decode(head(base / place))
        nearby = {".", "..", *(path.name for path in (base / place).parent.iterdir())}
        for word in dict.fromkeys(_PATH.findall(text)):
            if word.partition("/")[0] in nearby:
                other = Path(os.path.normpath(place.parent / word))
                if other not in found and not is_own(other) and os.path.isfile(base / other):  # noqa: PTH113
                    found.append(other)
    return found

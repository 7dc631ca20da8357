"""campaign.json: the study that a campaign belongs to, and how it is run."""

import json
import os
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from hpcrobust.campaign.store.files import read_json, replace_file
from hpcrobust.campaign.store.layout import FORMAT_VERSION, Layout
from hpcrobust.errors import InputError

if TYPE_CHECKING:
    from hpcrobust.study import Study

Mode = Literal["local", "slurm", "submit", "client"]
Keep = Literal["all", "failed", "none"]
_OVERRIDES = ("budget", "workers")
_LARGEST_FILE_CHECKED = 64 * 2**20


@dataclass(frozen=True)
class Manifest:
    """What is fixed between two starts of the controller."""

    study: dict[str, Any]  # with --budget and --workers applied
    budget: int
    directory: str  # the study's folder
    directory_from_campaign: str  # the same, for when both have been moved
    source: str | None  # the study file's name
    written: dict[str, Any] | None  # what that file said
    checksums: dict[str, int]  # of the files that the solvers name
    mode: Mode
    keep: Keep  # which evaluations keep their folders

    @classmethod
    def describe(cls, layout: Layout, study: "Study", mode: Mode, keep: Keep) -> "Manifest":
        relative = os.path.relpath(study.directory.resolve(), layout.root)
        return cls(
            study=study.to_dict(),
            budget=study.run.budget,
            directory=str(study.directory),
            directory_from_campaign=relative,
            source=study.source.name if study.source else None,
            written=_written(study),
            checksums=_checksums(study),
            mode=mode,
            keep=keep,
        )

    @classmethod
    def read(cls, layout: Layout) -> "Manifest":
        if not layout.manifest.is_file():
            what = f"it has no {layout.manifest.name}" if layout.root.exists() else "no such folder"
            raise InputError(f"{layout.root} is not a campaign: {what}")
        data = read_json(layout.manifest)
        layout.check_version(data.pop("format_version", FORMAT_VERSION))
        try:
            return cls(**data)
        except TypeError:
            raise InputError(f"{layout.manifest} is damaged. Restore it from a backup") from None

    @property
    def uses_slurm(self) -> bool:
        return self.mode in ("slurm", "submit")

    @property
    def follows_its_file(self) -> bool:
        """Whether the study is what its file says, but for --budget and --workers."""
        blank = dict.fromkeys(_OVERRIDES)
        both = (self.study, self.written or {})
        ours, theirs = ({**data, "run": {**data.get("run", {}), **blank}} for data in both)
        return ours == theirs

    def write(self, layout: Layout) -> None:
        text = json.dumps({"format_version": FORMAT_VERSION, **vars(self)}, indent=1)
        replace_file(layout.manifest, text.encode(), durable=True)

    def stored_study(self, layout: Layout) -> "Study":
        """The study as it was last run."""
        from hpcrobust.study import Study

        beside = Path(os.path.normpath(layout.root / self.directory_from_campaign))
        places = [beside, Path(self.directory)][:: 1 if self.source else -1]
        directory = next(filter(self._holds_study, places), Path(self.directory))
        return Study(self.study, directory, directory / self.source if self.source else None)

    def current_study(self, layout: Layout) -> "Study":
        """The stored study, with the edits that its file has had since."""
        from hpcrobust.study import Study

        study = self.stored_study(layout)
        if study.source and study.source.is_file() and _written(study) != self.written:
            return self.with_overrides(Study.from_file(study.source))
        return study

    def with_overrides(self, study: "Study") -> "Study":
        """Carry an earlier --budget or --workers over, unless the file has since changed it."""
        then, now = ((data or {}).get("run", {}) for data in (self.written, study.to_dict()))
        stored = self.study.get("run", {})
        kept = [key for key in _OVERRIDES if then.get(key) == now.get(key)]
        return study.updated("run", **{key: stored.get(key) for key in kept})

    def _holds_study(self, place: Path) -> bool:
        with suppress(OSError):  # another user's folder, say
            return (place / (self.source or "")).exists()
        return False


def _written(study: "Study") -> dict[str, Any] | None:
    from hpcrobust.study.study import read_toml

    try:
        data = read_toml(study.source) if study.source else None
    except InputError:
        return None
    written: dict[str, Any] | None = json.loads(json.dumps(data, default=str))
    return written


def _checksums(study: "Study") -> dict[str, int]:
    checksums = {}
    for component in study.components.values():
        solver = component.simulator
        words = (*(solver.command or ()), (solver.python or "").rpartition(":")[0])
        names = [word.removeprefix("{study_dir}/") for word in words if not word.startswith("/")]
        for name in (*names, *solver.templates, *solver.files):
            with suppress(OSError, ValueError):  # most words are no file
                path = study.directory / name
                if path.is_file() and path.stat().st_size <= _LARGEST_FILE_CHECKED:
                    checksums[name] = zlib.crc32(path.read_bytes())
    return checksums

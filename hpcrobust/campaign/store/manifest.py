"""campaign.json: the study that a campaign belongs to, and how it is run."""

import json
import os
import platform
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from hpcrobust.campaign.store.layout import FORMAT_VERSION, Layout
from hpcrobust.campaign.store.study_folder import StudyFolder, inode_of, read_written
from hpcrobust.errors import InputError
from hpcrobust.files import read_json, replace_file

if TYPE_CHECKING:
    from hpcrobust.study import Study

Mode = Literal["local", "slurm", "submit", "client", "allocation"]
Keep = Literal["all", "failed", "none"]
_OVERRIDES = ("budget", "workers")


@dataclass(frozen=True)
class Manifest:
    """What is fixed between two starts of the controller."""

    study: dict[str, Any]  # with --budget and --workers applied
    budget: int
    directory: str  # the study's folder
    directory_from_campaign: str  # the same, for when both have been moved
    source: str | None  # the study file's name
    written: dict[str, Any] | None  # what that file said
    checksums: dict[str, int]  # of the solver's files, before format 3 moved them to solver.json
    mode: Mode
    keep: Keep  # which evaluations keep their folders
    directory_inode: int | None = None
    format_version: int = FORMAT_VERSION
    token: str = ""  # by which the user who started it knows it again
    closed: int = 0  # the permissions that its sources lack, and so its folder
    versions: dict[str, str] = field(default_factory=dict)  # of the software, from each date on

    @classmethod
    def describe(cls, layout: Layout, study: "Study", mode: Mode, keep: Keep) -> "Manifest":
        return cls(
            study=study.to_dict(),
            budget=study.run.budget,
            source=study.source.name if study.source else None,
            written=read_written(study.source),
            checksums={},
            mode=mode,
            keep=keep,
            **_place(layout, study.directory),
        )

    @classmethod
    def read(cls, layout: Layout) -> "Manifest":
        if not layout.manifest.is_file():
            what = f"it has no {layout.manifest.name}" if layout.root.exists() else "no such folder"
            raise InputError(f"{layout.root} is not a campaign: {what}")
        data = read_json(layout.manifest)
        layout.check_version(data.get("format_version", FORMAT_VERSION))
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
        text = json.dumps(vars(self), indent=1)
        replace_file(layout.manifest, text.encode(), durable=True)

    def with_versions(self) -> "Manifest":
        """With those of this process, if they are new."""
        from importlib.metadata import version

        packages = (f"{name} {version(name)}" for name in ("hpcrobust", "numpy", "scipy"))
        now = f"{', '.join(packages)} and Python {platform.python_version()}"
        is_new = [now] != [*self.versions.values()][-1:]
        return replace(self, versions=self.versions | {str(date.today()): now}) if is_new else self

    def moved_to(self, layout: Layout, directory: Path, source: str | None) -> "Manifest":
        """The same campaign, with its study in another folder or under another name."""
        return replace(self, source=source, **_place(layout, directory))

    def stored_study(self, layout: Layout) -> "Study":
        """The study as it was last run, for reading the campaign. Its folder may be gone."""
        return self._study_in(self._folder(layout).best_guess())

    def runnable_study(self, layout: Layout) -> "Study":
        """The same, for running its solver. ``InputError`` if its folder is gone or in doubt."""
        return self._study_in(self._folder(layout).find())

    def current_study(self, layout: Layout) -> "Study":
        """The runnable study, with the edits that its file has had since."""
        from hpcrobust.study import Study

        study = self.runnable_study(layout)
        if study.source and study.source.is_file() and read_written(study.source) != self.written:
            return self.with_overrides(Study.from_file(study.source))
        return study

    def edits(self, layout: Layout, study: "Study") -> list[str]:
        """What has been edited since, and is not in an answer for ``study``."""
        return self._folder(layout).edits(with_study=study.to_dict() == self.study)

    def watched(self, layout: Layout) -> list[Path]:
        return self._folder(layout).watched()

    def with_overrides(self, study: "Study") -> "Study":
        """Carry an earlier --budget or --workers over, unless the file has since changed it."""
        then, now = ((data or {}).get("run", {}) for data in (self.written, study.to_dict()))
        stored = self.study.get("run", {})
        kept = [key for key in _OVERRIDES if then.get(key) == now.get(key)]
        return study.updated("run", **{key: stored.get(key) for key in kept})

    def _folder(self, layout: Layout) -> StudyFolder:
        from hpcrobust.campaign.store.solver.record import SolverRecord

        return StudyFolder(
            layout=layout,
            original=Path(self.directory),
            beside=Path(os.path.normpath(layout.root / self.directory_from_campaign)),
            inode=self.directory_inode,
            source=self.source,
            written=self.written,
            old_names=list(self.checksums),
            record=SolverRecord.read(layout),
        )

    def _study_in(self, directory: Path) -> "Study":
        from hpcrobust.study import Study

        return Study(self.study, directory, directory / self.source if self.source else None)


def _place(layout: Layout, directory: Path) -> dict[str, Any]:
    return {
        "directory": str(directory),
        "directory_from_campaign": os.path.relpath(directory.resolve(), layout.root),
        "directory_inode": inode_of(directory),
    }

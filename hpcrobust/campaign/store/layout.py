"""Where things lie in a campaign's folder. docs/store-format.md describes each."""

import hashlib
import os
import shutil
from pathlib import Path

from hpcrobust.errors import InputError

FORMAT_VERSION = 3


class Layout:
    """The paths of one campaign."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.root = root = Path(folder).resolve()
        self.manifest = root / "campaign.json"
        self.samples = root / "samples.zarr"
        self.journal = root / "journal"
        self.solver = root / "solver"
        self.solver_record = root / "solver.json"
        self.suspects = root / "suspects.json"
        self.queued_verification = root / "queued-verification.json"
        self.history = root / "history.json"
        self.evaluations = root / "evaluations"
        self.attempts = root / "attempts"
        self.jobs = root / "jobs"
        self.runner_log = self.jobs / "runner.log"
        self.lives = self.jobs / "lives.json"
        self.nodes = self.jobs / "nodes.json"
        # The logs and records of each kind of job are named after these.
        self.worker_stem = self.jobs / "worker"
        self.controller_stem = self.jobs / "controller"
        self.keys = root / "keys"
        self.lock = root / "lock"
        self.status = root / "status.json"
        self.stop_request = root / "stop"
        # Named after the path, so that a copy of a campaign never cancels the original's jobs.
        self.worker_job_name = f"hpcrobust-{hashlib.sha256(bytes(root)).hexdigest()[:10]}"
        self.controller_job_name = f"{self.worker_job_name}-controller"

    def evaluation(self, evaluation_id: int) -> Path:
        """The folder in which the solver runs."""
        return self.evaluations / f"{evaluation_id:06d}"

    def set_aside(self, evaluation_id: int) -> None:
        """Move a run's folder out of the way, so that the run starts afresh."""
        if (folder := self.evaluation(evaluation_id)).exists():
            shutil.rmtree(old := folder.with_suffix(".old"), ignore_errors=True)
            folder.rename(old)

    def copy_of(self, name: str) -> Path:
        """Where the campaign keeps its copy of a file that the study names so."""
        path = Path(os.path.normpath(name))
        if path.is_absolute() or path.parts[0] in ("..", "~"):
            place = hashlib.sha256(bytes(path.parent)).hexdigest()[:10]
            return self.solver / ".outside" / place / path.name
        return self.solver / path

    def verification(self, *, is_users: bool) -> Path:
        """What `verify` last found: for a design of the user's, or for the recommended one."""
        return self.root / ("verification-at.json" if is_users else "verification.json")

    def create(self) -> None:
        """Make the folder, unless that would put somebody else's files at risk."""
        ours = (self.samples, self.journal, self.evaluations, self.attempts, self.jobs, self.keys)
        others = (self.solver, self.solver_record, self.history, self.status, self.stop_request)
        try:
            taken = [path for path in (*ours, *others) if path.exists()]
            if taken and not self.manifest.exists():
                raise InputError(
                    f"{self.root} holds {taken[0].name} but no {self.manifest.name}, so it is no "
                    "campaign. Choose another folder"
                )
            self.root.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.root} cannot be a campaign: {error.strerror}") from None

    def check_version(self, version: object) -> None:
        """Refuse what a later release wrote."""
        if version not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"{self.root} has store format {version}, and this hpcrobust reads formats "
                f"up to {FORMAT_VERSION}. Upgrade hpcrobust"
            )


def campaign_and_file(path: str | os.PathLike[str]) -> tuple[Path, Path | None]:
    """A campaign's folder, and the study file if that is what stood for it."""
    path = Path(path)
    is_study = path.suffix == ".toml" and path.is_file()
    return (path.with_suffix(".campaign"), path) if is_study else (path, None)

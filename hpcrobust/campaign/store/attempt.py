"""One start of a solver, as files that outlive both the controller and the worker.

The controller writes NAME.offer, and ID.open to say that the evaluation has an attempt. A runner
makes NAME.claim, which it keeps touching, and renames the offer to NAME.taken. The controller takes
an offer back by deleting it, so exactly one of them wins. At the end the runner writes the outcome
into NAME.taken, whose room was reserved in case the disk fills, and renames that to NAME.verdict.
The controller stores the outcome, then deletes the files.
"""

import json
import os
import re
import signal
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, Literal

from hpcrobust.campaign.store.presence import (
    LAPSE_SECONDS,
    JobFinder,
    Presence,
    ask_slurm,
    is_same_process,
)
from hpcrobust.files import create_file, read_json, sync_file, sync_folder

# NFS clients keep their list of a folder's names for up to a minute by default.
SECONDS_FOR_FILES_TO_SHOW = 90.0
_FILE = re.compile(r"(\d+-\w+)\.\w+")
# Room for an outcome: its texts, and the longest float with a separator for each number.
_RESERVED_BYTES, _BYTES_PER_ELEMENT = 8192, 26
# Longer than for the lock: to give up on a live run costs more than to wait for a dead one.
_LAPSE_SECONDS = 300.0


@dataclass(frozen=True)
class AttemptOutcome:
    """How an attempt ended. A step before the last has "passed".

    For one that is "lost", ``reason`` is one of ``causes``.
    """

    status: Literal["done", "passed", "failed", "retry", "lost"]
    started: float
    ended: float
    worker: str
    outputs: dict[str, Any] = field(default_factory=dict)  # as the solver gave them
    reason: str = ""
    log_tail: str = ""
    timed_out: bool = False


def old_folder(folder: Path) -> Path:
    """Where a repeated run's folder goes when the run gets a clean one."""
    return folder.with_suffix(".old")


class Attempt:
    """The files of one attempt."""

    def __init__(self, folder: Path, name: str) -> None:
        self.name = name
        self.evaluation_id = int(name.partition("-")[0])
        self.claim_file = folder / f"{name}.claim"
        self._offer = folder / f"{name}.offer"
        self._taken = folder / f"{name}.taken"
        self._outcome = folder / f"{name}.verdict"
        self._marker = folder / f"{self.evaluation_id}.open"

    @classmethod
    def offer(
        cls, folder: Path, evaluation_id: int, elements: int = 0, *, insist: bool = False
    ) -> "Attempt | None":
        """Offer a run whose array outputs have so many ``elements``.

        None if the evaluation has an attempt already, even one that this host cannot see yet.
        """
        attempt = cls(folder, f"{evaluation_id}-{os.urandom(4).hex()}")
        attempt._offer.write_bytes(b" " * (_RESERVED_BYTES + _BYTES_PER_ELEMENT * elements))
        try:
            attempt._marker.open("wb" if insist else "xb").close()
        except FileExistsError:
            attempt._offer.unlink()
            return None
        return attempt

    @classmethod
    def find(cls, folder: Path, suffix: str = "") -> list["Attempt"]:
        """The attempts that have a file with this suffix, or with any."""
        files = os.listdir(folder) if folder.is_dir() else []  # noqa: PTH208 (Path is far slower)
        found = (_FILE.fullmatch(file) for file in files if file.endswith(suffix))
        return [cls(folder, name) for name in sorted({match[1] for match in found if match})]

    @property
    def is_on_offer(self) -> bool:
        return self._offer.exists()

    @property
    def is_in_sight(self) -> bool:
        """False if files that a runner has made or renamed have not reached this host yet."""
        return self.claim_file.exists() and (self._taken.exists() or self._outcome.exists())

    def take(self, runner: Presence) -> bool:
        """Claim the attempt. False if it was taken back, or if Dask has sent it out twice."""
        if not self._offer.exists() or not create_file(self.claim_file, runner.encode()):
            return False
        try:
            self._offer.rename(self._taken)
        except FileNotFoundError:
            self.claim_file.unlink(missing_ok=True)
            return False
        return True

    def decline(self, outcome: AttemptOutcome) -> None:
        """Answer an offer when the disk has no room even for a claim."""
        with suppress(FileNotFoundError):
            self._offer.rename(self._taken)
            self.conclude(outcome)

    def take_back(self) -> bool:
        """True if no runner had taken it; none can now."""
        try:
            self._offer.unlink()
        except FileNotFoundError:
            return False
        self._marker.unlink(missing_ok=True)
        return True

    def update_claim(self, runner: Presence) -> None:
        with suppress(OSError), self.claim_file.open("r+b") as file:
            _overwrite(file, runner.encode())

    def runner(self) -> Presence | None:
        return Presence.read(self.claim_file)

    def is_running(self, find_job: JobFinder = ask_slurm) -> bool:
        """True until it is certain that its runner has gone."""
        runner = self.runner()
        return runner is not None and runner.is_alive(_LAPSE_SECONDS, find_job)

    def seems_running(self) -> bool:
        """The best guess at a glance, with no question to Slurm."""
        runner = self.runner()
        if not runner or self.outcome():
            return False
        return runner.is_alive() if runner.is_here else runner.age < LAPSE_SECONDS

    def conclude(self, outcome: AttemptOutcome) -> None:
        """Store the outcome durably, unless there is one or the attempt has been written off."""
        with suppress(FileNotFoundError):
            with self._taken.open("r+b") as file:
                _overwrite(file, json.dumps(vars(outcome)).encode())
                sync_file(file)
            self._taken.rename(self._outcome)
            sync_folder(self._outcome.parent)

    def outcome(self) -> AttemptOutcome | None:
        """Also one that a runner had written but not yet renamed when it died."""
        for path in (self._taken, self._outcome):
            with suppress(TypeError):
                return AttemptOutcome(**read_json(path))
        return None

    def interrupt(self) -> None:
        """Ask the runner to end its solver. One on another host sees its claim go."""
        runner = self.runner()
        if runner and not runner.is_here:
            self.claim_file.unlink(missing_ok=True)
        elif runner and runner.is_alive():
            with suppress(OSError):
                os.kill(runner.pid, signal.SIGTERM)

    def kill_solver(self) -> None:
        """Kill its solver, if that still runs on this host."""
        runner = self.runner()
        if runner and runner.is_here and runner.solver and is_same_process(*runner.solver):
            with suppress(OSError):
                os.killpg(runner.solver[0], signal.SIGKILL)

    def write_off(self, cause: str, worker: str) -> AttemptOutcome:
        """The outcome for a runner that is gone. Its solver must not meet the next attempt."""
        runner = self.runner() or Presence(since=time.time())
        self.kill_solver()
        ended = max(runner.since, time.time() - runner.age) if runner.heard else runner.since
        return AttemptOutcome("lost", runner.since, ended, runner.worker or worker, reason=cause)

    def remove(self) -> None:
        for path in (self._marker, self._offer, self._taken, self.claim_file, self._outcome):
            path.unlink(missing_ok=True)


def _overwrite(file: BinaryIO, data: bytes) -> None:
    """Write JSON in place, which needs no free disk. Spaces cover what is left of the old text."""
    file.write(data.ljust(os.fstat(file.fileno()).st_size))

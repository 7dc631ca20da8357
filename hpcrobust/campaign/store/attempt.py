"""One start of a solver, as files that outlive both the controller and the worker.

The controller writes NAME.offer. A runner makes NAME.claim, which it keeps touching, and renames
the offer. The controller takes an offer back by deleting it, so exactly one of them wins. At the
end the runner writes its verdict into the renamed offer, whose room was reserved in case the disk
fills, and calls that NAME.verdict. The controller stores the verdict, then deletes the files.
"""

import json
import os
import signal
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from hpcrobust.campaign.store.files import create_file, read_json, sync_folder
from hpcrobust.campaign.store.presence import Presence, is_same_process

_RESERVED_BYTES = 8192
# Longer than for the lock: to give up on a live run costs more than to wait for a dead one.
_LAPSE_SECONDS = 300.0


@dataclass(frozen=True)
class AttemptOutcome:
    """How an attempt ended. For one that is "lost", ``reason`` is one of ``causes``."""

    status: Literal["done", "failed", "retry", "lost"]
    started: float
    ended: float
    worker: str
    outputs: dict[str, float] = field(default_factory=dict)
    reason: str = ""
    log_tail: str = ""


class Attempt:
    """The files of one attempt."""

    def __init__(self, folder: Path, name: str) -> None:
        self.name = name
        self.evaluation_id = int(name.partition("-")[0])
        self.claim_file = folder / f"{name}.claim"
        self._offer = folder / f"{name}.offer"
        self._taken = folder / f"{name}.taken"
        self._verdict = folder / f"{name}.verdict"

    @classmethod
    def offer(cls, folder: Path, evaluation_id: int) -> "Attempt":
        attempt = cls(folder, f"{evaluation_id}-{os.urandom(4).hex()}")
        attempt._offer.write_bytes(b" " * _RESERVED_BYTES)
        return attempt

    @classmethod
    def find(cls, folder: Path, suffix: str = "*") -> list["Attempt"]:
        """The attempts that have such a file. Listing also refreshes an NFS client's view."""
        names = {path.stem for path in folder.glob(f"[0-9]*-*.{suffix}")}
        return [cls(folder, name) for name in sorted(names)]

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

    def take_back(self) -> bool:
        """True if no runner had taken it; none can now."""
        try:
            self._offer.unlink()
        except FileNotFoundError:
            return False
        return True

    def update_claim(self, runner: Presence) -> None:
        with suppress(OSError), self.claim_file.open("r+b") as file:
            file.write(runner.encode())

    def runner(self) -> Presence | None:
        return Presence.read(self.claim_file)

    def is_running(self) -> bool:
        runner = self.runner()
        return runner is not None and runner.is_alive(_LAPSE_SECONDS)

    def conclude(self, verdict: AttemptOutcome) -> None:
        """Store the verdict durably, unless there is one or the attempt has been written off."""
        with suppress(FileNotFoundError):
            with self._taken.open("r+b") as file:
                file.write(json.dumps(vars(verdict)).encode().ljust(_RESERVED_BYTES))
                file.flush()
                os.fsync(file.fileno())
            self._taken.rename(self._verdict)
            sync_folder(self._verdict.parent)

    def verdict(self) -> AttemptOutcome | None:
        """Also one that a runner had written but not yet renamed when it died."""
        for path in (self._taken, self._verdict):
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

    def write_off(self, cause: str, worker: str) -> AttemptOutcome:
        """The verdict for a runner that is gone. Its solver must not meet the next attempt."""
        runner = self.runner() or Presence(since=time.time(), heard=time.time())
        if runner.is_here and runner.solver and is_same_process(*runner.solver):
            with suppress(OSError):
                os.killpg(runner.solver[0], signal.SIGKILL)
        ended = max(runner.since, runner.heard)
        return AttemptOutcome("lost", runner.since, ended, runner.worker or worker, reason=cause)

    def remove(self) -> None:
        for path in (self._offer, self._taken, self.claim_file, self._verdict):
            path.unlink(missing_ok=True)

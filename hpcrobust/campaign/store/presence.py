"""A file that tells whether the process that made it still lives, with no need of ``flock``.

On the same machine the process itself is looked up. From another, it counts as alive while it
keeps touching the file and its Slurm job, if it has one, has not ended.
"""

import json
import os
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import psutil

from hpcrobust.cluster import slurm

HEARTBEAT_SECONDS = 2.0
LAPSE_SECONDS = 60.0
_GIVEN_UP_BYTES = 1
_SECONDS_BEFORE_ASKING_SLURM = 10.0


@cache
def _machine() -> str:
    """Differs between hosts, and between containers that number their processes apart."""
    with suppress(OSError):
        return f"{socket.gethostname()} {Path('/proc/self/ns/pid').readlink()}"
    return socket.gethostname()


def birth_of(pid: int) -> float | None:
    """Seconds from boot to a live process's start, which tells it from later users of its id."""
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            return float(process.create_time() - psutil.boot_time())
    return None


def is_same_process(pid: int, birth: float | None) -> bool:
    """Whether the process that had this id and ``birth_of`` still lives."""
    now = birth_of(pid)
    return now is not None and birth is not None and abs(now - birth) < 1.5


def give_up(path: Path) -> None:
    """Mark a file as nobody's by cutting it short, which works even on a full disk."""
    with suppress(OSError):
        os.truncate(path, _GIVEN_UP_BYTES)


@dataclass(frozen=True)
class Presence:
    """Who made a file, and when they were last heard from."""

    host: str = "another host"
    machine: str = ""
    path: str = ""
    pid: int = 0
    birth: float | None = None
    job: str = ""  # the Slurm job that it runs in
    restarts: int = 0  # of that job
    since: float = 0.0
    worker: str = ""
    solver: tuple[int, float | None] | None = None  # the id and birth of a solver that it started
    heard: float = 0.0

    @classmethod
    def of_this_process(cls, path: Path) -> "Presence":
        return cls(
            socket.gethostname(),
            _machine(),
            str(path),
            os.getpid(),
            birth_of(os.getpid()),
            os.environ.get("SLURM_JOB_ID", ""),
            int(os.environ.get("SLURM_RESTART_COUNT", 0)),
            time.time(),
        )

    @classmethod
    def read(cls, path: Path) -> "Presence | None":
        """None if there is no such file, or if it has been given up or copied from elsewhere."""
        try:
            # Opening a file makes NFS fetch its time afresh; a bare stat may be a minute old.
            with path.open("rb") as file:
                heard, data = os.fstat(file.fileno()).st_mtime, file.read()
        except FileNotFoundError:
            return None
        if len(data) == _GIVEN_UP_BYTES:
            return None
        try:
            presence = cls(**{**json.loads(data), "heard": heard})
        except (ValueError, TypeError):
            return cls(since=heard, heard=heard)  # it is being written
        with suppress(OSError):
            if not path.samefile(presence.path):
                return None
        return presence

    def encode(self) -> bytes:
        return json.dumps(vars(self)).encode()

    @property
    def is_here(self) -> bool:
        return self.machine == _machine()

    def is_alive(self, lapse: float = LAPSE_SECONDS) -> bool:
        """On another host, a process that is silent for ``lapse`` seconds counts as dead."""
        if self.is_here:
            return is_same_process(self.pid, self.birth)
        silence = time.time() - self.heard
        if self.job and silence > _SECONDS_BEFORE_ASKING_SLURM:
            job = _recent_look_at(self.job, time.time() // _SECONDS_BEFORE_ASKING_SLURM)
            if job and job.state not in ("RUNNING", "COMPLETING"):
                return job.state in ("SUSPENDED", "STOPPED")
        return silence < lapse


@lru_cache(maxsize=1024)
def _recent_look_at(job_id: str, period: float) -> slurm.Job | None:
    """Asks Slurm about a job once in each period."""
    return slurm.find_job(job_id)


class Heartbeat:
    """Touches a file from a thread of its own, and calls ``on_removal`` if the file goes."""

    def __init__(self, path: Path, on_removal: Callable[[], object] = lambda: None) -> None:
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._beat, args=(path, on_removal), daemon=True)
        self._thread.start()

    def end(self) -> None:
        self._ended.set()
        self._thread.join()

    def _beat(self, path: Path, on_removal: Callable[[], object]) -> None:
        while not self._ended.wait(HEARTBEAT_SECONDS):
            try:
                os.utime(path)
            except FileNotFoundError:
                on_removal()
                return
            except OSError:
                continue  # a shared file system may hiccup

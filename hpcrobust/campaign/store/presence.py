"""A file that tells whether the process that made it still lives, with no need of ``flock``.

On the same machine the process itself is looked up. From another, it counts as alive while it
keeps touching the file and its Slurm job, if it has one, has not ended. The clocks of hosts and
file servers may differ by minutes, so a time stamp alone never shows that a process is dead: we
also have to see it stand still.
"""

import json
import os
import socket
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cache, lru_cache
from pathlib import Path
from typing import Literal

import psutil

from hpcrobust.cluster import slurm

HEARTBEAT_SECONDS = 2.0
LAPSE_SECONDS = 60.0
_GIVEN_UP_BYTES = 1
_SECONDS_OF_BIRTH_JITTER = 1.5  # the boot time is known to a second, and moves with the clock
_SECONDS_TO_CONFIRM = 3 * HEARTBEAT_SECONDS
_SECONDS_BETWEEN_QUESTIONS = 30.0  # to Slurm about one job, and to the file server about its clock
Liveness = Literal["alive", "doubtful", "dead"]
JobFinder = Callable[["Presence"], slurm.Job | None]

# For each file of another host: its last time stamp, since when we have seen that, and whether we
# have seen it change.
_watched: dict[str, tuple[float, float, bool]] = {}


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
    return now is not None and birth is not None and abs(now - birth) < _SECONDS_OF_BIRTH_JITTER


def give_up(path: Path) -> None:
    """Mark a file as nobody's by cutting it short, which works even on a full disk."""
    with suppress(OSError):
        os.truncate(path, _GIVEN_UP_BYTES)


def touch_folder(folder: Path) -> float:
    """Make and delete a file, and return how far the file server's clock is ahead of ours.

    A change of our own also makes an NFS client drop its cached list of the folder's names.
    """
    with suppress(OSError), tempfile.NamedTemporaryFile(dir=folder, prefix=".clock-") as file:
        return os.fstat(file.fileno()).st_mtime - time.time()
    return 0.0


def ask_slurm(presence: "Presence") -> slurm.Job | None:
    """The job of a silent process, as Slurm showed it within the last half minute."""
    return _recent_job(presence.job, presence.job_name, presence.restarts, _period())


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
    heard: float = 0.0  # by the file server's clock
    job_name: str = ""
    nodes: str = ""  # Slurm's names for where its solver runs

    @classmethod
    def of_this_process(cls, path: Path) -> "Presence":
        return cls(
            socket.gethostname(),
            _machine(),
            str(path),
            os.getpid(),
            birth_of(os.getpid()),
            os.environ.get("SLURM_JOB_ID", ""),
            slurm.restart_count(),
            time.time(),
            job_name=os.environ.get("SLURM_JOB_NAME", ""),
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
            stored = {**json.loads(data), "heard": heard}
            presence = cls(**{f.name: stored[f.name] for f in fields(cls) if f.name in stored})
        except (ValueError, TypeError):
            return cls(path=str(path), since=heard, heard=heard)  # it is being written
        with suppress(OSError):
            if not path.samefile(presence.path):
                return None
        return presence

    def encode(self) -> bytes:
        return json.dumps(vars(self)).encode()

    @property
    def is_here(self) -> bool:
        return self.machine == _machine()

    @property
    def age(self) -> float:
        """The seconds since it was heard from, if the file server's clock made the stamp."""
        return time.time() + _recent_clock_lead(Path(self.path).parent, _period()) - self.heard

    def liveness(self, lapse: float = LAPSE_SECONDS, find_job: JobFinder = ask_slurm) -> Liveness:
        """On another host, a process that is silent for ``lapse`` seconds counts as dead.

        It is "doubtful" for the few seconds that it takes to see whether an old stamp moves.
        """
        if self.is_here:
            return "alive" if is_same_process(self.pid, self.birth) else "dead"
        now = time.monotonic()
        heard, since, has_moved = _watched.setdefault(self.path, (self.heard, now, False))
        if heard != self.heard:
            heard, since, has_moved = _watched[self.path] = self.heard, now, True
        silence = now - since if has_moved else max(now - since, self.age)
        if silence <= _SECONDS_TO_CONFIRM:
            return "alive"
        if now - since <= _SECONDS_TO_CONFIRM:
            return "doubtful"
        job = find_job(self) if self.job else None
        if job and job.state in ("SUSPENDED", "STOPPED"):
            _watched[self.path] = heard, now - _SECONDS_TO_CONFIRM, True  # it cannot touch its file
            return "alive"
        if job and (job.restarts > self.restarts or not job.is_in_queue or job.state == "PENDING"):
            return "dead"
        return "alive" if silence < lapse else "dead"

    def is_alive(self, lapse: float = LAPSE_SECONDS, find_job: JobFinder = ask_slurm) -> bool:
        return self.liveness(lapse, find_job) != "dead"


def _period() -> float:
    return time.monotonic() // _SECONDS_BETWEEN_QUESTIONS


# In these two, the unused arguments are there to make a cached answer expire.
@lru_cache(maxsize=1024)
def _recent_job(job_id: str, name: str, restarts: int, period: float) -> slurm.Job | None:
    return slurm.find_job(job_id, name)


@lru_cache(maxsize=8)
def _recent_clock_lead(folder: Path, period: float) -> float:
    return touch_folder(folder)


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

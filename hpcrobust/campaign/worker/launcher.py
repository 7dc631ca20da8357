"""The Dask task: hand an attempt to this worker's runner, and wait until it is over."""

import json
import subprocess
import sys
import threading
from contextlib import suppress

from hpcrobust.campaign.store.layout import Layout
from hpcrobust.cluster.environment import for_own_python

_launchers: dict[str, "Launcher"] = {}
_registry = threading.RLock()  # re-entrant, since a signal handler may call `release`


def python_command(module: str, *arguments: str) -> list[str]:
    """Run one of our modules with this Python. -P keeps the user's numpy.py or json.py out."""
    return [sys.executable, "-P", "-m", module, *arguments]


def run_attempt(folder: str, task: str) -> None:
    """The outcome goes to the campaign's folder, where it survives both ends of this call."""
    launcher_for(folder).run(task)


def launcher_for(folder: str) -> "Launcher":
    """This process's launcher for a campaign, started if need be."""
    with _registry:
        if folder not in _launchers or _launchers[folder].is_closed:
            _launchers[folder] = Launcher(Layout(folder))
        return _launchers[folder]


def release(folder: str) -> None:
    """Let a campaign's runner go. It exits once its solvers have finished."""
    with _registry:
        if launcher := _launchers.pop(folder, None):
            launcher.close()


class Launcher:
    """A runner in a session of its own, which signals to the worker's group do not reach."""

    def __init__(self, layout: Layout) -> None:
        if not layout.manifest.exists():
            raise FileNotFoundError(f"{layout.root} must be on a file system that workers share")
        layout.jobs.mkdir(exist_ok=True)
        with layout.runner_log.open("ab") as log:
            self._process = subprocess.Popen(
                python_command("hpcrobust.campaign.worker.runner", str(layout.root)),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=for_own_python(),
                start_new_session=True,
            )
        self.is_closed = False
        self._waiting: dict[str, threading.Event] = {}
        self._writing = threading.RLock()
        threading.Thread(target=self._listen, daemon=True).start()

    def run(self, task: str) -> None:
        assert self._process.stdin
        # A runner that is gone has left the offer lying, and the controller makes it again.
        with suppress(BrokenPipeError):
            with self._writing:
                if self.is_closed:
                    return
                over = self._waiting.setdefault(json.loads(task)["attempt"], threading.Event())
                self._process.stdin.write(task.encode() + b"\n")
                self._process.stdin.flush()
            over.wait()

    @property
    def is_busy(self) -> bool:
        return bool(self._waiting) and not self.is_closed

    def end_tasks(self) -> None:
        """Make every call of ``run`` return. The attempts go on."""
        for over in list(self._waiting.values()):
            over.set()

    def close(self) -> None:
        assert self._process.stdin
        with self._writing, suppress(BrokenPipeError):
            self.is_closed = True
            self.end_tasks()
            self._process.stdin.close()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as names:
            for name in names:
                if over := self._waiting.pop(name.decode().strip(), None):
                    over.set()
        self.close()
        self._process.wait()

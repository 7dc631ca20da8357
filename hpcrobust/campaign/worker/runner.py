"""Starts a worker's attempts: ``python -m hpcrobust.campaign.worker.runner DIR``.

It reads tasks as lines of JSON, forks for each, and prints each attempt's name when it is over.
Forking saves importing again for every run. When its input closes, as it does when the worker or
the controller dies, it lets the running attempts finish.
"""

import json
import os
import select
import signal
import sys
import traceback
import warnings
from contextlib import suppress
from pathlib import Path

from hpcrobust.campaign.store import causes
from hpcrobust.campaign.store.attempt import Attempt
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.worker.execution import Task, execute
from hpcrobust.cluster.environment import restore_solver_settings
from hpcrobust.study import Study


class _Runner:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._children: dict[int, Task] = {}
        self._study: Study | None = None
        self._listening = True
        # Closing the write end tells the children that the worker has gone.
        self._hangup_read, self._hangup_write = os.pipe()

    def serve(self) -> None:
        wakeup, alarm = os.pipe()
        os.set_blocking(alarm, False)
        signal.set_wakeup_fd(alarm, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.signal(signal.SIGTERM, self._terminate)
        unread = b""
        while self._listening or self._children:
            ready = select.select([wakeup, 0] if self._listening else [wakeup], [], [])[0]
            if wakeup in ready:
                os.read(wakeup, 4096)
            if 0 in ready and self._listening:
                data = os.read(0, 2**16)
                self._listening &= bool(data)
                *lines, unread = (unread + data).split(b"\n")
                for line in lines:
                    self._start(json.loads(line))
                if not data:
                    os.close(self._hangup_write)
            self._reap()

    def _terminate(self, *_: object) -> None:
        self._listening = False
        for pid in self._children:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGTERM)

    def _start(self, task: Task) -> None:
        directory = Path(task["directory"])
        study = self._study
        if not study or (study.to_dict(), study.directory) != (task["study"], directory):
            study = self._study = Study.from_dict(task["study"], directory)
            names = (name for c in study.components.values() for name in c.simulator.templates)
            copies = {name: self._layout.copy_of(name) for name in names}
            study.copies = {name: path for name, path in copies.items() if path.exists()}
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        if pid := os.fork():
            self._children[pid] = task
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
            return
        try:
            signal.set_wakeup_fd(-1)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            os.close(self._hangup_write)
            worker = select.poll()
            worker.register(self._hangup_read, select.POLLHUP)
            for stream in (0, 1):  # so that the worker sees the pipes close if the runner dies
                os.dup2(os.open(os.devnull, os.O_RDWR), stream)
            execute(self._layout, study, task, is_abandoned=lambda: bool(worker.poll(0)))
            os._exit(0)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)

    def _reap(self) -> None:
        while self._children and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            task = self._children.pop(ended[0])
            with suppress(OSError):
                if ended[1]:
                    attempt = Attempt(self._layout.attempts, task["attempt"])
                    cause = causes.cause_in_job(os.environ.get("SLURM_JOB_ID", ""))
                    lost = attempt.write_off(cause or causes.WORKER_DIED, task["worker"])
                    attempt.conclude(attempt.outcome() or lost)
            with suppress(BrokenPipeError):
                os.write(1, task["attempt"].encode() + b"\n")


def main(folder: str) -> None:
    # The only other threads are those of an idle BLAS, which the children never call.
    warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
    restore_solver_settings()
    _Runner(Layout(folder)).serve()


if __name__ == "__main__":
    main(*sys.argv[1:])

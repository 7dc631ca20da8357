"""A worker's Slurm job or step: ``python -m hpcrobust.campaign.worker.job DIR [OPTION]``."""

import os
import signal
import sys
import time
from contextlib import suppress

import psutil

from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.worker.launcher import launcher_for, release
from hpcrobust.campaign.worker.waiting import ControllerWait
from hpcrobust.cluster.contact import Contact, Greeting
from hpcrobust.cluster.environment import restore_solver_settings
from hpcrobust.cluster.shares import count_gpus

# For a step in the user's allocation, where every controller starts steps of its own.
ONE_CONTROLLER = "--one-controller"
_SECONDS_BETWEEN_TRIES = 1.0


def main(folder: str, *options: str) -> None:
    """Serve one controller after another. When none comes, leave once the solvers have finished."""
    restore_solver_settings()
    launcher_for(folder)  # first, so that the runner imports while Dask does

    def leave(status: int, end_solvers: bool = False) -> None:
        # Slurm kills whatever is left when this process ends, an outcome half written included.
        runners = psutil.Process().children()
        if end_solvers:
            for runner in runners:
                with suppress(psutil.NoSuchProcess):
                    runner.terminate()
        release(folder)
        psutil.wait_procs(runners)
        os._exit(status)

    signal.signal(signal.SIGTERM, lambda number, _: leave(128 + number, end_solvers=True))
    if problem := _serve_controllers(folder, stays=ONE_CONTROLLER not in options):
        print(f"hpcrobust: {problem}", file=sys.stderr, flush=True)
    leave(1 if problem else 0)


def _serve_controllers(folder: str, *, stays: bool) -> str:
    """Returns what went wrong, if it gave up on a controller that it could not reach."""
    from hpcrobust.cluster.worker import serve

    layout = Layout(folder)
    visits, problem, served = 0, "", None
    wait = ControllerWait(layout, has_served=False)
    while True:
        contact = Contact.read(layout.keys)
        if served and contact != served and not stays:
            return ""
        if contact:
            problem = serve(
                contact,
                Greeting.of_this_job(count_gpus(), visits).encode(),
                is_replaced=lambda ours: Contact.read(layout.keys) not in (None, ours),
                end_tasks=lambda: launcher_for(folder).end_tasks(),
            )
            if not problem:
                visits, served = visits + 1, contact
                wait = ControllerWait(layout, has_served=True)
        if not layout.manifest.exists():
            return "the campaign's folder has gone"
        if not launcher_for(folder).is_busy and wait.is_over():
            return problem if contact else ""
        time.sleep(_SECONDS_BETWEEN_TRIES)


if __name__ == "__main__":
    main(*sys.argv[1:])

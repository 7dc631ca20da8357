"""A worker's Slurm job: ``python -m hpcrobust.campaign.worker.job DIR SCHEDULER KEY``."""

import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from hpcrobust.campaign.worker.launcher import launcher_for, release
from hpcrobust.cluster.slurm import worker_name


def main(folder: str, scheduler: str, key: str) -> None:
    """Serve the controller, then keep the job alive until the solver has finished."""
    launcher_for(folder)  # first, so that the runner imports while Dask does

    def leave(status: int, end_solver: bool = False) -> None:
        # Slurm kills whatever is left when this process ends, a verdict half written included.
        runners = psutil.Process().children()
        if end_solver:
            for runner in runners:
                with suppress(psutil.NoSuchProcess):
                    runner.terminate()
        release(folder)
        psutil.wait_procs(runners)
        os._exit(status)

    signal.signal(signal.SIGTERM, lambda number, _: leave(128 + number, end_solver=True))
    from hpcrobust.cluster.worker import serve

    if problem := serve(scheduler, Path(key), worker_name(os.environ["SLURM_JOB_ID"])):
        print(f"hpcrobust: {problem}", file=sys.stderr, flush=True)
    leave(1 if problem else 0)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""The share of the time that workers are busy, with real solver processes that sleep.

It is measured from when every worker has its first run until the last run starts. With --simulated
the controller, its store, its attempt files and the optimizer are real, and a thread stands in for
Dask and the solvers, of which one machine could not hold a thousand.
"""

import argparse
import tempfile
import time
from contextlib import nullcontext

from simulated_workers import simulated_workers
from stand_ins import sleeping_study, without_fitting

from hpcrobust.campaign.starting import run_campaign
from hpcrobust.campaign.store.campaign import Campaign


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=32)
    parser.add_argument("--rounds", type=int, default=6, help="runs for each worker")
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--no-fitting", action="store_true", help="choose the runs at random")
    parser.add_argument("--simulated", action="store_true", help="start no solver processes")
    arguments = parser.parse_args()
    workers, budget = arguments.workers, arguments.workers * arguments.rounds
    study = sleeping_study(arguments.seconds, workers=workers, budget=budget)
    fitting = without_fitting() if arguments.no_fitting else nullcontext()
    simulation = simulated_workers(arguments.seconds) if arguments.simulated else nullcontext()
    with tempfile.TemporaryDirectory() as folder, fitting, simulation:
        run_campaign(study, folder, "local")
        rows = Campaign.read(folder).rows
    starts = sorted(row.started for row in rows)
    first, last = starts[workers - 1], starts[-1]
    busy = sum(max(0, min(row.ended, last) - max(row.started, first)) for row in rows)
    peak = max(sum(row.started <= moment < row.ended for row in rows) for moment in starts)
    done = sum(row.status == "done" for row in rows)
    print(f"{done} of {budget} runs done, at most {peak} at once")
    print(f"busy {busy / (workers * (last - first)):.2%} of {last - first:.0f} s")
    print(f"{first - starts[0]:.1f} s to start all; {time.process_time():.0f} s of processor time")


if __name__ == "__main__":
    main()

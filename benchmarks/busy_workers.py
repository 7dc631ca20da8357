"""The share of the time that workers are busy, with real solver processes that sleep.

It is measured from the start of the first run to that of the last. Runs of equal length are the
hardest case, since their results all come at once. With --simulated the controller, its store, its
attempt files and the optimizer are real, and a thread stands in for Dask and the solvers, of which
one machine could not hold a thousand.
"""

import argparse
import resource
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
    parser.add_argument("--spread", type=float, default=0, help="of a run's time, as a share")
    parser.add_argument("--no-fitting", action="store_true", help="choose the runs at random")
    parser.add_argument("--simulated", action="store_true", help="start no solver processes")
    arguments = parser.parse_args()
    workers, budget = arguments.workers, arguments.workers * arguments.rounds
    study = sleeping_study(arguments.seconds, arguments.spread, workers=workers, budget=budget)
    fitting = without_fitting() if arguments.no_fitting else nullcontext()
    simulation = simulated_workers(arguments.seconds) if arguments.simulated else nullcontext()
    with tempfile.TemporaryDirectory() as folder, fitting, simulation:
        run_campaign(study, folder, "local")
        rows = Campaign.read(folder).rows
    starts = sorted(row.started for row in rows)
    first, last = starts[0], starts[-1]
    busy = sum(max(0, min(row.ended, last) - max(row.started, first)) for row in rows)
    peak = max(sum(row.started <= moment < row.ended for row in rows) for moment in starts)
    rounds = [starts[n : n + workers] for n in range(0, budget, workers)]
    done = sum(row.status == "done" for row in rows)
    print(f"{done} of {budget} runs done, at most {peak} at once")
    print(f"busy {busy / (workers * (last - first)):.2%} of {last - first:.0f} s")
    print("seconds to start each round:", *(f"{each[-1] - each[0]:.1f}" for each in rounds))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    print(f"controller: {time.process_time():.0f} s of processor time, at most {memory:.0f} MiB")


if __name__ == "__main__":
    main()

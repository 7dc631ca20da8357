"""CPU time per proposal on one thread: hpcrobust's auto beside BoTorch, on the same histories.

    python benchmarks/botorch_speed.py

auto runs each problem to its budget. After half, three quarters and all of the budget, BoTorch is
given the same results and proposes once, and auto's time is the mean of its five proposals up to
there. Both times include refitting the surrogate.
"""

import argparse
import time
from statistics import geometric_mean

import numpy as np
from botorch_baseline import BoTorchOptimizer
from threadpoolctl import threadpool_limits

from hpcrobust import Optimizer, problems

GROUPS = {
    "Worst case": [f"minimax-f{number}" for number in range(8, 13)],
    "Expected value": ["expected-*"],
}
SHARES = (0.5, 0.75, 1.0)
WINDOW = 5


def timed(function):
    began = time.process_time()
    result = function()
    return result, time.process_time() - began


def seconds_per_proposal(problem, seed):
    """Ours and BoTorch's, each averaged over the history sizes."""
    study, rng = problem.study(seed=seed), np.random.default_rng(seed)
    ours, theirs = Optimizer(study), BoTorchOptimizer(study)
    sizes = {round(share * (problem.budget - 1)) for share in SHARES}
    seconds, pairs = [], []
    for done in range(problem.budget):
        (trial,), asking = timed(ours.ask)
        outputs = problem.simulate(trial, rng)
        seconds.append(asking + timed(lambda t=trial, o=outputs: ours.tell(t, o))[1])
        if done in sizes:
            pairs.append((np.mean(seconds[-WINDOW:]), timed(theirs.ask)[1]))
        theirs.tell(trial, outputs)
    return np.mean(pairs, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=2)
    seeds = range(parser.parse_args().seeds)
    for title, patterns in GROUPS.items():
        chosen, ratios = problems.select(*patterns), []
        seconds_per_proposal(chosen[0], 0)  # first calls import modules and compile kernels
        print(f"\n| {title} | auto (ms) | BoTorch (ms) | Ratio |\n|---|---:|---:|---:|")
        for problem in chosen:
            ours, theirs = np.mean([seconds_per_proposal(problem, seed) for seed in seeds], axis=0)
            ratios.append(theirs / ours)
            row = f"{problem.name} | {1000 * ours:.0f} | {1000 * theirs:.0f} | {ratios[-1]:.0f}"
            print(f"| {row} |", flush=True)
        print(f"| Geometric mean | | | {geometric_mean(ratios):.0f} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

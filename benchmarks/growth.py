"""How a proposal's time and memory grow with the stored runs, for ten variables.

python benchmarks/growth.py
"""

import resource
import time

import numpy as np

from hpcrobust import Optimizer, Study, Trial

NAMES = [f"x{i}" for i in range(5)] + [f"u{i}" for i in range(5)]
PROPOSALS = 15


def solve(inputs):
    x, u = np.split(np.array([inputs[name] for name in NAMES]), 2)
    return {"f": np.sum(np.cosh(x - 0.2) + np.sin(2 * u + np.roll(x, 1)) / 3)}


def seconds_per_proposal(stored):
    """CPU time of the first proposal, which fits from nothing, and the mean of the next ones."""
    box = [-1, 1]
    tables = {"design": dict.fromkeys(NAMES[:5], box), "uncertain": dict.fromkeys(NAMES[5:], box)}
    tables |= {"simulator": {"outputs": ["f"]}, "objective": {"minimize": "f"}}
    optimizer = Optimizer(Study.from_dict(tables))
    for row in np.random.default_rng(0).uniform(*box, (stored, len(NAMES))):
        trial = Trial(optimizer.next_id, "simulator", dict(zip(NAMES, row, strict=True)))
        optimizer.restore(trial)
        optimizer.tell(trial, solve(trial.inputs))
    times = []
    for _ in range(1 + PROPOSALS):
        began = time.process_time()
        (trial,) = optimizer.ask()
        times.append(time.process_time() - began)
        optimizer.tell(trial, solve(trial.inputs))
    return times[0], np.mean(times[1:])


def main():
    seconds_per_proposal(30)  # loads what loads on first use
    print("| Stored runs | First proposal | Later ones | Against 300 | Peak memory |")
    print("|---:|---:|---:|---:|---:|")
    base = None
    for stored in (300, 3000, 10_000):
        first, later = seconds_per_proposal(stored)
        base = base or later
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"| {stored:,} | {first:.1f} s | {later:.2f} s | {later / base:.1f}× | {peak:.0f} MiB |"
        )


if __name__ == "__main__":
    main()

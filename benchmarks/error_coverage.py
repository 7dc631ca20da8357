"""How often a recommendation's value lies within two of its standard errors of the truth.

python benchmarks/error_coverage.py [PROBLEM ...] [--seeds 3]
"""

import argparse
from collections import defaultdict

import numpy as np

from hpcrobust import Optimizer, problems

SHARES = (0.25, 0.5, 1.0)
LARGEST_BUDGET = 140


def misses(problem, seed):
    """The true error, in stated standard errors, at each share of the budget."""
    optimizer, rng = Optimizer(problem.study(seed=seed)), np.random.default_rng(seed)
    marks = {round(share * problem.budget): share for share in SHARES}
    for done in range(1, problem.budget + 1):
        (trial,) = optimizer.ask()
        optimizer.tell(trial, problem.simulate(trial, rng))
        if done in marks and (best := optimizer.recommend()):
            yield marks[done], abs(best.value - problem.true_value(best.design)) / best.error


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("patterns", nargs="*", default=["*"], help="problem names")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    found = defaultdict(list)
    for problem in problems.select(*options.patterns):
        for seed in range(options.seeds if problem.budget <= LARGEST_BUDGET else 0):
            for share, miss in misses(problem, seed):
                found[share].append(miss)
    print("| Share of the budget | Results | Within 1 error | Within 2 | Within 4 |")
    print("|---|---:|---:|---:|---:|")
    rows = {f"{share:.0%}": found[share] for share in SHARES}
    for name, row in (rows | {"All": np.concatenate(list(rows.values()))}).items():
        rates = " | ".join(f"{np.mean(np.array(row) <= width):.0%}" for width in (1, 2, 4))
        print(f"| {name} | {len(row)} | {rates} |")


if __name__ == "__main__":
    main()

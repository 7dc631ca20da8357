"""What a second objective costs in time, and how much of the exact front a campaign finds.

python benchmarks/fronts.py [--seeds 3] [--only small]
"""

import argparse
import time

import numpy as np
from size import seconds_of_proposals

from hpcrobust import Optimizer, Study

ERROR = 0.02
# The number of variables, the measure and the runs.
CASES = {
    "small": (3, {}, 50),
    "quantile": (3, {"measure": "quantile", "probability": 0.9}, 50),
    "large": (12, {}, 200),
}
# Values beyond these add nothing to the hypervolume.
REFERENCE = np.array([1.0, 1.0])


def wells(x):
    """Fonseca and Fleming's problem, whose front is concave. x is (..., variables)."""
    centre = 1 / np.sqrt(x.shape[-1])
    return np.stack([1 - np.exp(-np.square(x - c).sum(-1)) for c in (centre, -centre)], axis=-1)


def worst_cases(designs):
    """Each well is worst in the corner that is farthest from its centre."""
    centre = 1 / np.sqrt(designs.shape[-1])
    farthest = (np.abs(designs - c) + ERROR for c in (centre, -centre))
    return np.stack([1 - np.exp(-np.square(gaps).sum(-1)) for gaps in farthest], axis=-1)


def hypervolume(costs):
    gains = (REFERENCE - costs[np.argsort(costs[:, 0])]).clip(0)
    return gains[:, 0] @ np.diff(np.maximum.accumulate(gains[:, 1]), prepend=0)


def campaign(size, measure, runs, minimize, seed):
    """The optimizer at the end, and the mean seconds of the later half of its proposals."""
    reach = 2 / np.sqrt(size)
    # Off centre, so that the middle of the ranges is not on the front.
    ranges = [[-reach * (1 + i % 2 / 2), reach * (1.5 - i % 2 / 2)] for i in range(size)]
    tables = {
        "design": {f"x{i}": {"range": r, "tolerance": ERROR} for i, r in enumerate(ranges)},
        "simulator": {"outputs": ["a", "b"]},
        "objective": {"minimize": minimize, **measure},
        "run": {"seed": seed},
    }
    optimizer = Optimizer(Study.from_dict(tables))

    def solve(inputs):
        return dict(zip("ab", wells(np.array([*inputs.values()])), strict=True))

    return optimizer, np.mean(seconds_of_proposals(optimizer, solve, runs)[runs // 2 :])


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", choices=CASES)
    options = parser.parse_args()
    print("| Study | Runs | One objective | Two | Ratio | The front takes | Hypervolume |")
    print("|---|---:|---:|---:|---:|---:|---:|")
    for name in [options.only] if options.only else CASES:
        size, measure, runs = case = CASES[name]
        line = np.linspace(-1, 1, 2001)[:, None] * np.ones(size) / np.sqrt(size)
        rows = []
        for seed in range(options.seeds):
            one, (optimizer, two) = campaign(*case, "a", seed)[1], campaign(*case, ["a", "b"], seed)
            began = time.process_time()
            designs = np.array([[*each.design.values()] for each in optimizer.recommend().front])
            share = hypervolume(worst_cases(designs)) / hypervolume(worst_cases(line))
            rows.append([one, two, time.process_time() - began, share])
        one, two, answer, share = np.mean(rows, axis=0)
        cells = [f"{one:.3f} s", f"{two:.3f} s", f"{two / one:.1f}×", f"{answer:.0f} s"]
        cells.append("" if measure else f"{share:.1%}")
        print(f"| {name}, {size} variables | {runs} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

"""Stated failure probabilities against the truth, and what a rare failure costs in time.

    python benchmarks/probabilities.py [--seeds 1] [--first-seed 0]

Each problem is solved for 1e-2, 1e-4 and 1e-6, with all its limits at once. The truth is a closed
form, or plain Monte Carlo on the solver with about 200 failures or more, which adds two of its own
standard errors to the range. The first table is after the whole budget. Coverage also counts the
answers at half of it, for the problems that have a closed form.
"""

import argparse
import math
from dataclasses import replace

import numpy as np
from reliability_problems import PUBLISHED, ReliabilityProblem, distribution, spread
from scipy import stats

from hpcrobust import Optimizer

LEVELS = (1e-2, 1e-4, 1e-6)
FEWEST_BUILDS, FAILURES = 10**7, 200
FLOOD, FIBRE = spread("gumbel", 100, 20), spread("weibull", 500, 50)
OFFSET = spread("normal", 0, 1)

PROBLEMS = [
    ReliabilityProblem(
        "gumbel-dike",
        16,
        {"design": {"height": {"range": [2, 12]}}, "uncertain": {"flow": FLOOD}},
        lambda height, flow: {"freeboard": height - 0.25 * flow**0.6},
        "height",
        closed_form=lambda height: distribution(*FLOOD.values()).sf((4 * height) ** (1 / 0.6)),
    ),
    ReliabilityProblem(
        "weibull-fibre",
        16,
        {"design": {"area": {"range": [1, 10]}}, "uncertain": {"strength": FIBRE}},
        lambda area, strength: {"reserve": np.tanh(area * strength / 1000 - 1)},
        "area",
        closed_form=lambda area: distribution(*FIBRE.values()).cdf(1000 / area),
    ),
    # It fails in every direction, so there is no likeliest failure.
    ReliabilityProblem(
        "pin-in-hole",
        30,
        {"design": {"radius": {"range": [1, 8]}}, "uncertain": dict.fromkeys("xyz", OFFSET)},
        lambda radius, x, y, z: {"room": radius**2 - x**2 - y**2 - z**2},
        "radius",
        closed_form=lambda radius: stats.chi2(3).sf(radius**2),
    ),
    *(each for each in PUBLISHED if each.name in ("column", "youn-choi", "short-column")),
]


def compare(problem, optimizer):
    """Whether the stated range holds the true share of failures, and both as text."""
    best = optimizer.recommend()
    stated, (most, least) = best.reliability.probability, best.reliability.probability_range
    if problem.closed_form:
        truth, error = problem.closed_form(**best.design), 0.0
    else:
        builds = max(FEWEST_BUILDS, round(FAILURES / problem.allowed))
        truth = problem.failures(best.design, builds)[1]
        error = 2 * math.sqrt(truth / builds)
    share, low, high = ((1 - each) / problem.allowed for each in (stated, least, most))
    text = f"{share:.3f} ({low:.3f} to {high:.3f}) | {truth / problem.allowed:.3f}"
    text += f" ± {error / problem.allowed:.3f}" * bool(error)
    return 1 - least - error <= truth <= 1 - most + error, text


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    covered, ratios = [], {}
    print("| Problem | Allowed | Stated, over allowed | True | Covered |\n|---|---:|---:|---:|---|")
    for base in PROBLEMS:
        times = {level: [] for level in LEVELS}
        for level in LEVELS:
            problem, half = replace(base, allowed=level), base.budget // 2
            for seed in range(options.first_seed, options.first_seed + options.seeds):
                optimizer = Optimizer(problem.study(seed, jointly=True))
                times[level] += problem.spend(optimizer, half)
                if problem.closed_form:
                    covered.append(compare(problem, optimizer)[0])
                times[level] += problem.spend(optimizer, problem.budget - half)
                holds, text = compare(problem, optimizer)
                covered.append(holds)
                print(f"| {base.name} | {level:.0e} | {text} | {holds} |", flush=True)
        ratios[base.name] = np.mean(times[1e-2]), np.mean(times[1e-6])
    print(f"\nThe range holds the truth in {sum(covered)} of {len(covered)} answers.\n")
    print("| Problem | Proposal at 1e-2 | At 1e-6 | Ratio |\n|---|---:|---:|---:|")
    for name, (common, rare) in ratios.items():
        print(f"| {name} | {common:.2f} s | {rare:.2f} s | {rare / common:.1f} |")


if __name__ == "__main__":
    main()

"""What each heuristic is worth: switch it off, on the generated problems that it can bear on.

    python benchmarks/ablation.py [PATTERN] [--problems 16] [--first-seed 1000]

A problem's score is the logarithm of its gap to the best value, held between 0.1% and 1000%, and
averaged over half the budget and all of it. The table gives the factor by which the gap grows
without each heuristic, with the interval of one standard error over the problems.
"""

import argparse
import fnmatch
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import fields, replace
from functools import cache
from itertools import count, islice

import numpy as np
from generated import generate, in_rounds

from hpcrobust.optimize.options import Options

WIDE, ROUNDS = 32, 6


def is_small(problem):
    return problem.size <= 3


def is_middling(problem):
    return 4 <= problem.size <= 8


def has_arrays(problem):
    return problem.kind in ("spectrum", "sizing") and is_middling(problem)


def is_quadratic(problem):
    return problem.kind == "bowl" and not problem.bending and problem.size >= 5


def is_rough(problem):
    return problem.is_folded or (problem.pitch and is_small(problem))


# By name: the options without it, the problems that it can bear on, and the runs in a round.
HEURISTICS = {
    "polynomial trend": ({"trend_terms": 0}, is_quadratic, 1),
    "sparse trend": ({"sparse_trend": False}, is_quadratic, 1),
    "tilted amplitude": ({"tilt": False}, is_middling, 1),
    "learned metric": ({"metric_rank": 0}, is_middling, 1),
    "warped outputs": ({"warps": ("plain",)}, is_middling, 1),
    "inputs in logarithms": ({"log_inputs": False}, lambda p: p.kind == "sizing", 1),
    "rough kernels": ({"kernels": ("gaussian",)}, is_rough, 1),
    "kernels for parts of an array": ({"groups": 1}, has_arrays, 1),
    "mesh": ({"mesh": False}, lambda p: p.pitch and p.size <= 6, 1),
    "local search": ({"predictable": np.inf}, is_middling, 1),
    "global search": ({"global_inputs": (0, 10), "predictable": 0}, is_small, 1),
    "narrow initial design": ({"narrowing": 0}, is_middling, 1),
    "rough turns": ({"rough_every": 0}, lambda p: is_small(p) and p.valleys > 1, 1),
    "knowledge gradient": (
        {"knowledge_gradient": False},
        lambda p: p.measure == "expected" and p.kind != "sizing" and is_small(p) and not p.limits,
        1,
    ),
    "adapted radius": ({"radius_rates": (1.0, 1.0)}, is_middling, 1),
    "optimistic steps": ({"optimism": 0.0}, is_middling, 1),
    "Thompson sampling": ({"wide": np.inf}, is_middling, WIDE),
    "several valleys": ({"valleys": 1}, lambda p: is_middling(p) and p.valleys > 1, WIDE),
}


def options_with(changes):
    own = {field.name for field in fields(Options)}
    model = {name: value for name, value in changes.items() if name not in own}
    outer = {name: value for name, value in changes.items() if name in own}
    return Options(replace(Options().model, **model), **outer)


def score(seed, changes, workers):
    """The mean log gap, and the seconds for a run."""
    problem, began = generate(seed), time.process_time()
    rounds = problem.budget if workers == 1 else ROUNDS
    told = in_rounds(problem.tables(seed=seed), problem.simulate, workers, options_with(changes))
    answers = [
        o.recommend() for i, o in enumerate(islice(told, rounds), 1) if i % (rounds // 2) == 0
    ]
    seconds = (time.process_time() - began) / (rounds * workers)
    gaps = [problem.gap(best.design) if best else np.inf for best in answers]
    return np.log(np.clip(gaps, 1e-3, 10)).mean(), seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pattern", nargs="*", default=["*"])
    parser.add_argument("--problems", type=int, default=16)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--processes", type=int)
    arguments = parser.parse_args()
    print("| Without | The gap grows by | One standard error | Time |\n|---|---:|---:|---:|")
    with ProcessPoolExecutor(arguments.processes) as pool:
        with_all = cache(lambda seed, workers: pool.submit(score, seed, {}, workers))
        for name, (changes, suits, workers) in HEURISTICS.items():
            if not any(fnmatch.fnmatch(name, pattern) for pattern in arguments.pattern):
                continue
            suited = (seed for seed in count(arguments.first_seed) if suits(generate(seed)))
            seeds = list(islice(suited, arguments.problems))
            pairs = [(pool.submit(score, s, changes, workers), with_all(s, workers)) for s in seeds]
            without, usual = np.array([[each.result() for each in pair] for pair in pairs]).T[0]
            seconds = np.array([[each.result()[1] for each in pair] for pair in pairs]).sum(0)
            mean, error = (
                np.mean(without - usual),
                np.std(without - usual, ddof=1) / len(seeds) ** 0.5,
            )
            low, high = np.exp([mean - error, mean + error])
            cells = f"{np.exp(mean):.2f}× | {low:.2f} to {high:.2f} | {np.divide(*seconds):.2f}×"
            print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()

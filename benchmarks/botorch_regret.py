"""Mean true regret of hpcrobust's methods and of BoTorch on the expected-value problems.

    python benchmarks/botorch_regret.py --seeds 20 --botorch-seeds 5 --log botorch.jsonl

BoTorch takes some ten minutes a seed, so --log keeps its finished runs for the next time.
hpcrobust's methods always run afresh.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from hpcrobust import Optimizer, problems


def spend_budget(optimizer, problem, seed):
    rng = np.random.default_rng(seed)
    for _ in range(problem.budget):
        (trial,) = optimizer.ask()
        optimizer.tell(trial, problem.simulate(trial, rng))
    return optimizer


def run_ours(problem, seed, method):
    optimizer = Optimizer(problem.study(seed=seed, method=method))
    return problem.regret(spend_budget(optimizer, problem, seed).recommend().design)


def run_botorch(problem, seed):
    from botorch_baseline import BoTorchOptimizer

    began = time.process_time()
    design = spend_budget(BoTorchOptimizer(problem.study(seed=seed)), problem, seed).best_design()
    seconds = time.process_time() - began
    run = {"problem": problem.name, "seed": seed, "design": design, "cpu_seconds": seconds}
    return {**run, "regret": problem.regret(design)}


def botorch_regrets(chosen, seeds, log):
    lines = log.read_text().splitlines() if log and log.exists() else []
    runs = {(run["problem"], run["seed"]): run for run in map(json.loads, lines)}
    # Seeds are the outer loop, so that a run cut short still covers every problem.
    for seed in range(seeds):
        for problem in chosen:
            if (problem.name, seed) not in runs:
                run = runs[problem.name, seed] = run_botorch(problem, seed)
                if log:
                    with log.open("a") as file:
                        print(json.dumps(run), file=file)
    return {p.name: [runs[p.name, seed]["regret"] for seed in range(seeds)] for p in chosen}


def mean_and_error(regrets):
    error = np.std(regrets, ddof=1) / np.sqrt(len(regrets)) if len(regrets) > 1 else np.nan
    return f"{np.mean(regrets):.1e} ± {error:.0e}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("patterns", nargs="*", default=["expected-*"], help="problem names")
    parser.add_argument("--methods", nargs="+", default=["auto", "lhs", "dra", "botorch"])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--botorch-seeds", type=int, help="default: as --seeds")
    parser.add_argument("--log", type=Path, help="JSON lines of BoTorch's finished runs")
    options = parser.parse_args()
    chosen = problems.select(*options.patterns)

    regrets = {}
    if "botorch" in options.methods:
        seeds = options.botorch_seeds or options.seeds
        regrets["botorch"] = botorch_regrets(chosen, seeds, options.log)
    print("Mean regret ± its standard error\n")
    print(f"| Problem | Runs | {' | '.join(options.methods)} |")
    print("|---|---:|" + "---:|" * len(options.methods))
    for problem in chosen:
        for method in set(options.methods) - {"botorch"}:
            found = [run_ours(problem, seed, method) for seed in range(options.seeds)]
            regrets.setdefault(method, {})[problem.name] = found
        cells = [mean_and_error(regrets[method][problem.name]) for method in options.methods]
        print(f"| {problem.name} | {problem.budget} | {' | '.join(cells)} |", flush=True)
    first, *others = options.methods
    for other in others:
        wins = sum(
            np.mean(regrets[first][p.name]) <= np.mean(regrets[other][p.name]) for p in chosen
        )
        print(f"\n{first} is at or below {other} on {wins} of {len(chosen)}", end="")
    print()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

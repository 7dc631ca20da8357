"""What a coarse level or gradients save on the real-size problems, and what a proposal then costs.

python benchmarks/aids.py real-ladder --seeds 5 [--aids none coarse useless gradients]

The coarse level costs 0.05, and gets each input 1% wrong and the outputs 3%. The useless one
mirrors the design in its ranges. Gradients are central differences. Times are processor times.
"""

import argparse
import time
from statistics import median

import numpy as np

from hpcrobust import Optimizer, Trial, problems

# The share of a problem's budget that each aid gets.
SHARES = {"none": 1.0, "coarse": 0.4, "useless": 1.25, "gradients": 0.25}
COSTS = {"coarse": 0.05, "fine": 1.0}


def simulate(problem, study, inputs, aid):
    def solve(changes):
        outputs = problem.simulate(Trial(0, "simulator", inputs | changes))
        return {name: np.array(value) for name, value in outputs.items()}

    names = study.components["simulator"].inputs
    if inputs.get("mesh") == "coarse":
        seen = {x: inputs[x] * (1.01 if i % 3 else 0.99) for i, x in enumerate(names)}
        if aid == "useless":
            seen = {x: sum(v.range) - np.clip(inputs[x], *v.range) for x, v in study.design.items()}
        return {name: 1.03 * value for name, value in solve(seen).items()}
    outputs = solve({})
    gradients = {output: {} for output in outputs}
    for name in names if aid == "gradients" else ():
        step = 1e-6 * max(abs(inputs[name]), 0.1)
        ahead, behind = (solve({name: inputs[name] + side * step}) for side in (1, -1))
        for output, slopes in gradients.items():
            slopes[name] = (ahead[output] - behind[output]) / (2 * step)
    return outputs | {"gradients": gradients}


def run_once(problem, aid, seed):
    """The regret, and the seconds for a proposal."""
    fidelity = {"input": "mesh", "levels": [*COSTS], "costs": [*COSTS.values()]}
    keys = {"none": {}, "gradients": {"gradients": True}}.get(aid, {"fidelity": fidelity})
    study = problem.study(seed=seed).updated("simulator", **keys)
    optimizer, left, seconds = Optimizer(study), round(SHARES[aid] * problem.budget), 0.0
    while True:
        began = time.process_time()
        trials = optimizer.ask(most_cost=left)
        seconds += time.process_time() - began
        if not trials:
            return problem.regret(optimizer.recommend().design), seconds / optimizer.next_id
        optimizer.tell(trials[0], simulate(problem, study, trials[0].inputs, aid))
        left -= COSTS[trials[0].inputs.get("mesh", "fine")]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="+")
    parser.add_argument("--aids", nargs="+", choices=SHARES, default=[*SHARES])
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    print(f"{'problem':16}{'aid':11}{'gap':>7}{'success':>9}  time for a proposal, to the first")
    for problem in map(problems.get, options.problems):
        first = None
        for aid in options.aids:
            runs = [run_once(problem, aid, seed) for seed in range(options.seeds)]
            regrets, seconds = np.transpose(runs)
            first = first or median(seconds)
            gap, success = median(regrets) / problem.optimum, np.mean(regrets <= problem.target)
            ratio = median(seconds) / first
            print(f"{problem.name:16}{aid:11}{gap:7.1%}{success:9.0%}{ratio:7.1f}", flush=True)


if __name__ == "__main__":
    main()

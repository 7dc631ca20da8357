"""How a proposal's time and memory grow with the elements, the variables and the stored runs.

python benchmarks/size.py
"""

import resource
import time

import numpy as np

from hpcrobust import Optimizer, Study, Trial


def make_optimizer(variables, elements, objective="max(r)", plain=False):
    names = [f"r{i}" for i in range(elements)]
    design = {f"x{i}": {"range": [-1, 1], "tolerance": 0.02} for i in range(variables)}
    goal = {"minimize": f"max({', '.join(names)})" if plain else objective}
    simulator = {"outputs": names if plain else {"r": {"size": elements}}}
    waves = np.cos(np.outer(np.linspace(0, 3, elements), np.arange(variables)))

    def solve(inputs):
        r = 1 + np.sin(waves @ (np.array(list(inputs.values())) - 0.3) / variables**0.5) ** 2
        return dict(zip(names, r, strict=True)) if plain else {"r": r}

    study = Study.from_dict({"design": design, "simulator": simulator, "objective": goal})
    return Optimizer(study), solve


def seconds_of_proposals(optimizer, solve, count):
    times = []
    for _ in range(count):
        began = time.process_time()
        (trial,) = optimizer.ask()
        times.append(time.process_time() - began)
        optimizer.tell(trial, solve(trial.inputs))
    return times


def main():
    print("| Ten variables, 60 runs | Proposal | Against 30 elements |\n|---|---:|---:|")
    bases = {}
    for label, elements, objective, plain in [
        ("30 elements under `max`", 30, "max(r)", False),
        ("1,000 elements under `max`", 1000, "max(r)", False),
        ("200 plain outputs under `max`", 200, "max(r)", True),
        ("30 elements under `rms`", 30, "rms(r)", False),
        ("1,000 elements under `rms`", 1000, "rms(r)", False),
    ]:
        times = seconds_of_proposals(*make_optimizer(10, elements, objective, plain), 60)
        seconds = np.mean(times[14:])
        ratio = seconds / bases.setdefault(objective, seconds)
        print(f"| {label} | {seconds:.2f} s | {ratio:.1f}× |", flush=True)

    first = seconds_of_proposals(*make_optimizer(50, 30), 54)[-1]
    print(f"\nThe first adaptive proposal with 50 variables: {first:.1f} s")

    optimizer, solve = make_optimizer(10, 1000)
    for row in np.random.default_rng(0).uniform(-1, 1, (2000, 10)):
        inputs = dict(zip(optimizer.study.design, row, strict=True))
        optimizer.restore(trial := Trial(optimizer.next_id, "simulator", inputs))
        optimizer.tell(trial, solve(inputs))
    first, *later = seconds_of_proposals(optimizer, solve, 9)
    optimizer.recommend()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"2,000 runs of 1,000 elements: {first:.1f} s, then {np.mean(later):.2f} s; {peak:.0f} MiB"
    )


if __name__ == "__main__":
    main()

"""What choices cost in time, and what a search among catalogue parts gains over rounding.

python benchmarks/choices.py time
python benchmarks/choices.py filter [--seeds 3]      (needs ngspice)
"""

import argparse
import itertools
import tempfile
from pathlib import Path

import numpy as np
from size import seconds_of_proposals

from hpcrobust import Optimizer, Study
from hpcrobust.simulators import evaluate
from hpcrobust.templates import write_template

LETTERS = "abcde"
RUNS, TIMED = 60, 30


def time_proposals(is_text, seed):
    """Mean seconds of the last proposals. The solver is the same, with a number for each text."""
    numbers = dict(zip(LETTERS, (0.5, 0.0, 1.0, 0.25, 0.75), strict=True))
    variable = {"choices": list(LETTERS)} if is_text else [0, 1]
    tables = {
        "design": {f"x{i}": variable for i in range(5)},
        "uncertain": {"u": [-1, 1]},
        "simulator": {"outputs": ["f"]},
        "objective": {"minimize": "f"},
        "run": {"seed": seed},
    }

    def solve(inputs):
        *x, u = (numbers.get(value, value) for value in inputs.values())
        x = np.array(x) - np.linspace(0.1, 0.9, 5)
        return {"f": float(x @ x + 0.3 * np.sin(3 * x[0] + 2 * x[1] * x[2]) + 0.2 * u * x[3])}

    return np.mean(seconds_of_proposals(Optimizer(Study.from_dict(tables)), solve, RUNS)[-TIMED:])


def compare_times(seeds):
    numbers, texts = np.mean([[time_proposals(t, s) for t in (False, True)] for s in seeds], axis=0)
    print(f"Five continuous variables: {numbers:.3f} s. Five texts of five choices: {texts:.3f} s.")
    print(f"Ratio: {texts / numbers:.2f}")


def compare_filters(seeds, folder):
    write_template("ngspice-parts", folder)
    parts = Study.from_file(folder / "study.toml")

    def solve(inputs):
        return evaluate(parts, "simulator", inputs, folder / "run", 0).outputs

    def design_of(tables, seed):
        optimizer = Optimizer(Study.from_dict(tables | {"run": {"seed": seed}}, folder))
        seconds_of_proposals(optimizer, solve, parts.run.budget)
        return optimizer.recommend().design

    def measure(design):
        """The worst of all corners of the tolerances, at each named corner."""
        ends = [[x + side * parts.design[name].tolerance.at(x) for side in (-1, 1)]
                for name, x in design.items()]  # fmt: skip
        builds = itertools.product(*ends, parts.uncertain["corner"].choices)
        inputs = (dict(zip(parts.variables, build, strict=True)) for build in builds)
        return max(float(parts.objective.formula(solve(each))) for each in inputs)

    relaxed = parts.to_dict()
    for variable in relaxed["design"].values():
        del variable["series"]
        variable["scale"] = "log"
    print("| Seed | Continuous optimum | The same, rounded | Searched in the series |")
    print("|---|---:|---:|---:|")
    for seed in seeds:
        continuous = design_of(relaxed, seed)
        rounded = {name: parts.design[name].nearest(x) for name, x in continuous.items()}
        designs = continuous, rounded, design_of(parts.to_dict(), seed)
        print(f"| {seed} |", *(f"{measure(each):.3f} dB |" for each in designs), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("what", choices=["time", "filter"])
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    if options.what == "time":
        compare_times(range(options.seeds))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            compare_filters(range(options.seeds), Path(scratch))

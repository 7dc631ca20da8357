"""The time of a proposal with one tuned variable, against the same study without tuning.

    python benchmarks/tuning.py [PATTERN] [--seeds 5]

Without tuning, the variable is a design variable, so both studies give the solver the same inputs.
Each runs its own campaign, and the times are means over the proposals after the initial design.
"""

import argparse
import fnmatch
import time

import numpy as np

from hpcrobust import Optimizer, Study

RUNS = 30


def exchangers(flow, duty, spare):
    """The heat exchanger network of Grossmann and Floudas, whose worst flow is inside its range."""
    cooled, heated = (duty + 10) / flow, (duty + 250) / flow
    return {"a": cooled - duty / 2 - 25, "b": cooled - 190, "c": heated - 270, "d": 260 - heated}


def resonator(offset, width, error, heater):
    detuning = offset + error + heater
    return {"loss": 10 * np.log10(1 + (detuning / width) ** 2) + width, "detuning": detuning}


def resonator_study(error, **objective):
    return {
        "design": {"offset": [-3, 3], "width": [0.5, 3]},
        "uncertain": {"error": error},
        "tuned": {"heater": [0, 3]},
        "simulator": {"outputs": ["loss", "detuning"]},
        "objective": objective,
    }


NORMAL = {"mean": 0, "sd": 0.8}
STUDIES = {
    "exchangers": (
        {
            "design": {"spare": [0, 1]},
            "uncertain": {"flow": [1, 1.8]},
            "tuned": {"duty": [0, 300]},
            "simulator": {"outputs": list("abcd")},
            "objective": {"minimize": "max(a, b, c, d) + spare"},
        },
        exchangers,
    ),
    "worst-case": (resonator_study([-2, 2], minimize="loss + 0.3 * heater"), resonator),
    "mean": (
        resonator_study(NORMAL, minimize="loss + 0.3 * heater", measure="expected"),
        resonator,
    ),
    "yield": (resonator_study(NORMAL, measure="yield", constraints=["loss <= 2"]), resonator),
    "constrained": (
        resonator_study([-1, 1], minimize="heater + width", constraints=["loss <= 3"]),
        resonator,
    ),
}


def proposal_time(tables, solver, seed):
    optimizer, times = Optimizer(Study.from_dict(tables | {"run": {"seed": seed}})), []
    for _ in range(RUNS):
        start = time.process_time()
        (trial,) = optimizer.ask()
        times.append(time.process_time() - start)
        optimizer.tell(trial, solver(**trial.inputs))
    # The first adaptive proposal is left out too, since it imports what fitting needs.
    return np.mean(times[len(trial.inputs) + 4 :])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pattern", nargs="?", default="*")
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    print("| Study | Without | Tuned | Ratio | In the worst seed |\n|---|---:|---:|---:|---:|")
    for name, (tables, solver) in STUDIES.items():
        if fnmatch.fnmatch(name, options.pattern):
            fixed = tables | {"design": tables["design"] | tables["tuned"], "tuned": {}}
            seeds = range(options.seeds)
            times = np.array(
                [[proposal_time(t, solver, s) for t in (fixed, tables)] for s in seeds]
            )
            (without, tuned), worst = times.mean(0), (times[:, 1] / times[:, 0]).max()
            cells = f"{without:.3f} s | {tuned:.3f} s | {tuned / without:.1f}× | {worst:.1f}×"
            print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()

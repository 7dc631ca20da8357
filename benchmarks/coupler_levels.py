"""The coupler on the real mode solver: with a coarse level beside the fine one, and without.

python benchmarks/coupler_levels.py [SEED]

The solver runs as a command, so its processor time includes starting Python.
"""

import resource
import sys
import tempfile
from collections import Counter
from pathlib import Path

from hpcrobust import Optimizer, Study
from hpcrobust.simulators import evaluate

EXAMPLES = Path(__file__).parents[1] / "examples"


def solver_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def solve(study, folder):
    """The recommendation, and the number and seconds of the runs on each mesh."""
    optimizer, runs, times = Optimizer(study), Counter(), {0.5: [], 2: []}
    fidelity, left = study.components["simulator"].simulator.fidelity, study.run.budget
    while trials := optimizer.ask(most_cost=left):
        (trial,), before = trials, solver_seconds()
        outputs = evaluate(study, trial.component, trial.inputs, folder, trial.id).outputs
        times[trial.inputs["mesh"]].append(seconds := solver_seconds() - before)
        optimizer.tell(trial, outputs or None, seconds=seconds)
        runs[trial.inputs["mesh"]] += 1
        cost = fidelity and fidelity.relative_costs(times.values())[0]
        left = study.run.budget - runs[2] - runs[0.5] * (cost or 1)
    return optimizer.recommend(), dict(runs), sum(map(sum, times.values()))


def main(seed=0):
    two = Study.from_file(EXAMPLES / "coupler-mesh/study.toml")
    one = Study.from_file(EXAMPLES / "coupler/study.toml").updated("constants", mesh=2)
    totals = []
    with tempfile.TemporaryDirectory() as folder:
        for name, study in (("two levels", two), ("one level", one)):
            best, runs, seconds = solve(study.updated("run", seed=int(seed)), Path(folder))
            design = ", ".join(f"{key} {value:.5g}" for key, value in best.design.items())
            print(f"{name}: {best.value:.6f} ± {2 * best.error:.2g} at {design}")
            print(f"  runs by mesh {runs}, {seconds:.0f} s in the solver", flush=True)
            totals.append(seconds)
    print(f"Two levels took {totals[0] / totals[1]:.2f} of the solver time of one.")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""What one would do without hpcrobust: scipy's COBYQA on the solver, with the same budget.

    python benchmarks/real_baselines.py [PATTERN]

COBYQA starts in the middle of the ranges, and minimises the worst cost over a few builds of each
design under each element's worst violation. The builds are the nominal one, or 2, 4 or 8 corners
of an orthogonal array: all corners would take the budget for one design. It prints how far each
result's true worst case lies above the best known.
"""

import math
import sys

import numpy as np
from scipy.linalg import hadamard
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from hpcrobust import Trial, problems

# A constraint counts as met within this share of its limit, which is the last number in it.
SLACK = 1e-3


def builds(sources, count):
    if count == 1:
        return np.zeros((1, sources))
    columns = hadamard(count // 2)[:, np.arange(sources) % (count // 2)]
    return np.unique(np.concatenate([columns, -columns]), axis=0).astype(float)


def cobyqa(problem, count):
    study, seen = problem.exact.study, {}
    low, high = np.array([variable.range for variable in study.design.values()]).T
    scenarios = builds(problem.exact.dimension, count)
    formulas = [study.objective.formula, *(c.violation for c in study.objective.constraints)]

    def named(point):
        return dict(zip(study.design, low + (high - low) * point.clip(0, 1), strict=True))

    def worst(point):
        if (key := point.tobytes()) not in seen:
            rows = []
            for scenario in scenarios:
                built = problem.exact.as_built(named(point), scenario[None])
                inputs = {name: np.ravel(value)[0] for name, value in built.items()}
                outputs = problem.simulate(Trial(0, "simulator", inputs))
                rows.append(np.hstack([formula(inputs | outputs) for formula in formulas]))
            seen[key] = np.max(rows, axis=0)
        return seen[key]

    limits = NonlinearConstraint(lambda point: worst(point)[1:], -np.inf, 0)
    point = minimize(
        lambda point: worst(point)[0],
        np.full(len(low), 0.5),
        method="COBYQA",
        bounds=Bounds(np.zeros(len(low)), np.ones(len(low))),
        constraints=[limits] * (len(formulas) > 1),
        options={"maxfev": problem.budget // len(scenarios), "initial_tr_radius": 0.25},
    ).x
    return named(point)


def gap(problem, design):
    limits = [float(c.require.split()[-1]) for c in problem.study().objective.constraints]
    broken = (np.array(problem.violations(design)) > SLACK * np.abs(limits)).any()
    return math.inf if broken else problem.true_value(design) / problem.optimum - 1


def main():
    print("| Problem | Nominal | 2 corners | 4 corners | 8 corners |\n|---|---:|---:|---:|---:|")
    for problem in problems.select(*sys.argv[1:] or ["real-*"]):
        gaps = [gap(problem, cobyqa(problem, count)) for count in (1, 2, 4, 8)]
        cells = ["infeasible" if math.isinf(each) else f"{each:.1%}" for each in gaps]
        print(f"| {problem.name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

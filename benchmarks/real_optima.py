"""The best known design of each real-* problem, by relaxation on its model from many starts.

python benchmarks/real_optima.py [PATTERN] [--starts N]
"""

import argparse

import numpy as np
from scipy.optimize import minimize

from hpcrobust import problems

ROUNDS = 10
# Keeps the design feasible after it is rounded for the catalogue.
CLEARANCE = 1e-5


def descend(problem, start):
    """A local optimum from a point of the unit cube. Each piece collects its worst scenarios."""
    exact, goal = problem.exact, problem.exact.study.objective
    low, high = np.array([variable.range for variable in exact.study.design.values()]).T
    formulas = [goal.formula, *(constraint.violation for constraint in goal.constraints)]
    found = [np.empty((0, exact.dimension)) for _ in formulas]

    def named(points):
        return dict(zip(exact.study.design, (low + points * (high - low)).T, strict=True))

    def pieces(points):
        """Each formula's pieces in their own scenarios, for each row of points."""
        for formula, scenarios in zip(formulas, found, strict=True):
            design = named(points.repeat(len(scenarios), 0))
            values = exact.pieces(
                formula, exact.as_built(design, np.tile(scenarios, (len(points), 1)))
            )
            each = np.arange(len(scenarios))
            yield values.reshape(len(values), len(points), -1)[each % len(values), :, each]

    def slack(rows):
        cost, *violations = pieces(rows[:, :-1])
        return np.concatenate([rows[:, -1] - cost / scale, *(-v - CLEARANCE for v in violations)])

    def slopes(row):
        values = slack(np.vstack([row, row + 1e-7 * np.eye(len(row))]))
        return (values[:, 1:] - values[:, :1]) / 1e-7

    point = start
    for _ in range(ROUNDS):
        worst = [exact.worst_of_pieces(formula, named(point)) for formula in formulas]
        found = [np.concatenate([old, new]) for old, (_, new) in zip(found, worst, strict=True)]
        scale, last = abs(worst[0][0].max()), point
        point = minimize(
            lambda row: (row[-1], np.eye(len(row))[-1]),
            np.append(point, 1.0),
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(point) + [(None, None)],
            constraints={"type": "ineq", "fun": lambda row: slack(row[None])[:, 0], "jac": slopes},
            options={"maxiter": 100, "ftol": 1e-10},
        ).x[:-1]
        if np.abs(point - last).max() < 1e-6:
            break
    rounded = np.clip([float(f"{value:.9g}") for value in named(point).values()], low, high)
    return dict(zip(exact.study.design, rounded.tolist(), strict=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pattern", nargs="?", default="real-*")
    parser.add_argument("--starts", type=int, default=20, help="beside the catalogue's design")
    options, rng = parser.parse_args(), np.random.default_rng(0)
    for problem in problems.select(options.pattern):
        low, high = np.array([variable.range for variable in problem.study().design.values()]).T
        known = (np.array(list(problem.best_design.values())) - low) / (high - low)
        starts = [known, *rng.random((options.starts, len(low)))]
        best = min((descend(problem, start) for start in starts), key=problem.regret)
        design = ", ".join(f"{name} = {value!r}" for name, value in best.items())
        print(f"[{problem.name}]\noptimum = {problem.true_value(best)!r}")
        print(f"best_design = {{ {design} }}", flush=True)


if __name__ == "__main__":
    main()

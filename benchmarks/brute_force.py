"""Find a robust optimum by exhaustive search on a cheap solver, without hpcrobust's optimizer.

    python benchmarks/brute_force.py 'engineering-*'

prints what it finds beside each problem's stored optimum.
"""

import itertools
import sys

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from hpcrobust import problems

SLACK = 1e-8  # keeps the constraints met after rounding


def search(exact, designs_log2=14, starts=12):
    """The best robust value of an ``Exact`` study, and its design."""
    if exact.study.objective.measure == "expected":
        ends = _search_mean(exact)
    else:
        ends = _search_worst_case(exact, designs_log2, starts)
    designs = [{k: float(v) for k, v in _design(exact, end).items()} for end in ends]
    feasible = [design for design in designs if max(exact.violations(design), default=0) <= 0]
    best = min(feasible, key=lambda design: exact.study.objective.sign * exact.value(design))
    return exact.value(best), best


def _design(exact, shares):
    """Design values from shares of their ranges, along the first axis."""
    return {
        name: np.interp(share, [0, 1], variable.range)
        for (name, variable), share in zip(exact.study.design.items(), shares, strict=True)
    }


def _search_mean(exact):
    def cost(shares):
        return exact.study.objective.sign * exact.value(_design(exact, shares))

    dimension = len(exact.study.design)
    starts = sorted(qmc.Sobol(dimension, rng=0).random(128), key=cost)[:3]
    return [minimize(cost, start, bounds=[(0, 1)] * dimension, tol=1e-11).x for start in starts]


def _search_worst_case(exact, designs_log2, starts):
    objective = exact.study.objective
    goals = [
        (objective.formula, objective.sign),
        *((c.violation, 1) for c in objective.constraints),
    ]
    nominal = objective.measure == "nominal" or not exact.dimension
    levels = [0.0] if nominal else np.linspace(-1, 1, max(2, int(81 ** (1 / exact.dimension))))
    grid = np.array(list(itertools.product(levels, repeat=exact.dimension)))

    def responses(shares, scenarios):
        built = exact.as_built(_design(exact, shares[..., None]), scenarios)
        return np.broadcast_arrays(*(sign * exact.response(f, built) for f, sign in goals))

    def polish(shares):
        """Minimise a bound on the cost over the scenarios, add the true worst cases, repeat."""
        scenarios = grid

        def room(point):
            cost, *violations = responses(point[:-1], scenarios)
            return np.concatenate([point[-1] - cost, *(-SLACK - each for each in violations)])

        for _ in range(30):
            end = minimize(
                lambda point: point[-1],
                [*shares, responses(shares, scenarios)[0].max()],
                bounds=[(0, 1)] * len(shares) + [(None, None)],
                constraints={"type": "ineq", "fun": room},
                method="SLSQP",
                tol=1e-12,
            )
            shares = end.x[:-1].clip(0, 1)
            worst = [exact.worst(formula, _design(exact, shares), sign) for formula, sign in goals]
            seen = [each.max() for each in responses(shares, scenarios)]
            if all(true - SLACK / 2 < at for (true, _), at in zip(worst, seen, strict=True)):
                break
            scenarios = np.vstack([scenarios, *(scenario for _, scenario in worst)])
        return shares

    candidates = qmc.Sobol(len(exact.study.design), rng=0).random_base2(designs_log2)
    blocks = np.array_split(candidates, max(1, len(candidates) // 256))
    cost, *violations = np.hstack([np.max(responses(block.T, grid), axis=-1) for block in blocks])
    ranked = candidates[np.lexsort([cost, np.max([0 * cost, *violations], axis=0)])]
    ends = []
    while len(ends) < starts and len(ranked):
        ends.append(polish(ranked[0]))
        ranked = ranked[np.abs(ranked - ranked[0]).max(axis=1) > 0.15]
    return ends


if __name__ == "__main__":
    for problem in problems.select(*sys.argv[1:]):
        value, design = search(problem.exact)
        print(f"{problem.name}: stored {problem.optimum:.10g}, found {value:.10g} at {design}")

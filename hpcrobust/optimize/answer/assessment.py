"""What the surrogates say of one design."""

from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.monte_carlo import Contest
from hpcrobust.optimize.answer.recommendation import ConstraintOutcome, Recommendation
from hpcrobust.optimize.minimax.relaxation import THOROUGH, rough_values
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.minimax.worst_case import find_peaks, mirrored
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.problem.sampling import bounded_scenarios
from hpcrobust.optimize.problem.space import Space

# The draws take the fitted kernel for the truth, and the design was picked where it flatters.
# benchmarks/error_coverage.py shows how often the widened error holds.
WIDENING = 2.5


class Conclusion(NamedTuple):
    """A recommendation, and what a report needs to look behind it."""

    recommendation: Recommendation
    search: Search
    design: Array
    active: Array


def robust_values(search: Search, design: Array, active: Array) -> tuple[Array, dict[int, Array]]:
    """Every quantity's robust value, and the worst scenario of those that have one."""
    problem, space = search.problem, search.space
    values = rough_values(search, design[None], search.pool[:1], len(problem.nodes))[:, 0]
    scenarios = {}
    if problem.worst:
        pool = [active, mirrored(active[:4]), bounded_scenarios(space, 512, search.rng)]
        peaks = find_peaks(search.response, design, np.concatenate(pool), 8, THOROUGH.climbs)
        for q, found, levels in zip(problem.worst, *peaks, strict=True):
            values[q], scenarios[q] = levels.max(), found[levels.argmax()]
    return values, scenarios


def assess(search: Search, design: Array, active: Array) -> Recommendation:
    """A design's predicted value, worst cases and margins, with their errors."""
    problem, space = search.problem, search.space
    values, scenarios = robust_values(search, design, active)
    active = np.concatenate([active, *(scenario[None] for scenario in scenarios.values())])
    outcomes = Contest(search, design[None], active, draws=1024, depth=4).outcomes[:, 0]
    # About the reported value, since a maximum of means is below the mean of a maximum.
    errors = WIDENING * np.sqrt(np.square(outcomes - values[:, None]).mean(1))
    at_nodes = (
        search.response.mean(*pair(design[None], problem.nodes)) if problem.averaged else None
    )

    def worst_case(q: int) -> dict[str, float]:
        return as_built(space, design, scenarios[q]) if q in scenarios else {}

    constraints = tuple(
        ConstraintOutcome(
            constraint.require,
            float(0.0 - values[q]),
            float(errors[q]),
            worst_case(q),
            float((at_nodes[q] <= 0).mean())
            if at_nodes is not None and q not in scenarios
            else None,
        )
        for q, constraint in enumerate(problem.study.objective.constraints, 1)
    )
    return Recommendation(
        design=dict(zip(problem.study.design, space.exact_values(design).tolist(), strict=True)),
        value=float(problem.study.objective.sign * values[0]),
        error=float(errors[0]),
        worst_case=worst_case(0),
        feasible=bool((values[1:] <= 0).all()),
        constraints=constraints,
    )


def as_built(space: Space, design: Array, scenario: Array) -> dict[str, float]:
    """Every variable's value in one scenario."""
    built = space.build_values(space.exact_values(design), scenario)
    return dict(zip(space.names, built.tolist(), strict=True))

"""What the surrogates say of one design."""

from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.monte_carlo import MonteCarloAcquisition
from hpcrobust.optimize.answer.recommendation import ConstraintOutcome, Recommendation
from hpcrobust.optimize.minimax.relaxation import THOROUGH
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.minimax.worst_case import find_peaks, mirrored
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.problem.quantities import Quantity
from hpcrobust.optimize.problem.sampling import bounded_scenarios
from hpcrobust.optimize.problem.space import Space

# The samples take the fitted kernel for the truth, and the design was picked where it flatters.
# benchmarks/error_coverage.py shows how often the widened error holds.
WIDENING = 2.5
# One design is assessed once, so it gets a far wider search than those in a proposal.
_POOL, _STARTS, _MIRRORED = 512, 8, 4
_SAMPLES, _DEPTH = 1024, 4


class Conclusion(NamedTuple):
    """A recommendation, and what a report needs to look behind it."""

    recommendation: Recommendation
    search: Search
    design: Array
    active: Array


def robust_values(search: Search, design: Array, active: Array) -> tuple[Array, dict[int, Array]]:
    """Every quantity's robust value, and by row the worst scenario of those that have one."""
    values = search.estimate(design[None], search.pool[:1])[:, 0]
    scenarios = {}
    if rows := search.quantities.searched:
        spread = bounded_scenarios(search.space, _POOL, search.rng)
        pool = np.concatenate([active, mirrored(active[:_MIRRORED]), spread])
        peaks = find_peaks(search.response, design, pool, _STARTS, THOROUGH.climbs)
        for row, found, levels in zip(rows, *peaks, strict=True):
            values[row], scenarios[row] = levels.max(), found[levels.argmax()]
    return values, scenarios


def assess(search: Search, design: Array, active: Array) -> Recommendation:
    """A design's predicted value, worst cases and margins, with their errors."""
    problem, space, quantities = search.problem, search.space, search.quantities
    values, scenarios = robust_values(search, design, active)
    active = np.concatenate([active, *(scenario[None] for scenario in scenarios.values())])
    samples = MonteCarloAcquisition(search, design[None], active, _SAMPLES, _DEPTH).robust[:, 0]
    # About the reported value, since a maximum of means is below the mean of a maximum.
    errors = WIDENING * np.sqrt(np.square(samples - values[:, None]).mean(1))

    def worst_case(quantity: Quantity) -> dict[str, float]:
        return as_built(space, design, scenarios[quantity.row]) if quantity.row in scenarios else {}

    def probability(quantity: Quantity) -> float | None:
        if quantity.row in scenarios:
            return None
        violations = search.response.mean(*pair(design[None], problem.quadrature))[quantity.row]
        return float((violations <= 0).mean())

    constraints = tuple(
        ConstraintOutcome(
            q.formula.text,
            float(0.0 - values[q.row]),
            float(errors[q.row]),
            worst_case(q),
            probability(q),
        )
        for q in quantities.constraints
    )
    return Recommendation(
        design=dict(zip(problem.study.design, space.exact_values(design).tolist(), strict=True)),
        value=float(quantities.objective.sign * quantities.cost(values)),
        error=float(quantities.cost(errors)),
        worst_case=worst_case(quantities.objective),
        feasible=bool((quantities.violations(values) <= 0).all()),
        constraints=constraints,
    )


def as_built(space: Space, design: Array, scenario: Array) -> dict[str, float]:
    """Every variable's value in one scenario."""
    built = space.build_values(space.exact_values(design), scenario)
    return dict(zip(space.names, built.tolist(), strict=True))

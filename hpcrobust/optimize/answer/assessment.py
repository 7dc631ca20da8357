"""What the surrogates say of one design."""

from typing import Any, NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.monte_carlo import MonteCarloAcquisition
from hpcrobust.optimize.answer.recommendation import ConstraintOutcome, Recommendation
from hpcrobust.optimize.answer.tuning import settings_used
from hpcrobust.optimize.minimax.ascent import mirrored
from hpcrobust.optimize.minimax.relaxation import THOROUGH
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.prediction.response import NO_PESSIMISM, pair
from hpcrobust.optimize.problem.quantities import Quantity
from hpcrobust.optimize.problem.sampling import bounded_scenarios
from hpcrobust.optimize.problem.space import Space
from hpcrobust.optimize.problem.system import UNDEFINED

# One design is assessed once, so it gets a far wider search than those in a proposal.
_POOL, _MIRRORED = 512, 4
_SAMPLES, _DEPTH = 1024, 4


class Conclusion(NamedTuple):
    """A recommendation, and what a report needs to look behind it."""

    recommendation: Recommendation
    search: Search
    design: Array
    active: Array


def robust_values(search: Search, design: Array, active: Array) -> tuple[Array, dict[int, Array]]:
    """Every quantity's robust value, and by row the worst scenario of those that have one."""
    search = search.with_pessimism(NO_PESSIMISM)
    values, scenarios = np.empty(len(search.quantities)), dict[int, Array]()
    spread = bounded_scenarios(search.space, _POOL, search.rng)
    pool = np.concatenate([active, mirrored(active[:_MIRRORED]), spread])
    for estimator in search.estimators:
        values[estimator.rows], found = estimator.worst_cases(design, pool, THOROUGH.climbs)
        scenarios |= zip(estimator.rows, found, strict=False)
        if (is_undefined := values[estimator.rows] >= UNDEFINED).any():
            # A formula that only some builds leave undefined still has a value to state.
            rough = estimator.estimate(design[None], pool, None)[:, 0]
            values[estimator.rows] = np.where(is_undefined, rough, values[estimator.rows])
    return values, scenarios


def _errors(search: Search, design: Array, active: Array, values: Array) -> Array:
    """The standard errors of a design's robust ``values``, from joint samples. They are about the
    stated value, since a maximum of means is below the mean of a maximum."""
    samples = MonteCarloAcquisition(search, design[None], active, _SAMPLES, _DEPTH).robust[:, 0]
    errors: Array = np.sqrt(np.square(samples - values[:, None]).mean(1))
    return search.response.widening * errors


def _is_defined(search: Search, design: Array, active: Array) -> bool:
    """Whether every formula has a value in every build of the design."""
    scenarios = [active, search.problem.quadrature[:_POOL]]
    if search.quantities.searched:
        scenarios.append(search.pool)
    built = search.space.build(*pair(design[None], np.concatenate(scenarios)))
    return not np.isnan(search.problem.system.evaluate(search.response.table(built))).any()


def assess(search: Search, design: Array, active: Array) -> Recommendation:
    """A design's predicted value, worst cases and margins, with their errors."""
    return assess_each(search, design, active)[0]


def assess_each(search: Search, design: Array, active: Array) -> list[Recommendation]:
    """The same for each objective in turn."""
    space, quantities = search.space, search.quantities
    values, scenarios = robust_values(search, design, active)
    active = np.concatenate([active, *(scenario[None] for scenario in scenarios.values())])
    errors = _errors(search, design, active, values)
    for estimator in search.estimators:
        values[estimator.rows], own = estimator.refine(design, values[estimator.rows])
        errors[estimator.rows] = np.hypot(errors[estimator.rows], own)

    # A limit that is met exactly, as 0.1 + 0.2 <= 0.3 is, may miss by a rounding error.
    limited = quantities.constraint_rows
    values[limited] *= np.abs(values[limited]) > 1e-12 * search.scales[limited]

    def worst_case(quantity: Quantity) -> dict[str, Any]:
        own = search.response.for_cost.space if quantity.role == "objective" else space
        return as_built(own, design, scenarios[quantity.row]) if quantity.row in scenarios else {}

    constraints = tuple(
        ConstraintOutcome(
            q.formula.text, float(0.0 - values[q.row]), float(errors[q.row]), worst_case(q)
        )
        for q in quantities.constraints
    )
    feasible = (quantities.violations(values) <= 0).all() and _is_defined(search, design, active)
    return [
        Recommendation(
            design=space.named_design(design),
            value=float(objective.stated(cost)),
            error=max(objective.stated_change(cost, 2 * side * error) for side in (-1, 1)) / 2,
            worst_case=worst_case(objective),
            feasible=bool(feasible),
            constraints=constraints,
            tuning=settings_used(search, design, active),
        )
        for objective, cost, error in zip(
            quantities.objectives, values.tolist(), errors.tolist(), strict=False
        )
    ]


def as_built(space: Space, design: Array, scenario: Array) -> dict[str, Any]:
    """Every variable's value in one scenario."""
    return space.named(space.build_values(space.exact_values(design), scenario))

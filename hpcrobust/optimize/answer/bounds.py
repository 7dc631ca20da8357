"""What the study's own ranges and rules do to an answer."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from hpcrobust.arrays import Array
from hpcrobust.optimize.answer.recommendation import Recommendation
from hpcrobust.optimize.answer.significance import negligible, spreads_of
from hpcrobust.optimize.minimax.estimators import Terms
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.problem.space import Space
from hpcrobust.study.variables import spell

# A value within this share of its range from an end is on it.
_ON_BOUND = 1e-4
# A bound is moved out by this share of its range, or to the next allowed value. A longer step is
# less local, and relies more on surrogates beyond their runs.
_STEP = 0.02
# Other variables may move so many times as far, to make use of it.
_FOLLOWING = 3.0
# It holds the objective back if, at that rate, a range wider by this share would gain something.
_WIDER = 0.5


def with_bounds(
    search: Search, design: Array, active: Array, best: Recommendation, what: str = "The objective"
) -> Recommendation:
    """The recommendation with a warning that names each bound that holds it back."""
    space = search.space
    ends = {side: space.onto_grid(np.full(space.size, max(side, 0.0))) for side in (-1, 1)}
    on_bounds = [
        (i, side)
        for i, variable in enumerate(space.variables)
        for side, end in ends.items()
        if space.is_ordered[i] and not variable.choices and abs(design[i] - end[i]) < _ON_BOUND
    ]
    if not on_bounds:
        return best
    model, cost = _LinearModel(search, design, active), search.quantities.cost
    least = max(float(negligible(np.array(best.value), cost(spreads_of(search)))), best.error)
    names = [
        f"{space.names[i]} at its {'upper' if side > 0 else 'lower'} bound of "
        + spell(best.design[space.names[i]])
        for i, side in on_bounds
        if model.price(i, side) * _WIDER * cost(search.scales) > least
    ]
    if not names:
        return best
    listed = " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
    what = f"{what} is held back by" if best.feasible else "The constraints are held back by"
    warning = (
        f"{what} {listed}. If the range can be wider, widen it and resume: every run so far "
        "still counts."
    )
    return replace(best, warnings=[*best.warnings, warning])


class _LinearModel:
    """The relaxed problem of ``relaxation.py``, linear about one design."""

    def __init__(self, search: Search, design: Array, active: Array) -> None:
        self._search, self._design, space = search, design, search.space
        for estimator in search.estimators:
            active = estimator.examine(design, active, search.pool, 1)[1]
        parts = [each.terms_near([design], active)(design) for each in search.estimators]
        rows, values, gradients = Terms(*map(np.concatenate, zip(*parts, strict=True)))
        is_cost, scales = search.quantities.is_cost(rows), search.scales[rows]
        slack = -np.stack([is_cost, ~is_cost], axis=1).astype(float)
        self._matrix, self._limits = (
            np.hstack([gradients / scales[:, None], slack]),
            -values / scales,
        )
        self._limits[is_cost] -= self._limits[is_cost].min()
        self._active = active
        if space.rules:
            rules, at = space.rules.as_constraint(extra=2), np.append(design, [0, 0])
            self._matrix = np.vstack([self._matrix, -rules["jac"](at)])
            self._limits = np.append(self._limits, np.maximum(rules["fun"](at), 0))

    def price(self, variable: int, side: int) -> float:
        """What the merit gains for each whole range by which this bound moves out."""
        search, space = self._search, self._search.space
        step = max(_STEP, space.cells[variable])
        reach = _FOLLOWING * step * space.is_continuous
        ends = np.array([np.maximum(-self._design, -reach), np.minimum(1 - self._design, reach)])
        held = self._solve(ends)
        ends[:, variable] = side * step
        freed = self._solve(ends)
        if held is None or freed is None:
            return 0.0
        gain = held[0] - freed[0]
        if not held[1][-1] > 0:
            # The slope alone would count an optimum that lies only just beyond the bound.
            designs = self._design + np.array([held[1], freed[1]])[:, : space.size]
            costs = search.quantities.cost(search.estimate(designs, self._active))
            gain = min(gain, (costs[0] - costs[1]) / search.quantities.cost(search.scales))
        return float(gain / step)

    def _solve(self, ends: Array) -> tuple[float, Array] | None:
        if not (np.isfinite(self._matrix).all() and np.isfinite(self._limits).all()):
            return None
        goal = np.append(np.zeros(ends.shape[1]), [1, self._search.settings.penalty])
        bounds = [*ends.T.tolist(), (None, None), (0, None)]
        found = linprog(goal, self._matrix, self._limits, bounds=bounds)
        return (found.fun, found.x) if found.success else None


def with_rules(space: Space, design: Array, best: Recommendation) -> Recommendation:
    """A user's design is not feasible if some of its builds break a rule."""
    if not space.rules or not (broken := space.rules.first_broken(design)):
        return best
    warning = (
        f"Some builds of this design break the rule {broken.rule.text!r}, so what is stated for "
        "them rests on no run. Move the design further inside the rule."
    )
    return replace(best, feasible=False, warnings=[warning, *best.warnings])

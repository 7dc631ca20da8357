"""The front that is recommended: sketched, then polished and assessed design by design."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.errors import InputError
from hpcrobust.optimize.answer.assessment import Conclusion, assess, assess_each
from hpcrobust.optimize.answer.bounds import with_bounds, with_rules
from hpcrobust.optimize.answer.outlook import NONE_FEASIBLE, Outlook, judge_budget
from hpcrobust.optimize.answer.recommendation import TradeOff
from hpcrobust.optimize.answer.reliability import with_probabilities
from hpcrobust.optimize.answer.warnings import find_warnings
from hpcrobust.optimize.front.aims import Aim, is_joint
from hpcrobust.optimize.front.pareto import knee, non_dominated, well_spread
from hpcrobust.optimize.front.sketch import (
    REGIONAL_SKETCH,
    THOROUGH_SKETCH,
    Sketch,
    joined,
    rate,
    sketch_front,
)
from hpcrobust.optimize.front.views import alone, search_under
from hpcrobust.optimize.minimax.estimators import STEP_POINTS
from hpcrobust.optimize.minimax.relaxation import QUICK, polish
from hpcrobust.optimize.minimax.search import Search, SearchState
from hpcrobust.optimize.problem.space import Space

# More designs draw the front finer, and take longer in proportion. There are never more than runs.
_MOST_DESIGNS = 48
# Each design starts near its optimum, and its place along the front is free, so it needs less care
# than the one answer to one objective.
_POLISH = QUICK._replace(rounds=4, tolerance=1e-5, relative_tolerance=0.02)
# Designs within this share of each range are the same one.
_SAME_DESIGN = 1e-4
# A move of the front by less than this share of its extent is not worth more runs.
NEGLIGIBLE_MOVE = 0.01
# In ``--at front=3``, this name picks a design of the front by its number.
BY_NUMBER = "front"


class FrontPoint(NamedTuple):
    outcome: TradeOff
    search: Search  # of all objectives, on surrogates that know the design
    design: Array
    active: Array
    aim: Aim


class Front:
    """``searches`` cover the front: one of the whole space, or several of a region
    each. ``search_at`` gives one that knows any other design."""

    def __init__(self, searches: list[Search], search_at: Callable[[Array], Search]) -> None:
        self.searches, self._search_at = searches, search_at
        self._problem, self._views = searches[0].problem, dict[Search, list[Search]]()
        self._signs = np.array([q.sign for q in self._problem.quantities.objectives])
        sketches, spreads = zip(*map(_sketch, searches), strict=True)
        self._spreads = np.max(spreads, axis=0)
        count = min(self._problem.finished, _MOST_DESIGNS)
        sketch = joined(list(sketches)).front(self._spreads, count)
        self._extent = sketch.extent(self._spreads)
        owners = {
            design.tobytes(): search
            for search, each in zip(searches, sketches, strict=True)
            for design in each.designs
        }
        self.points = self._best_of(
            [
                self._polished(owners[design.tobytes()], design, costs)
                for design, costs in zip(sketch.designs, sketch.costs, strict=True)
            ]
        )
        self.costs = self._costs(self.points)
        self.knee = knee(self.costs)

    def conclude(self, at: Mapping[str, Any] | None = None) -> Conclusion:
        """For the knee, or for the user's design ``at``."""
        space, point = self._problem.space, self.points[self.knee]
        if number := check_choice(space, at):
            if number > len(self.points):
                raise InputError(f"the front has only {len(self.points)} designs, not {number}")
            point, at = self.points[number - 1], None
        elif at is not None:
            point = self._given(space.design_of(at, point.design))
        outcome, search, design, active, aim = point
        best = with_probabilities(search.response, design, outcome)
        if at is not None:
            best = with_rules(space, design, replace(best, design=space.named_design(design, at)))
        elif best.feasible:
            # A shortfall counts in extents of the front, so the size that matters is 1.
            sized = replace(best, value=1.0, error=0.0)
            held = with_bounds(self._aimed(search, design, aim), design, active, sized, "The front")
            best = replace(best, warnings=held.warnings)
        assert isinstance(best, TradeOff)
        best = replace(best, front=[each.outcome for each in self.points])
        return Conclusion(best, search, design, active)

    def outlook(self) -> Outlook:
        """Whether more runs would help at the knee or an end. A gain is a share of the extent."""
        if not self.points[self.knee].outcome.feasible:
            return NONE_FEASIBLE
        outlooks = []
        for i in well_spread(self.costs, 1 + len(self._signs)):
            _, search, design, active, aim = self.points[i]
            outlooks.append(judge_budget(self._aimed(search, design, aim, active), NEGLIGIBLE_MOVE))
        return max(
            outlooks, key=lambda o: ([False, None, True].index(o.helps), o.left_to_gain or 0)
        )

    def better_than(self, other: TradeOff) -> int | None:
        """The point that beats ``other`` most evenly, beyond the errors in every objective."""
        if not self.points[0].outcome.feasible:
            return None
        errors = np.array([[*point.outcome.errors.values()] for point in self.points])
        gains = self._signs * [*other.values.values()] - self.costs
        least = ((gains - 2 * np.hypot(errors, [*other.errors.values()])) / self._extent).min(1)
        return int(least.argmax()) if least.max() > _SAME_DESIGN else None

    def _aimed(
        self, search: Search, design: Array, aim: Aim, active: Array | None = None
    ) -> Search:
        scenarios = search.active if active is None else active
        return aim.pose(search, SearchState(design.tolist(), scenarios.tolist()))

    def _polished(self, search: Search, start: Array, costs: Array) -> FrontPoint:
        aim, settings = Aim(costs.tolist(), self._extent.tolist()), search.settings
        if not any(q.row in search.quantities.tails for q in search.quantities.constraints):
            # Only a limit on a tail needs its exact value. An optimum is flat, and forgives.
            settings = settings._replace(quadrature_points=STEP_POINTS)
        if search.is_confined:
            settings = settings._replace(pessimism=settings.pessimism._replace(cost=1.0))
        aimed = aim.pose(search, SearchState(start.tolist()), settings)
        found = polish(aimed, start, search.active, _POLISH)
        if is_joint(search.quantities):
            # A constraint may have pushed the design off its aim, which would leave a value slack.
            own = rate(search, found.design[None], THOROUGH_SKETCH).costs
            point = np.minimum(aim.costs_at(aim.shortfalls(own).min()), own.max(0))
            aim = Aim(point.tolist(), aim.direction)
        return self._assessed(search, found.design, found.active, aim)

    def _given(self, design: Array) -> FrontPoint:
        gaps = [np.abs(point.design - design).max() for point in self.points]
        nearest, search = self.points[int(np.argmin(gaps))], self._search_at(design)
        own = rate(search, design[None], THOROUGH_SKETCH).costs[0]
        aim = nearest.aim if min(gaps) < _SAME_DESIGN else Aim(own.tolist(), self._extent.tolist())
        return self._assessed(search, design, nearest.active, aim)

    def _assessed(self, search: Search, design: Array, active: Array, aim: Aim) -> FrontPoint:
        if is_joint(search.quantities):
            found = assess(self._aimed(search, design, aim), design, active)
            values = (self._signs * aim.costs_at(found.value)).tolist()
            outcomes = [
                replace(found, value=value, error=found.error * size)
                for value, size in zip(values, aim.direction, strict=True)
            ]
        else:
            outcomes = assess_each(search, design, active)
        names = [q.formula.text for q in search.quantities.objectives]
        doubts = [
            find_warnings(s, design, o) for s, o in zip(self._alone(search), outcomes, strict=True)
        ]
        warnings = [
            text if all(text in others for others in doubts) else f"For {name}: {text}"
            for name, own in zip(names, doubts, strict=True)
            for text in own
        ]
        outcome = TradeOff(
            **vars(replace(outcomes[0], warnings=list(dict.fromkeys(warnings)))),
            values={name: each.value for name, each in zip(names, outcomes, strict=True)},
            errors={name: each.error for name, each in zip(names, outcomes, strict=True)},
        )
        return FrontPoint(outcome, search, design, active, aim)

    def _alone(self, search: Search) -> list[Search]:
        if search not in self._views:
            study = self._problem.study
            self._views[search] = [
                search_under(search, alone(study, g)) for g in study.objective.goals
            ]
        return self._views[search]

    def _costs(self, points: list[FrontPoint]) -> Array:
        costs: Array = self._signs * [list(point.outcome.values.values()) for point in points]
        return costs

    def _best_of(self, points: list[FrontPoint]) -> list[FrontPoint]:
        """Each feasible design that no other beats, once, or else the least violating one."""
        if not (feasible := [point for point in points if point.outcome.feasible]):
            scales = self._problem.quantities.violations(self.searches[0].scales)
            margins = np.array([[c.margin for c in p.outcome.constraints] for p in points])
            return [points[int((margins / scales).min(1, initial=0).argmax())]]
        kept: list[FrontPoint] = []
        for point in (feasible[i] for i in non_dominated(self._costs(feasible), self._spreads)):
            if all(np.abs(point.design - other.design).max() > _SAME_DESIGN for other in kept):
                kept.append(point)
        return [kept[i] for i in np.argsort(self._costs(kept)[:, 0], kind="stable")]


def check_choice(space: Space, at: Mapping[str, Any] | None) -> int | None:
    """Refuse a user's design that is not allowed. Returns its number, if it is picked by one."""
    if not isinstance(at, Mapping) or BY_NUMBER not in at or BY_NUMBER in space.names:
        space.check_values({} if at is None else at)
        return None
    if len(at) > 1 or not str(at[BY_NUMBER]).isdecimal() or not int(at[BY_NUMBER]):
        raise InputError(f"{BY_NUMBER} takes a design's number, from 1, and stands alone")
    return int(at[BY_NUMBER])


def _sketch(search: Search) -> tuple[Sketch, Array]:
    if search.is_confined:
        return sketch_front(search, search.incumbent[None], REGIONAL_SKETCH)
    return sketch_front(search, search.candidates, THOROUGH_SKETCH)

"""The analyses of a front and of one of its designs."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hpcrobust.analysis.basis import Basis
from hpcrobust.analysis.findings import Findings
from hpcrobust.arrays import Array
from hpcrobust.optimize.answer.outlook import Outlook
from hpcrobust.optimize.answer.recommendation import TradeOff
from hpcrobust.optimize.front.aims import is_joint
from hpcrobust.optimize.front.front import Front
from hpcrobust.optimize.front.sketch import THOROUGH_SKETCH, joined, rate, sketch_front
from hpcrobust.optimize.front.views import alone, view
from hpcrobust.optimize.minimax.search import Search, SearchState
from hpcrobust.optimize.optimizer import single_thread
from hpcrobust.study import Study

# The name of the claim that a share of parts meets every value. No formula reads like it.
ALL_AT_ONCE = "all values at once"
# More designs draw the nominal front more densely, and each must then be rated with errors.
_NOMINAL_DESIGNS = 40


class NominalFront(NamedTuple):
    """The front if nothing varied. Values are (designs, objectives), and are only sketched."""

    nominal: Array
    robust: Array  # the same designs under the study's measure
    feasible: Array  # whether each then keeps the constraints


class TradeOffFindings:
    """``outcome`` is of the knee, or of the user's design ``at``."""

    def __init__(self, front: Front, at: Mapping[str, Any] | None) -> None:
        self.front, self.is_given = front, at is not None
        with single_thread():
            self._conclusion = front.conclude(at)
        assert isinstance(self._conclusion.recommendation, TradeOff)
        self.outcome, search = self._conclusion.recommendation, self._conclusion.search
        self.study, self.is_joint = search.problem.study, is_joint(search.quantities)

    @cached_property
    def each(self) -> list[Findings]:
        """Of the same design under each objective by itself."""
        return [self._under(alone(self.study, goal)) for goal in self.study.objective.goals]

    @cached_property
    def in_hand(self) -> TradeOff | None:
        space = self._conclusion.search.space
        if self.is_given or space.start is None:
            return None
        return TradeOffFindings(
            self.front, space.named_design(space.start, self.study.start)
        ).outcome

    @cached_property
    def outlook(self) -> Outlook:
        with single_thread():
            return self.front.outlook()

    def claims(self) -> dict[str, Basis]:
        """What a verification must test, by name. The constraints go with the first goal."""
        first, *others = goals = self.study.objective.goals
        if not self.is_joint:
            later = {
                g.formula.text: self._under(alone(self.study, g, constraints=[])) for g in others
            }
            return {first.formula.text: self.each[0], **later}
        limits = [
            f"{goal.formula.text} {'<=' if goal.sign > 0 else '>='} {value:.7g}"
            for goal, value in zip(goals, self.outcome.values.values(), strict=True)
        ]
        claims: dict[str, Basis] = {ALL_AT_ONCE: self._under(share_meeting(self.study, limits))}
        return claims | ({first.formula.text: self.each[0]} if self.outcome.constraints else {})

    @cached_property
    def nominal_front(self) -> NominalFront | None:
        """None if nothing varies."""
        searches, problem = self.front.searches, self._conclusion.search.problem
        if not problem.space.sources:
            return None
        exact, rng = problem.without_errors(), np.random.default_rng(self.study.run.seed)
        sketches, owners = [], dict[bytes, Search]()
        with single_thread():
            for search in searches:
                state = SearchState(search.state.incumbent)
                nominal = Search(search.response.for_problem(exact), state, rng)
                known = nominal.allowed(np.array([point.design for point in self.front.points]))
                sketch, spreads = sketch_front(nominal, known, THOROUGH_SKETCH)
                sketches.append(sketch)
                owners |= {design.tobytes(): search for design in sketch.designs}
            best = joined(sketches).front(spreads, _NOMINAL_DESIGNS)
            best = best.take(np.argsort(best.costs[:, 0]))
            built = joined(
                [
                    rate(owners[x.tobytes()], x[None], THOROUGH_SKETCH).take([0])
                    for x in best.designs
                ]
            )
        signs = [goal.sign for goal in self.study.objective.goals]
        return NominalFront(best.costs * signs, built.costs * signs, built.violations == 0)

    def _under(self, study: Study) -> Findings:
        with single_thread():
            found = view(self._conclusion, study)
        return Findings(found, is_users=True, name="" if self.is_given else "The knee")


def share_meeting(study: Study, limits: Sequence[str]) -> Study:
    """The study of the share of parts that meet all these limits."""
    return study.with_goal(measure="yield", probability=None, constraints=list(limits))

"""The functions whose tails are measured, in the form that reliability methods need.

A limit state is one smooth-enough function of the errors that is positive where a part fails.
A yield or a joint constraint has several, in different units. Each is then divided by its own
standard deviation, or else the one with the largest numbers would hide the others from a search.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import ndtr

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.response import Gradients, Pessimism, Response, pair
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.optimize.problem.quantities import SOME_PARTS, Quantity
from hpcrobust.optimize.problem.sampling import cover
from hpcrobust.optimize.problem.system import UNDEFINED
from hpcrobust.optimize.problem.tails import Quantile, TailMeasure, YieldIndex

# Standard deviations are measured in so many scenarios, at a design and so many within this of it.
_SCENARIOS, _NEIGHBOURS, _NEIGHBOURHOOD = 32, 7, 0.05
# A limit on cost or size is the same for all parts, and would be a cliff in the yield. A limit
# state counts as such if errors move it by less than the first share of what the neighbours do,
# and by less than the second share of that ratio for the liveliest one.
_RIGID, _RIGID_BESIDE_OTHERS = 2e-3, 0.02
_ALL_PARTS = Quantile(float(ndtr(4.0)))

_SPLIT_PROBLEMS: WeakKeyDictionary[RobustProblem, RobustProblem] = WeakKeyDictionary()


class Tail(NamedTuple):
    """``measure`` of the largest of some limit states, each divided by its unit."""

    measure: TailMeasure
    states: Array  # rows of ``LimitStates.response``
    units: Array
    is_objective: bool = False

    @property
    def is_rigid(self) -> bool:
        return self.measure is _ALL_PARTS

    def scaled(self, values: Array) -> Array:
        """Its own limit states (states, ...), from an array over all rows."""
        scaled: Array = (values[self.states].T / self.units).T
        return scaled

    def largest(self, values: Array) -> Array:
        largest: Array = self.scaled(values).max(0)
        return largest


class LimitStates:
    """``response`` has the study's quantities, and then a row for each comparison that is only
    part of a constraint. Standard deviations are those near ``design``."""

    def __init__(self, response: Response, design: Array) -> None:
        problem = _with_comparisons(response.problem)
        self.response = response if problem is response.problem else response.for_problem(problem)
        self.space, self._design = response.space, design
        self._rows = {q.formula.text: q.row for q in reversed(problem.quantities.constraints)}
        self._spreads: tuple[Array, Array] | None = None

    def states_of(self, quantity: Quantity) -> Array:
        return np.array([self._rows[text] for text in quantity.comparisons] or [quantity.row])

    def tail_of(self, quantity: Quantity) -> Tail:
        """A quantity as a search takes it. Rigid limits leave a yield, and must hold instead."""
        measure, states = quantity.measure, self.states_of(quantity)
        assert isinstance(measure, TailMeasure)
        if quantity.is_yield:
            states = states[~self._is_rigid(states)]
        elif measure is SOME_PARTS and self._is_rigid(states).all():
            measure = _ALL_PARTS
        units = self._measured()[0][states] if quantity.comparisons else np.ones(1)
        return Tail(measure, states, units, quantity.role == "objective")

    def yield_of(self, states: Array) -> Tail:
        """The share of parts that meet all these limit states."""
        return Tail(YieldIndex(), states, self._measured()[0][states])

    def values(self, design: Array, scenarios: Array) -> Array:
        """Every row, shape (rows, s)."""
        return self.response.mean(*pair(design[None], scenarios))

    def pieces(self, design: Array, scenarios: Array) -> tuple[Array, Array]:
        """Every smooth piece (pieces, s), NaN where it is undefined, and the row of each."""
        pieces = self.response.problem.pieces
        values = pieces(self.response.table(self.space.build(*pair(design[None], scenarios))))
        return np.where(np.abs(values) < UNDEFINED, values, np.nan), pieces.owners

    def gradients(
        self,
        design: Array,
        scenarios: Array,
        states: Array,
        standard_errors: float = 0.0,
        pieces: Array | None = None,
    ) -> Gradients:
        """Limit state ``states[i]`` in scenario i, made worse by so many standard errors.

        It follows piece ``pieces[i]``, or the largest one where that is -1.
        """
        pieces = np.full(len(states), -1) if pieces is None else pieces.copy()
        if (is_open := pieces < 0).any():
            builds = pair(design[None], scenarios[is_open])
            pieces[is_open] = self.response.deciding_pieces(*builds, states[is_open])
        pessimism = Pessimism(standard_errors, standard_errors)
        return self.response.piece_gradients(*pair(design[None], scenarios), pieces, pessimism)

    def _is_rigid(self, states: Array) -> Array:
        ratios = np.divide(*self._measured())
        liveliest = ratios[self.states_of(self.response.quantities.objective)].max()
        rigid: Array = ratios[states] < min(_RIGID, _RIGID_BESIDE_OTHERS * liveliest)
        return rigid

    def _measured(self) -> tuple[Array, Array]:
        """Each row's standard deviation over the errors, and over nearby designs."""
        if self._spreads is None:
            moves = 2 * cover(_NEIGHBOURS, self.space.size, np.random.default_rng(0)) - 1
            designs = np.vstack(
                [self._design, self.space.snap(self._design + _NEIGHBOURHOOD * moves)]
            )
            # Before any tuning, which may leave a limit state no spread at all.
            problem, system = self.response.problem, self.response.system
            built = problem.space.build(*pair(designs, problem.quadrature[:_SCENARIOS]))
            values = system(self.response.table(built)).reshape(system.size, len(designs), -1)
            rounding = 1e-12 * np.abs(values).max((1, 2)) + 1e-150
            over_errors = np.sqrt(values.var(2).mean(1)) + rounding
            self._spreads = over_errors, values.mean(2).std(1) + 1e-3 * over_errors
        return self._spreads


def _with_comparisons(problem: RobustProblem) -> RobustProblem:
    """The problem with a constraint added for each comparison that has no row of its own."""
    constraints = problem.study.objective.constraints
    alone = {each.require for each in constraints}
    joined = dict.fromkeys(text for q in problem.quantities for text in q.comparisons)
    if not (missing := [text for text in joined if text not in alone]):
        return problem
    if problem not in _SPLIT_PROBLEMS:
        rules = [{"require": c.comparisons, "probability": c.probability} for c in constraints]
        rules += [{"require": (text,), "probability": 0.5} for text in missing]
        _SPLIT_PROBLEMS[problem] = RobustProblem(
            problem.study.updated("objective", constraints=rules), problem.system.modelled
        )
    return _SPLIT_PROBLEMS[problem]

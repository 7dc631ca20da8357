"""A study in the optimizer's terms, with the runs made so far."""

import copy
from functools import cached_property

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.errors import InputError
from hpcrobust.optimize.options import Options
from hpcrobust.optimize.problem.history import History
from hpcrobust.optimize.problem.inputs import Inputs
from hpcrobust.optimize.problem.pieces import QuantityPieces
from hpcrobust.optimize.problem.quantities import Quantity
from hpcrobust.optimize.problem.sampling import quadrature_points
from hpcrobust.optimize.problem.space import Space
from hpcrobust.optimize.problem.system import System
from hpcrobust.study import Study
from hpcrobust.study.formula import CONSTANTS

FEWEST_RESULTS = 3
_MOST_QUADRATURE_POINTS = 8192


class RobustProblem:
    """Everything that a method may look at, short of the surrogates."""

    options = Options()
    width = 1  # the runs in flight, with those being asked for, as of the latest ``ask``

    def __init__(self, study: Study, modelled: dict[str, list[str]] | None = None) -> None:
        self.study = study
        self.space = space = Space(study)
        self.system = System(study, space, space.sources > 0, modelled)
        self.quantities = self.system.quantities
        self.inputs = {name: Inputs(c, space, study) for name, c in study.components.items()}
        self.histories = {name: History(inputs) for name, inputs in self.inputs.items()}
        wanted = max(quantity.measure.quadrature_size for quantity in self.quantities)
        # A Sobol' sequence is balanced at powers of two.
        count = 2 ** int(np.ceil(np.log2(min(wanted, _MOST_QUADRATURE_POINTS)))) if wanted else 0
        self.quadrature = quadrature_points(space, count)

    def restated(self, study: Study) -> "RobustProblem":
        """Other formulas on the same variables, errors and runs, for the same surrogates."""
        other = copy.copy(self)
        vars(other).pop("pieces", None)
        other.system = System(study, self.space, self.space.sources > 0, self.system.modelled)
        other.study, other.quantities = study, other.system.quantities
        return other

    def without_errors(self) -> "RobustProblem":
        """The same formulas where nothing varies, for the same runs and surrogates."""
        nominal = self.study.updated("objective", measure="nominal")
        other = RobustProblem(nominal, self.system.modelled)
        other.histories = self.histories
        return other

    @cached_property
    def pieces(self) -> QuantityPieces:
        return QuantityPieces(self.system, self.quantities)

    def refusal(self, needs: str) -> InputError:
        """The error for a study that its method does not serve."""
        problem = f"'{self.study.run.method}' needs {needs}; write method = \"auto\" for this study"
        return self.study.mistake("run.method", problem)

    @property
    def has_many_inputs(self) -> bool:
        """Whether no affordable campaign could make a model good over the whole space. A text
        counts once, but each of its choices is a column that the model must fit."""
        most = self.options.global_inputs[1]
        return any(each.count > most or each.size > 4 * most for each in self.inputs.values())

    @property
    def tunes_cost(self) -> bool:
        """Whether a tuned variable may bear on a cost. A yield has none beside its limits."""
        # Under the nominal measure, a yield's study keeps the widest margin as its cost.
        goal = self.study.objective
        return bool(goal.minimize or goal.maximize) and self._reads_tuned(self.quantities.objective)

    @property
    def tunes_limits(self) -> bool:
        return any(map(self._reads_tuned, self.quantities.constraints))

    def _reads_tuned(self, quantity: Quantity) -> bool:
        study = self.study
        uses = [(part, use) for part in study.components.values() for use in part.uses]
        reached = {
            use.label(output)
            for part, use in uses
            if study.tuned.keys() & set(use.variables)
            for output in part.outputs
        }
        # What a [system] function returns may depend on anything.
        others = {*self.system.names, *study.constants, *study.axes, *CONSTANTS}
        others -= {*reached, *study.tuned}
        return bool(study.tuned) and not others.issuperset(quantity.formula.names)

    @property
    def initial_runs(self) -> int:
        """The size of the initial design, over all components."""
        return sum(each.initial_runs for each in self.inputs.values())

    @property
    def asked(self) -> int:
        """The number of runs that have been asked for."""
        return sum(map(len, self.histories.values()))

    @property
    def pending(self) -> int:
        """The number of runs in flight."""
        return sum(len(history.pending_ids) for history in self.histories.values())

    def modelled_results(self, component: str, level: int = -1) -> tuple[Array, Array]:
        """The finished runs' inputs, and their modelled elements: NaN for a failed run."""
        history = self.histories[component]
        values, outputs = history.results(level)
        columns = history.columns_of(self.system.modelled[component])
        return values, outputs[:, columns]

    @property
    def can_model(self) -> bool:
        """Whether every component has enough results for a surrogate."""
        return all(history.successes >= FEWEST_RESULTS for history in self.histories.values())

    @property
    def finished(self) -> int:
        return sum(history.finished for history in self.histories.values())

    def points(self, component: str, designs: Array, scenarios: Array) -> Array:
        """A component's points in each of its uses, shape (uses, m, inputs), before any tuning."""
        return self.inputs[component].by_use(self.space.build(designs, scenarios))

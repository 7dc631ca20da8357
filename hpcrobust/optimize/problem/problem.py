"""A study in the optimizer's terms, with the runs made so far."""

import copy
from functools import cached_property

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.history import History
from hpcrobust.optimize.problem.inputs import Inputs
from hpcrobust.optimize.problem.pieces import QuantityPieces
from hpcrobust.optimize.problem.sampling import quadrature_points
from hpcrobust.optimize.problem.space import Space
from hpcrobust.optimize.problem.system import System
from hpcrobust.study import Study

FEWEST_RESULTS = 3
_MOST_QUADRATURE_POINTS = 8192
# With more modelled outputs than this, one model for each would make every proposal slow.
_MOST_SEPARATE_OUTPUTS = 8


class RobustProblem:
    """Everything that a method may look at, short of the surrogates."""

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
        """The same formulas where nothing varies, for the same surrogates. It has no runs."""
        nominal = self.study.updated("objective", measure="nominal")
        return RobustProblem(nominal, self.system.modelled)

    @cached_property
    def pieces(self) -> QuantityPieces:
        return QuantityPieces(self.system, self.quantities)

    @property
    def has_many_outputs(self) -> bool:
        """Whether outputs must share their surrogates."""
        most = max(map(len, self.system.modelled.values()))
        return self.system.has_arrays or most > _MOST_SEPARATE_OUTPUTS

    @property
    def cost_output(self) -> str | None:
        """The output that is minimised as it is, if an exact solver returns the cost itself."""
        objective, (first, *others) = self.quantities.objective, self.study.components.values()
        name = objective.formula.text.strip()
        is_plain = not others and first.simulator.noise == 0 and first.sizes.get(name) == 0
        is_only = len(self.quantities.objectives) == 1
        return name if is_plain and is_only and objective.sign > 0 else None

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
        """A component's points in each of its uses, shape (uses, m, inputs)."""
        inputs = self.inputs[component]
        points = inputs.from_built(self.space.build(designs, scenarios))
        return points.reshape(len(inputs.feeds), -1, inputs.size)

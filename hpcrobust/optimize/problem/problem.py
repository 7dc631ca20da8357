"""A study in the optimiser's terms, with the runs made so far."""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.history import History
from hpcrobust.optimize.problem.inputs import Inputs
from hpcrobust.optimize.problem.risk import Mean, Quantile, Risk, Worst
from hpcrobust.optimize.problem.sampling import quadrature_nodes
from hpcrobust.optimize.problem.space import Space
from hpcrobust.optimize.problem.system import System
from hpcrobust.study import Study

FEWEST_RESULTS = 3


class RobustProblem:
    """Everything that a method may look at, short of the surrogates."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.space = space = Space(study)
        self.system = System(study, space)
        self.inputs = {name: Inputs(part, space) for name, part in study.components.items()}
        self.histories = {name: History(inputs) for name, inputs in self.inputs.items()}
        goal = study.objective
        averages = goal.measure == "expected" and space.sources > 0
        chances = [c.probability if averages else None for c in goal.constraints]
        self.risks: list[Risk] = [Mean() if averages else Worst()]
        self.risks += [Quantile(chance) if chance else Worst() for chance in chances]
        self.worst = [q for q, risk in enumerate(self.risks) if isinstance(risk, Worst)]
        self.averaged = [q for q in range(len(self.risks)) if q not in self.worst]
        # Enough nodes that some lie beyond the rarest quantile.
        wanted = max([512.0] + [16 / (1 - chance) for chance in chances if chance])
        count = 2 ** int(np.ceil(np.log2(min(wanted, 8192)))) if averages else 0
        self.nodes = quadrature_nodes(space, count)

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

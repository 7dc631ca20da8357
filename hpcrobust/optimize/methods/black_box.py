"""For methods that see only the cost of a design in a scenario, as their papers do."""

from dataclasses import dataclass, field

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.methods.base import Method, MethodState
from hpcrobust.optimize.methods.placing import Proposal
from hpcrobust.optimize.problem.problem import RobustProblem

Row = list[float]


@dataclass
class BlackBoxState(MethodState):
    runs: list[tuple[Row, Row, int]] = field(default_factory=list)  # design, scenario, trial id


class BlackBoxMethod(Method):
    """Remembers the design and scenario of each run, which the values as built do not give."""

    state: BlackBoxState

    def __init__(self, problem: RobustProblem) -> None:
        super().__init__(problem)
        (self._inputs, *others) = problem.inputs.values()
        if others or len(self._inputs.feeds) > 1 or problem.study.objective.constraints:
            raise problem.refusal("one solver, used once, and no constraints")
        self._history = problem.histories[self._inputs.component.name]

    def launch(self, design: Array, scenario: Array, trial_id: int) -> Proposal:
        self.state.runs.append((design.tolist(), scenario.tolist(), trial_id))
        point = self._inputs.from_built(self.problem.space.build(design[None], scenario[None]))
        return Proposal(self._inputs.component.name, self._inputs.named(point[0]))

    def measured(self) -> tuple[Array, Array, Array, Array]:
        """Designs, scenarios and costs of this method's runs, and which are pending.

        A failed run has a cost of NaN, as has a pending one.
        """
        space, system, runs = self.problem.space, self.problem.system, self.state.runs
        component = self._inputs.component
        designs = np.array([run[0] for run in runs]).reshape(len(runs), space.size)
        scenarios = np.array([run[1] for run in runs]).reshape(len(runs), space.sources)
        results = [self._history.outputs_of(run[2]) for run in runs]
        columns = self._history.columns_of(system.modelled[component.name])
        outputs = np.full((len(runs), len(columns)), np.nan)
        for row, result in zip(outputs, results, strict=True):
            row[:] = np.nan if result is None else result[columns]
        table = np.concatenate([outputs, space.build(designs, scenarios)], axis=1)
        costs = self.problem.quantities.cost(system.evaluate(table.T))
        costs *= space.share_inside(designs, scenarios)
        pending = [
            r is None and run[2] in self._history for r, run in zip(results, runs, strict=True)
        ]
        costs[~np.isfinite(costs)] = np.nan
        return designs, scenarios, costs, np.array(pending, dtype=bool)

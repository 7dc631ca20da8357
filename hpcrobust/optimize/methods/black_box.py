"""For methods that see only the cost of a design in a scenario, as their papers do."""

from typing import Any

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.methods.base import Method, Proposal
from hpcrobust.optimize.problem.problem import RobustProblem


class BlackBoxMethod(Method):
    """Keeps ``runs``, a list of [design, scenario, trial id], in the engine's memory."""

    def __init__(self, problem: RobustProblem) -> None:
        super().__init__(problem)
        (self._inputs, *others) = problem.inputs.values()
        if others or len(self._inputs.feeds) > 1 or problem.study.objective.constraints:
            raise self.refusal("one solver, used once, and no constraints")
        self._history = problem.histories[self._inputs.component.name]

    def notes(self, engine: Engine) -> dict[str, Any]:
        notes: dict[str, Any] = engine.memory.setdefault("notes", {"runs": []})
        return notes

    def launch(self, engine: Engine, design: Array, scenario: Array, trial_id: int) -> Proposal:
        self.notes(engine)["runs"].append([design.tolist(), scenario.tolist(), trial_id])
        point = self._inputs.from_built(self.problem.space.build(design[None], scenario[None]))
        return Proposal(self._inputs.component.name, self._inputs.named(point[0]))

    def measured(self, engine: Engine) -> tuple[Array, Array, Array, Array]:
        """Designs, scenarios and costs of this method's runs, and which are pending.

        A failed run has a cost of NaN, as has a pending one.
        """
        space, system, runs = self.problem.space, self.problem.system, self.notes(engine)["runs"]
        component = self._inputs.component
        designs = np.array([run[0] for run in runs]).reshape(len(runs), space.size)
        scenarios = np.array([run[1] for run in runs]).reshape(len(runs), space.sources)
        results = [self._history.outputs_of(run[2]) for run in runs]
        blank = [np.nan] * len(component.outputs)
        outputs = np.array([result or blank for result in results]).reshape(len(runs), len(blank))
        columns = [component.outputs.index(name) for name in system.modelled[component.name]]
        table = np.concatenate([outputs[:, columns], space.build(designs, scenarios)], axis=1)
        costs = system.evaluate(table.T)[0]
        if space.edges == "zero":
            costs *= space.chance_inside(designs, scenarios).prod(-1)
        pending = [
            r is None and run[2] in self._history for r, run in zip(results, runs, strict=True)
        ]
        costs[~np.isfinite(costs)] = np.nan
        return designs, scenarios, costs, np.array(pending, dtype=bool)

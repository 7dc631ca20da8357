"""The space-filling baseline."""

import numpy as np

from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.methods.base import Method
from hpcrobust.optimize.methods.placing import Proposal
from hpcrobust.optimize.problem.sampling import sobol


class SpaceFilling(Method):
    """Ignores the results until it recommends.

    The runs follow a scrambled Sobol' sequence, so the budget can grow: its first 2, 4, 8, ...
    points each form a Latin hypercube.
    """

    def propose(
        self, engine: Engine, free: list[str], trial_id: int, rng: np.random.Generator
    ) -> Proposal:
        name = self.least_run(free)
        inputs, count = self.problem.inputs[name], len(self.problem.histories[name])
        points = sobol(2 ** count.bit_length(), inputs.count, self.problem.study.run.seed)
        return Proposal(name, inputs.named(inputs.from_levels(points[[count]])[0]))

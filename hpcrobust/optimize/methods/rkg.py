"""The robust knowledge gradient (Le and Branke 2022)."""

from dataclasses import replace

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.improvement import log_hedged_chance
from hpcrobust.optimize.knowledge import log_knowledge_gradient
from hpcrobust.optimize.methods.auto import Auto
from hpcrobust.optimize.methods.base import Proposal
from hpcrobust.optimize.problem import Problem
from hpcrobust.optimize.robust_mean import ClosedFormMean, SampledMean, has_closed_form
from hpcrobust.optimize.sampling import cover, scatter
from hpcrobust.optimize.screening import screen
from hpcrobust.optimize.search import Search
from hpcrobust.surrogate.selection import Family


class RobustKnowledgeGradient(Auto):
    """Runs where the result is expected to lower the least robust mean the most.

    The knowledge gradient sees only the objective, so with constraints it ranks the designs that
    are likely to be feasible, and every other run goes to ``auto``'s contest.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if problem.study.objective.measure == "worst-case" and problem.space.sources:
            raise self.refusal('measure = "expected"')
        self._closed = has_closed_form(problem)

    def families(self) -> dict[str, Family]:
        if not self._closed:
            return super().families()
        return {
            name: replace(family, kernels=("gaussian",), warps=("plain",), trend=False)
            for name, family in super().families().items()
        }

    def doubts(self, engine: Engine) -> bool:
        return False

    def adapt(self, search: Search, free: list[str]) -> Proposal | None:
        space, rng = search.space, search.rng
        kind = ClosedFormMean if self._closed else SampledMean
        size = 192 if self._closed else 48
        near = scatter(np.tile(search.leader, (size // 3, 1)), 2e-3, 0.3, rng)
        designs = space.snap(np.concatenate([[search.leader], near, cover(size, space.size, rng)]))
        designs = self._worth_ranking(search, designs)
        turn = sum(map(len, self.problem.histories.values()))
        if len(designs) < 4 or (search.constrained and turn % 2):
            return super().adapt(search, free)
        means = kind(search.response, designs).means
        order = np.argsort(means, kind="stable")
        search.memory["leader"] = designs[order[0]].tolist()
        mean = kind(search.response, designs[np.union1d(order[:16], order[::3])])

        options = {}
        for name in free:
            inputs = self.problem.inputs[name]
            points = rng.permutation(inputs.from_built(space.build(*self._reach(search, designs))))
            points = inputs.allowed(points[:96])
            scores = log_knowledge_gradient(mean.means, mean.slopes(name, points))
            best = points[np.argsort(-scores)[:4]].repeat(8, 0)
            points = inputs.allowed(np.concatenate([best[::8], scatter(best, 0.01, 0.3, rng)]))
            options[name] = points, log_knowledge_gradient(mean.means, mean.slopes(name, points))
        return self.best_run(search, options)

    def _worth_ranking(self, search: Search, designs: Array) -> Array:
        keep = search.is_usable(designs)
        if search.constrained:
            values, errors, _ = screen(search, designs, search.pool)
            keep &= log_hedged_chance(-values[1:], errors[1:]).sum(0) > np.log(0.5)
        kept: Array = designs[keep]
        return kept

    def _reach(self, search: Search, designs: Array) -> tuple[Array, Array]:
        """Each design in a random scenario."""
        nodes = self.problem.nodes if len(self.problem.nodes) else search.pool
        return designs, nodes[search.rng.integers(len(nodes), size=len(designs))]

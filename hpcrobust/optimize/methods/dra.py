"""Direct robustness approximation, a baseline of Le and Branke (2022, section 4.2.2)."""

import numpy as np
from scipy.special import ndtri

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.knowledge import log_knowledge_gradient
from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.methods.base import Proposal
from hpcrobust.optimize.methods.black_box import BlackBoxMethod
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.problem.problem import FEWEST_RESULTS, RobustProblem
from hpcrobust.optimize.problem.sampling import cover, farthest, scatter
from hpcrobust.surrogate.posterior import Posterior
from hpcrobust.surrogate.selection import Family, fit_model

_FAMILY = Family("fit", kernels=("gaussian",), trend=False)


class DirectRobustness(BlackBoxMethod):
    """Averages ``replicates`` randomly disturbed runs of each design, models those averages as
    noisy samples of the robust mean, and picks designs by the ordinary knowledge gradient."""

    def __init__(self, problem: RobustProblem) -> None:
        super().__init__(problem)
        if problem.study.objective.measure != "expected":
            raise self.refusal('measure = "expected"')
        self._replicates = problem.study.run.replicates

    def propose(
        self, engine: Engine, free: list[str], trial_id: int, rng: np.random.Generator
    ) -> Proposal:
        notes, space, count = self.notes(engine), self.problem.space, self._replicates
        if not notes.get("scenarios"):
            strata = rng.random((count, space.sources)).argsort(0)
            levels = (strata + rng.random(strata.shape)) / count
            scenarios = np.where(space.is_normal, ndtri(levels), 2 * levels - 1)
            notes.update(
                design=self._next_design(engine, rng).tolist(), scenarios=scenarios.tolist()
            )
        scenario = np.array(notes["scenarios"].pop())
        return self.launch(engine, np.array(notes["design"]), scenario, trial_id)

    def choose(self, engine: Engine, search: Search) -> tuple[Array, Array]:
        posterior = self._fit(engine)
        if posterior is None:
            return super().choose(engine, search)
        return self._contenders(posterior, search.rng)[0], search.pool[:0]

    def _next_design(self, engine: Engine, rng: np.random.Generator) -> Array:
        space = self.problem.space
        tried = self.measured(engine)[0][:: self._replicates]
        posterior = self._fit(engine) if len(tried) >= 5 * space.size else None
        if posterior is None:
            return farthest(space.snap(rng.random((8, space.size))), tried)
        designs = self._contenders(posterior, rng)
        points = 2 * designs - 1
        slopes = posterior.covariance(points) / posterior.result_sd(points)[:, None]
        chosen: Array = designs[log_knowledge_gradient(posterior.mean(points), slopes).argmax()]
        return chosen

    def _contenders(self, posterior: Posterior, rng: np.random.Generator) -> Array:
        """The design with the least mean, and then others near it and far from it."""
        space = self.problem.space
        designs = everywhere = space.snap(cover(1024, space.size, rng))
        for _ in range(4):
            best = designs[posterior.mean(2 * designs - 1).argmin()]
            near = space.snap(scatter(np.tile(best, (128, 1)), 1e-3, 0.2, rng))
            designs = np.concatenate([best[None], near])
        return np.concatenate([designs[:32], everywhere[:96]])

    def _fit(self, engine: Engine) -> Posterior | None:
        designs, _, costs, pending = self.measured(engine)
        count = self._replicates
        groups = len(costs) // count
        points = 2 * designs[::count][:groups] - 1
        averages = costs[: groups * count].reshape(groups, count).mean(1)
        known = np.isfinite(averages)
        if known.sum() < FEWEST_RESULTS:
            return None
        # A design at which the solver failed counts as the worst seen.
        waiting = pending[: groups * count].reshape(groups, count).any(1)
        averages = np.where(known, averages, averages[known].max())
        memory = self.notes(engine).setdefault("fit", {})
        model = fit_model(points[~waiting], averages[~waiting], _FAMILY, memory)
        return model.posterior.with_pending(points[waiting])

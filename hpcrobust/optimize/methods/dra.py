"""Direct robustness approximation, a baseline of Le and Branke (2022, section 4.2.2)."""

from dataclasses import dataclass, field

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.knowledge import log_knowledge_gradient
from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.methods.black_box import BlackBoxMethod, BlackBoxState, Row
from hpcrobust.optimize.methods.placing import Proposal
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.problem.problem import FEWEST_RESULTS, RobustProblem
from hpcrobust.optimize.problem.sampling import cover, farthest, scatter
from hpcrobust.surrogate.covariance import Setting
from hpcrobust.surrogate.fit import FitState, fit_model
from hpcrobust.surrogate.gp import GaussianProcess
from hpcrobust.surrogate.options import ORDINARY
from hpcrobust.surrogate.rows import Observations

_INITIAL_DESIGNS_PER_VARIABLE = 5
_FILLING_DESIGNS = 8
# The least mean is found by random search: over the whole space, then in rounds near the best.
_EVERYWHERE, _ROUNDS, _NEIGHBOURS, _NEAREST, _FARTHEST = 1024, 4, 128, 1e-3, 0.2
# The knowledge gradient is taken over so many of those, near and far.
_NEAR_KEPT, _FAR_KEPT = 32, 96


@dataclass
class DraState(BlackBoxState):
    design: Row = field(default_factory=list)
    scenarios: list[Row] = field(default_factory=list)  # still to be run at that design
    fit: FitState = field(default_factory=FitState)


class DirectRobustness(BlackBoxMethod):
    """Averages ``replicates`` randomly disturbed runs of each design, models those averages as
    noisy samples of the robust mean, and picks designs by the ordinary knowledge gradient."""

    state: DraState

    def __init__(self, problem: RobustProblem) -> None:
        super().__init__(problem)
        if not problem.study.objective.is_mean:
            raise problem.refusal('measure = "expected", without sigmas')
        self.state = DraState()
        self._replicates = problem.study.run.replicates

    def propose(
        self, engine: Engine, free: list[str], trial_id: int, rng: np.random.Generator
    ) -> Proposal:
        state, space, count = self.state, self.problem.space, self._replicates
        if not state.scenarios:
            strata = rng.random((count, space.sources)).argsort(0)
            levels = (strata + rng.random(strata.shape)) / count
            scenarios = space.distribution.from_levels(levels)
            state.design, state.scenarios = self._next_design(rng).tolist(), scenarios.tolist()
        scenario = np.array(state.scenarios.pop())
        return self.launch(np.array(state.design), scenario, trial_id)

    def choose(self, search: Search) -> tuple[Array, Array]:
        posterior = self._fit()
        if posterior is None:
            return super().choose(search)
        return self._candidates(posterior, search.rng)[0], search.pool[:0]

    def _next_design(self, rng: np.random.Generator) -> Array:
        space = self.problem.space
        tried = self.measured()[0][:: self._replicates]
        posterior = (
            self._fit() if len(tried) >= _INITIAL_DESIGNS_PER_VARIABLE * space.size else None
        )
        if posterior is None:
            return farthest(space.snap(rng.random((_FILLING_DESIGNS, space.size))), tried)
        designs = self._candidates(posterior, rng)
        points = 2 * designs - 1
        covariance = posterior.covariance(points)
        slopes = covariance / np.sqrt(covariance.diagonal() + posterior.nugget)[:, None]
        gains = log_knowledge_gradient(posterior.latent(points)[0], slopes * posterior.errors[0])
        chosen: Array = designs[gains.argmax()]
        return chosen

    def _candidates(self, posterior: GaussianProcess, rng: np.random.Generator) -> Array:
        """The design with the least mean, and then others near it and far from it."""
        space = self.problem.space
        designs = everywhere = space.snap(cover(_EVERYWHERE, space.size, rng))
        for _ in range(_ROUNDS):
            best = designs[posterior.mean(2 * designs - 1).argmin()]
            near = space.snap(scatter(np.tile(best, (_NEIGHBOURS, 1)), _NEAREST, _FARTHEST, rng))
            designs = np.concatenate([best[None], near])
        return np.concatenate([designs[:_NEAR_KEPT], everywhere[:_FAR_KEPT]])

    def _fit(self) -> GaussianProcess | None:
        designs, _, costs, pending = self.measured()
        count = self._replicates
        groups = len(costs) // count
        points = 2 * designs[::count][:groups] - 1
        replicates = costs[: groups * count].reshape(groups, count)
        averages = replicates.mean(1)
        known = np.isfinite(averages)
        if known.sum() < FEWEST_RESULTS:
            return None
        # A design at which the solver failed counts as the worst seen.
        waiting = pending[: groups * count].reshape(groups, count).any(1)
        averages = np.where(known, averages, averages[known].max())
        rows = Observations.of(points[~waiting], averages[~waiting, None])
        # The replicates show the noise of their average, which a fit to a few averages misses.
        noise = float(np.median(replicates[known].std(1))) / np.sqrt(max(count - 1, 1))
        setting = Setting(ORDINARY, noise or "fit")
        return fit_model(rows, setting, self.state.fit).with_pending(points[waiting])

"""Place a run: in the initial design, in the widest gap, or at the best option that is new."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.improvement import log_discount
from hpcrobust.optimize.methods.design_in_hand import points_near_start, runs_at_start
from hpcrobust.optimize.methods.levels import initial_runs_at
from hpcrobust.optimize.minimax.search import Options, Search
from hpcrobust.optimize.problem.problem import FEWEST_RESULTS, RobustProblem
from hpcrobust.optimize.problem.sampling import farthest, latin_hypercube

# Points closer than this tell an exact solver's surrogate nothing new.
_SAME_POINT = 2e-5
# A space-filling run is the farthest of so many, among those nearly as likely to work as any.
_FILLING_POINTS, _NEARLY_AS_LIKELY = 32, 0.8
_OPTIONS_TRIED = 64
# A worker stays idle if a busy component's run would be worth this many times its own.
_WORTH_WAITING = 3.0
# Failed initial runs are made up for, until the initial design has grown by this factor.
_LONGEST_INITIAL_DESIGN = 3
# The cheapest level of fidelity runs the initial design, and each other so many of its points.
_SHARED_INITIAL_RUNS = 4


class Proposal(NamedTuple):
    component: str
    inputs: dict[str, Any]
    level: int = -1  # its position, if the solver has levels of fidelity


class RunPlacer:
    """Knows which runs have been asked for, so that no method repeats one."""

    def __init__(self, problem: RobustProblem) -> None:
        self.problem = problem
        self._hypercubes: dict[str, Array] = {}
        self._near_start = {name: points_near_start(problem, name) for name in problem.inputs}
        # Components that have no seat free, and for which this proposal may wait.
        self.busy: list[str] = []
        # By component, the highest level of fidelity that the budget still pays for.
        self.top_levels = {name: each.levels[-1] for name, each in problem.histories.items()}

    @property
    def is_local(self) -> bool:
        """Whether it works on the local surrogates of a large study."""
        return self.problem.has_many_outputs

    def run_start(self, free: list[str]) -> Proposal | None:
        """A run of the design in hand that has not been made. It comes before any method's own."""
        for name in free if self.problem.space.start is not None else ():
            inputs = self.problem.inputs[name]
            values = runs_at_start(self.problem, name)
            if (new := values[self._is_new(name, inputs.to_points(values))]).size:
                return Proposal(name, inputs.for_solver(new[0]))
        return None

    def fill_space(
        self,
        components: list[str],
        rng: np.random.Generator,
        search: Search | None = None,
        level: int = -1,
    ) -> Proposal:
        """A run far from the others on one of these components."""
        problem = self.problem
        name = self.least_run(components)
        inputs = problem.inputs[name]
        taken = self._taken(name, level)
        candidates = inputs.allowed(self._initial_design(name))
        if len(taken) >= len(candidates) or not self._is_new(name, candidates, level).any():
            candidates = inputs.allowed(rng.uniform(-1, 1, (_FILLING_POINTS, inputs.size)))
        if search and (failures := search.response.surrogates[name].failures):
            chances = failures.success(candidates)
            candidates = candidates[chances >= _NEARLY_AS_LIKELY * chances.max()]
        return Proposal(name, inputs.named(farthest(candidates, taken)), level)

    def least_run(self, components: list[str]) -> str:
        """The component that has had the fewest runs for its number of inputs."""
        problem = self.problem
        return min(
            components, key=lambda c: len(problem.histories[c]) / problem.inputs[c].initial_runs
        )

    def best_run(self, search: Search, options: Options, level: int = -1) -> Proposal | None:
        """The best of the options that is new to a level, and should work."""
        best, highest = None, -np.inf
        for name, (points, scores) in options.items():
            surrogates = search.response.surrogates[name]
            if surrogates.failures:
                scores = scores + log_discount(surrogates.failures.success(points))
            if name in self.busy:
                scores = scores - np.log(_WORTH_WAITING)
            order = np.argsort(-scores, kind="stable")[:_OPTIONS_TRIED]
            points = surrogates.inputs.allowed(points[order])
            repeats = surrogates.inputs.component.simulator.noise != 0
            fresh = np.flatnonzero(repeats | self._is_new(name, points, level))
            if fresh.size and scores[order[fresh[0]]] > highest:
                highest = scores[order[fresh[0]]]
                best = Proposal(name, surrogates.inputs.named(points[fresh[0]]))
        return best

    def _first_new(self, name: str, points: Array, level: int) -> Proposal | None:
        new = points[self._is_new(name, points, level)]
        return Proposal(name, self.problem.inputs[name].named(new[0]), level) if new.size else None

    def _is_new(self, name: str, points: Array, level: int = -1) -> Array:
        taken = self._taken(name, level)
        new: Array = cdist(points, taken, "chebyshev").min(1, initial=np.inf) > _SAME_POINT
        return new

    def _taken(self, name: str, level: int) -> Array:
        """The points that have been asked for at the level at which a run would be made."""
        asked = self.problem.histories[name].asked(self.paid_level(name, level))
        return self.problem.inputs[name].to_points(asked)

    def paid_level(self, name: str, level: int) -> int:
        """The level that is wanted, or else the highest that the budget pays for."""
        return min(self.problem.histories[name].levels[level], self.top_levels[name])

    def _level_to_fill(self, name: str, levels: list[int]) -> int | None:
        """The level whose initial design is not complete, if there is one."""
        history = self.problem.histories[name]
        wanted = initial_runs_at(self.problem.inputs[name], history, levels[0])
        # A local search needs no first look at the whole space if it has a design to start from.
        wanted += 0 if self.is_local else len(self._near_start[name])
        for level in levels:
            asked, _, failed = history.count(level)
            if asked - failed < wanted and asked < _LONGEST_INITIAL_DESIGN * wanted:
                return level
            wanted = _SHARED_INITIAL_RUNS
        if history.successes >= FEWEST_RESULTS:
            return None
        # While enough runs of the last level are under way, cheap ones keep the workers busy.
        return levels[0] if asked - failed >= FEWEST_RESULTS else levels[-1]

    def _initial_design(self, name: str) -> Array:
        if name not in self._hypercubes:
            inputs, study = self.problem.inputs[name], self.problem.study
            rng = np.random.default_rng([study.run.seed, 2, list(study.components).index(name)])
            levels = latin_hypercube(inputs.initial_runs, inputs.count, rng)
            self._hypercubes[name] = inputs.from_levels(levels)
        return self._hypercubes[name]

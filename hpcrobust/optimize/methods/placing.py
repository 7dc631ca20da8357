"""Place runs: in the initial design, in the widest gap, or at the best scored runs that are new."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.improvement import log_discount
from hpcrobust.optimize.methods.design_in_hand import points_near_start, runs_at_start
from hpcrobust.optimize.methods.levels import initial_runs_at
from hpcrobust.optimize.minimax.search import ScoredRuns, Search
from hpcrobust.optimize.prediction.surrogates import Surrogates
from hpcrobust.optimize.problem.problem import FEWEST_RESULTS, RobustProblem
from hpcrobust.optimize.problem.sampling import farthest, latin_hypercube

# Points closer than this tell an exact solver's surrogate nothing new.
_SAME_POINT = 2e-5
# A space-filling run is the farthest of a few random points. More would crowd into the corners.
_FILLING_POINTS = 32
# If none of this number of random points is new, the solver has been given every input it can have.
_POINTS_TO_EXHAUST = 8192
_NARROWEST_DESIGN = 0.4
# A worker stays idle if a busy component's run would be worth this many times its own.
_WORTH_WAITING = 3.0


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
        # Components that have no new input left, as in a small catalogue.
        self.exhausted: set[str] = set()

    def run_start(self, free: list[str]) -> Proposal | None:
        """A run of the design in hand that has not been made. It comes before any method's own."""
        for name in free if self.problem.space.start is not None else ():
            inputs = self.problem.inputs[name]
            values = runs_at_start(self.problem, name)
            if (new := values[self.is_new(name, inputs.to_points(values))]).size:
                return Proposal(name, inputs.for_solver(new[0]))
        return None

    def initial_run(
        self, levels: dict[str, list[int]], rng: np.random.Generator
    ) -> Proposal | None:
        """The next of the initial design, for one of these components with their levels in use."""
        for name, own in levels.items():
            if proposal := self.first_new(name, self._near_start[name], own[0]):
                return proposal
        unfilled = {name: self._level_to_fill(name, own) for name, own in levels.items()}
        early = {name: level for name, level in unfilled.items() if level is not None}
        return (
            self.fill_space(name := self.least_run([*early]), rng, early[name]) if early else None
        )

    def fill_space(
        self, name: str, rng: np.random.Generator, level: int = -1, fitted: Surrogates | None = None
    ) -> Proposal | None:
        """A run far from the others and likely to work, unless the solver has had every input."""
        inputs, taken = self.problem.inputs[name], self._taken(name, level)
        points = inputs.allowed(self._initial_design(name))
        points = points[self.is_new(name, points, level) & (len(taken) < len(points))]
        for count in (_FILLING_POINTS, _POINTS_TO_EXHAUST):
            if not len(points):
                points = inputs.from_levels(rng.random((count, inputs.count)))
                if self.problem.has_many_inputs:
                    points = inputs.nearer_middle(points, rng.uniform(_NARROWEST_DESIGN / 2, 1))
                points = inputs.allowed(points)
                points = points[self.may_run(name, points, level)]
        if not len(points):
            if self.paid_level(name, level) == self.problem.histories[name].levels[-1]:
                self.exhausted.add(name)
                return None
            return self.fill_space(name, rng) if level != -1 else None
        if fitted and fitted.failures:
            chances = fitted.failures.success(points)
            points = points[chances >= 0.8 * chances.max()]
        return Proposal(name, inputs.named(farthest(points, taken)), level)

    def least_run(self, components: list[str]) -> str:
        """The component that has had the fewest runs for its number of inputs."""
        problem = self.problem
        return min(
            components, key=lambda c: len(problem.histories[c]) / problem.inputs[c].initial_runs
        )

    def best_runs(
        self, search: Search, runs: ScoredRuns, count: int = 1, level: int = -1
    ) -> list[Proposal]:
        """Up to ``count`` of the runs that are new to a level and should work, the best first."""
        found = []
        for name, (points, scores) in runs.items():
            fitted = search.response.surrogates[name]
            if fitted.failures:
                scores = scores + log_discount(fitted.failures.success(points))
            order = np.argsort(-scores, kind="stable")[: 64 if count == 1 else 160]
            points, scores = fitted.inputs.allowed(points[order]), scores[order]
            is_open = self.may_run(name, points, level) & (scores > -np.inf)
            scores = scores[is_open] - np.log(_WORTH_WAITING) * (name in self.busy)
            found += [
                (score, Proposal(name, fitted.inputs.named(point)))
                for score, point in _informative(fitted, points[is_open], scores, count)
            ]
        return [run for _, run in sorted(found, key=lambda each: -each[0])[:count]]

    def first_new(self, name: str, points: Array, level: int) -> Proposal | None:
        new = points[self.is_new(name, points, level)] if len(points) else points
        return Proposal(name, self.problem.inputs[name].named(new[0]), level) if len(new) else None

    def is_new(self, name: str, points: Array, level: int = -1) -> Array:
        taken = self._taken(name, level)
        new: Array = cdist(points, taken, "chebyshev").min(1, initial=np.inf) > _SAME_POINT
        return new

    def may_run(self, name: str, points: Array, level: int = -1) -> Array:
        """A solver with noise may repeat a run, and any other may not."""
        if self.problem.inputs[name].component.simulator.noise != 0:
            return np.ones(len(points), bool)
        return self.is_new(name, points, level)

    def paid_level(self, name: str, level: int) -> int:
        """The level that is wanted, or else the highest that the budget pays for."""
        return min(self.problem.histories[name].levels[level], self.top_levels[name])

    def _taken(self, name: str, level: int) -> Array:
        """The points that have been asked for at the level at which a run would be made."""
        asked = self.problem.histories[name].asked(self.paid_level(name, level))
        return self.problem.inputs[name].to_points(asked)

    def _level_to_fill(self, name: str, levels: list[int]) -> int | None:
        """The level whose initial design is not complete, if there is one."""
        history = self.problem.histories[name]
        wanted = initial_runs_at(self.problem.inputs[name], history, levels[0])
        # A local search needs no first look at the whole space if it has a design to start from.
        wanted += 0 if self.problem.has_many_inputs else len(self._near_start[name])
        for level in levels:
            asked, _, failed = history.count(level)
            # Failed runs are made up for, until the initial design is three times as long.
            if asked - failed < wanted and asked < 3 * wanted:
                return level
            # The cheapest level runs the initial design, and each other a few of its points.
            wanted = FEWEST_RESULTS + 1
        if history.successes >= FEWEST_RESULTS:
            return None
        # While enough runs of the last level are under way, cheap ones keep the workers busy.
        return levels[0] if asked - failed >= FEWEST_RESULTS else levels[-1]

    def _initial_design(self, name: str) -> Array:
        if name not in self._hypercubes:
            problem, inputs = self.problem, self.problem.inputs[name]
            rng = np.random.default_rng([problem.study.run.seed, 2, [*problem.inputs].index(name)])
            points = inputs.from_levels(latin_hypercube(inputs.initial_runs, inputs.count, rng))
            if inputs.count > problem.options.global_inputs[0]:
                points[np.square(points).sum(1).argmin()] = 0
            share = np.clip(
                1 - problem.options.narrowing * (inputs.count - 2), _NARROWEST_DESIGN, 1
            )
            self._hypercubes[name] = inputs.nearer_middle(points, share)
        return self._hypercubes[name]


def _informative(
    fitted: Surrogates, points: Array, scores: Array, count: int
) -> list[tuple[float, Array]]:
    """Up to ``count`` points in turn, with their log scores. Each takes away from the others'
    scores as much as its run would from their standard errors."""
    if count == 1 or len(points) < 2:
        return [*zip(scores[:1], points[:1], strict=True)]
    left = np.array([model.covariance(points) for model in fitted.models])
    nuggets = np.array([[model.nugget] for model in fitted.models])
    first, chosen = left.diagonal(0, 1, 2).clip(0) + nuggets, list[tuple[float, Array]]()
    while len(chosen) < count and scores.max() > -np.inf:
        variances = left.diagonal(0, 1, 2).clip(0) + nuggets
        present = scores + np.log((variances / first).mean(0)) / 2
        chosen.append((present.max(), points[best := present.argmax()]))
        column = left[:, best] / np.sqrt(variances[:, [best]])
        left -= column[:, :, None] * column[:, None]
        if not fitted.inputs.component.simulator.noise:
            scores = np.where(np.abs(points - points[best]).max(1) > _SAME_POINT, scores, -np.inf)
    return chosen

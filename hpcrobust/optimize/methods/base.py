"""A method: the initial design, the runs that its rule scores, the answer, and when to stop."""

import copy
import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.settings import setting_runs
from hpcrobust.optimize.answer.choice import choose_design
from hpcrobust.optimize.answer.outlook import credible_gain
from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.methods.levels import choose_level, planned_costs
from hpcrobust.optimize.methods.placing import Proposal, RunPlacer
from hpcrobust.optimize.minimax.search import CAUTIOUS, ScoredRuns, Search
from hpcrobust.optimize.problem.problem import FEWEST_RESULTS, RobustProblem
from hpcrobust.optimize.rules.auto import Auto
from hpcrobust.optimize.rules.base import SearchRule, Turn, answer_search

# `stop_within` must hold after this number of results in a row.
_RESULTS_TO_STOP = 3
# One search in this number first looks for better settings of the tuned variables.
_SETTINGS_EVERY = 5


@dataclass
class MethodState:
    """What a method remembers between proposals. A method that needs more subclasses it."""

    searches: int = 0
    planned: list[Proposal] = field(default_factory=list)  # the last search's other runs
    watched: int | None = None  # the number of results when the last of ``gains`` was found
    gains: list[float] = field(default_factory=list)  # what was left to gain, at the latest results


class Method(RunPlacer):
    """Chooses runs. All that it remembers between calls goes in ``state`` and in its rule's."""

    def __init__(self, problem: RobustProblem, rule: type[SearchRule] = Auto) -> None:
        super().__init__(problem)
        self.state, self.rule = MethodState(), rule(problem, rule.State())
        self.batch = 1  # the runs that are being asked for at once

    def propose(
        self, engine: Engine, free: list[str], trial_id: int, rng: np.random.Generator
    ) -> Proposal | None:
        """The next run, on one of the ``free`` components, or None to wait for results."""
        levels = {name: engine.levels(name) for name in free}
        if proposal := self.initial_run(levels, rng):
            return proposal
        if not (free := [name for name in free if name not in self.exhausted]):
            return None
        if not self.problem.can_model:
            return None if self.busy else self.fill_space(self.least_run(free), rng)
        if not (ready := self._ready(levels)):
            turn = Turn(engine, rng, trial_id, self.state.searches)
            self.state.planned = self._plan(turn, free)
            if not (ready := self._ready(levels)) or ready[0] is not self.state.planned[0]:
                self.state.planned = []
                return None
        self.state.planned.remove(ready[0])
        return ready[0]

    def _ready(self, levels: dict[str, list[int]]) -> list[Proposal]:
        """The planned runs that may start now."""
        return [
            run
            for run in self.state.planned
            if run.level in (-1, *levels.get(run.component, ())) and run.component in levels
            if self.may_run(
                run.component,
                self.problem.inputs[run.component].point_of(run.inputs)[None],
                run.level,
            )
        ]

    def _plan(self, turn: Turn, free: list[str]) -> list[Proposal]:
        if (design := self.rule.design_to_try(turn)) is not None:
            return [*filter(None, [self._run_of(design, turn, self.least_run(free))])]
        search = self.rule.search(turn)
        self.state.searches += 1
        considered = [name for name in self.problem.inputs if name in free or name in self.busy]
        if runs := self.adapt(search, turn, considered):
            return runs
        # Nothing seems left to gain, so test that belief where the surrogates know least.
        fitted = search.response.surrogates
        for name in sorted(considered, key=lambda name: -fitted[name].relative_error(turn.rng)):
            filling = (
                self.fill_space(name, turn.rng, -1, fitted[name]) for _ in range(self._share)
            )
            if runs := [self.with_level(search, run) for run in filling if run]:
                return runs
        return []

    def adapt(self, search: Search, turn: Turn, considered: list[str]) -> list[Proposal]:
        """The runs that the surrogates call for, if any."""

        def place(runs: ScoredRuns) -> list[Proposal]:
            runs = {name: runs[name] for name in considered if name in runs}
            found = [self.with_level(search, x) for x in self.best_runs(search, runs, self._share)]
            if len(found) != 1 or (level := found[0].level) == -1:
                return found
            # Cheap runs are so many that the time to choose them matters, so they come in threes.
            if planned_costs(self.problem.histories[found[0].component])[level] <= 0.25:
                own = {found[0].component: runs[found[0].component]}
                more = self.best_runs(search, own, 3, level)
                return [run._replace(level=level) for run in more] or found
            return found

        is_due = search.space.is_tuned and turn.number % _SETTINGS_EVERY == _SETTINGS_EVERY - 1
        if is_due and (runs := place(setting_runs(search))):
            return runs
        return next(filter(None, map(place, self.rule.score(search, turn))), [])

    @property
    def _share(self) -> int:
        """The runs to take from one search."""
        return math.ceil(self.batch / self.problem.options.searches_per_batch)

    def _run_of(self, design: Array, turn: Turn, name: str) -> Proposal | None:
        """A run of the design's middle build, at the cheapest level."""
        inputs, space = self.problem.inputs[name], self.problem.space
        built = space.build(design[None], np.zeros((1, space.sources)))
        points, level = inputs.allowed(inputs.from_built(built)), turn.engine.levels(name)[0]
        return self.first_new(name, points, level) or self.fill_space(name, turn.rng, level)

    def with_level(self, search: Search, run: Proposal) -> Proposal:
        """The same run, at the level of fidelity that suits it."""
        name = run.component
        if len(levels := self.problem.histories[name].levels) == 1:
            return run
        point = self.problem.inputs[name].point_of(run.inputs)
        new = [level for level in levels if self.may_run(name, point[None], level)[0]]
        fitted = search.response.surrogates[name]
        return run._replace(level=choose_level(fitted, point, new, self.rule.may_win))

    def review_levels(self, engine: Engine) -> None:
        """What was learned from a level that is now dropped is forgotten with it."""
        if engine.review_levels():
            self.state, self.rule.state = type(self.state)(), self.rule.State()

    def search_at(self, engine: Engine, design: Array, rng: np.random.Generator) -> Search:
        """The search on which to assess a design that this method did not choose."""
        if nearby := self.rule.is_local(engine):
            engine.move_to(design)
        return answer_search(engine, rng, nearby)

    def fork(self) -> Self:
        """A copy whose state may change without touching this one's."""
        fork = copy.copy(self)
        fork.state, fork.rule = copy.deepcopy(self.state), copy.copy(self.rule)
        fork.rule.state = copy.deepcopy(self.rule.state)
        return fork

    def choose(self, search: Search) -> tuple[Array, Array]:
        """The design to recommend, and the scenarios known to matter for it."""
        solution = choose_design(search)
        return solution.design, solution.active

    def watch_progress(self, engine: Engine, rng: np.random.Generator) -> None:
        """Note what is left to gain, once for each new result after the initial design."""
        problem, state = self.problem, self.state
        started = all(
            problem.histories[name].successes >= max(inputs.initial_runs, FEWEST_RESULTS)
            for name, inputs in problem.inputs.items()
        )
        if started and state.watched != problem.finished:
            if (gain := self.rule.left_to_gain()) is None:
                fork = engine.fork()
                gain = credible_gain(Search(fork.response(), fork.state.search, rng, CAUTIOUS))
            state.gains = [*state.gains, min(gain, 1e300)][-_RESULTS_TO_STOP:]
            state.watched = problem.finished

    def has_converged(self) -> bool:
        limit, gains = self.problem.study.run.stop_within, self.state.gains
        is_within = limit is not None and len(gains) == _RESULTS_TO_STOP and max(gains) <= limit
        return is_within or len(self.exhausted) == len(self.problem.inputs)

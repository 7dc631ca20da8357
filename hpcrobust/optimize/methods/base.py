"""What every method provides: the steps of a proposal, the answer, and when to stop."""

import copy
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.errors import InputError
from hpcrobust.optimize.acquisition.settings import setting_options
from hpcrobust.optimize.answer.choice import choose_design
from hpcrobust.optimize.answer.outlook import credible_gain
from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.methods.levels import choose_level
from hpcrobust.optimize.methods.placing import Proposal, RunPlacer
from hpcrobust.optimize.minimax.search import CAUTIOUS, Search
from hpcrobust.optimize.prediction.response import Pessimism
from hpcrobust.optimize.problem.problem import FEWEST_RESULTS, RobustProblem
from hpcrobust.surrogate.selection import Family

# `stop_within` must hold after so many results in a row.
_RESULTS_TO_STOP = 3
# Up to one run in so many looks for better settings of the tuned variables.
_SETTINGS_EVERY = 5
# A recommended design clears each constraint by so many stated errors, up to so many of the
# surrogate's own. A wider margin breaks fewer constraints, and costs more.
_STATED_ERRORS, _MOST_ERRORS = 2.0, 10.0


@dataclass
class MethodState:
    """What a method remembers between proposals. A method that needs more subclasses it."""

    watched: int | None = None  # the number of results when the last of ``gains`` was found
    gains: list[float] = field(default_factory=list)  # what was left to gain, at the latest results


class Method(RunPlacer):
    """Chooses runs. All that it remembers between calls goes in ``state``."""

    def __init__(self, problem: RobustProblem) -> None:
        super().__init__(problem)
        self.state = MethodState()

    @property
    def gives_up(self) -> bool:
        """Whether the runs have shown that its successor suits the study better."""
        return False

    def propose(
        self, engine: Engine, free: list[str], trial_id: int, rng: np.random.Generator
    ) -> Proposal | None:
        """The next run, on one of the ``free`` components, or None to wait for results."""
        for name in free:
            points, level = self._near_start[name], engine.levels(name)[0]
            if points.size and (proposal := self._first_new(name, points, level)):
                return proposal
        unfilled = {name: self._level_to_fill(name, engine.levels(name)) for name in free}
        if early := {name: level for name, level in unfilled.items() if level is not None}:
            name = self.least_run(list(early))
            return self.fill_space([name], rng, level=early[name])
        if not self.problem.can_model:
            return None if self.busy else self.fill_space(free, rng)
        if proposal := self.run_without_search(engine, free, rng):
            return proposal
        search = self.search_for_run(engine, rng)
        considered = [name for name in self.problem.inputs if name in free or name in self.busy]
        if search.space.is_tuned and trial_id % _SETTINGS_EVERY == 0:
            proposal = self.best_run(search, setting_options(search, considered))
        if not (proposal := proposal or self.adapt(search, considered)):
            # Nothing seems left to gain, so test that belief where the surrogates know least.
            surrogates = search.response.surrogates
            least_known = max(considered, key=lambda name: surrogates[name].relative_error(rng))
            proposal = self.fill_space([least_known], rng, search)
        return self.with_level(search, proposal) if proposal.component in free else None

    def run_without_search(
        self, engine: Engine, free: list[str], rng: np.random.Generator
    ) -> Proposal | None:
        """A run that is due after the initial design, before the next search on the surrogates."""
        return None

    def with_level(self, search: Search, proposal: Proposal) -> Proposal:
        """The same run, at the level of fidelity that suits it."""
        name, inputs = proposal.component, self.problem.inputs[proposal.component]
        if len(levels := self.problem.histories[name].levels) == 1:
            return proposal
        point, repeats = inputs.point_of(proposal.inputs), inputs.component.simulator.noise != 0
        new = [level for level in levels if repeats or self._is_new(name, point[None], level)[0]]
        level = choose_level(search.response.surrogates[name], point, new, self.may_win)
        return proposal._replace(level=level)

    @property
    def may_win(self) -> bool:
        """Whether the design that the search is working on could become the best."""
        return True

    def review_levels(self, engine: Engine) -> None:
        """What was learned from a level that is now dropped is forgotten with it."""
        if engine.review_levels():
            self.state = type(self.state)()

    def adapt(self, search: Search, free: list[str]) -> Proposal | None:
        """The run that the surrogates call for, or None if they have nothing left to ask."""
        raise NotImplementedError

    def search_for_run(self, engine: Engine, rng: np.random.Generator) -> Search:
        return engine.search(rng, CAUTIOUS, believe_pending=True)

    def search_for_answer(self, engine: Engine, rng: np.random.Generator) -> Search:
        search = engine.search(rng, CAUTIOUS)
        search.response.use_for_answer()
        errors = min(_STATED_ERRORS * search.response.widening, _MOST_ERRORS)
        return search.with_pessimism(Pessimism(constraints=errors))

    def search_at(self, engine: Engine, design: Array, rng: np.random.Generator) -> Search:
        """The search on which to assess a design that this method did not choose."""
        if self.is_local:
            engine.move_to(design)
        return Method.search_for_answer(self, engine, rng)

    def successor(self) -> "Method":
        """The method that takes over once ``gives_up`` is true."""
        return self

    def fork(self) -> Self:
        """A copy whose state may change without touching this one's."""
        fork = copy.copy(self)
        fork.state = copy.deepcopy(self.state)
        return fork

    def choose(self, search: Search) -> tuple[Array, Array]:
        """The design to recommend, and the scenarios known to matter for it."""
        solution = choose_design(search)
        return solution.design, solution.active

    def families(self) -> dict[str, Family]:
        """The models from which each component's surrogates are chosen."""
        components = self.problem.study.components
        return {name: Family(part.simulator.noise) for name, part in components.items()}

    def watch_progress(self, engine: Engine, rng: np.random.Generator) -> None:
        """Note what is left to gain, once for each new result after the initial design."""
        problem = self.problem
        started = all(
            problem.histories[name].successes >= max(inputs.initial_runs, FEWEST_RESULTS)
            for name, inputs in problem.inputs.items()
        )
        if started and self.state.watched != problem.finished:
            gain = min(credible_gain(engine.fork().search(rng, CAUTIOUS)), 1e300)
            self.state.gains = [*self.state.gains, gain][-_RESULTS_TO_STOP:]
            self.state.watched = problem.finished

    def has_converged(self) -> bool:
        limit, gains = self.problem.study.run.stop_within, self.state.gains
        return limit is not None and len(gains) == _RESULTS_TO_STOP and max(gains) <= limit

    @property
    def turn(self) -> int:
        """How many runs have been asked for."""
        return self.problem.asked

    def refusal(self, needs: str) -> InputError:
        """The error for a study that this method does not serve."""
        study = self.problem.study
        problem = f"'{study.run.method}' needs {needs}; write method = \"auto\" for this study"
        return study.mistake("run.method", problem)

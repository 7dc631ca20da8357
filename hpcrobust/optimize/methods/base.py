"""What every method provides, and the steps that they share."""

import copy
import hashlib
import json
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist

from hpcrobust.arrays import Array
from hpcrobust.errors import InputError
from hpcrobust.optimize.acquisition.improvement import log_discount
from hpcrobust.optimize.acquisition.settings import setting_options
from hpcrobust.optimize.answer.choice import choose_design
from hpcrobust.optimize.answer.outlook import credible_gain
from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.methods.design_in_hand import points_near_start, runs_at_start
from hpcrobust.optimize.methods.levels import choose_level, initial_runs_at
from hpcrobust.optimize.minimax.search import CAUTIOUS, Options, Search
from hpcrobust.optimize.prediction.response import Pessimism
from hpcrobust.optimize.problem.problem import FEWEST_RESULTS, RobustProblem
from hpcrobust.optimize.problem.sampling import farthest, latin_hypercube
from hpcrobust.surrogate.selection import Family

# Points closer than this tell an exact solver's surrogate nothing new.
_SAME_POINT = 2e-5
# `stop_within` must hold after so many results in a row.
_RESULTS_TO_STOP = 3
# Raise this when any stored state changes its shape or meaning, so that old state is dropped.
_STATE_FORMAT = 2
# A space-filling run is the farthest of so many, among those nearly as likely to work as any.
_FILLING_POINTS, _NEARLY_AS_LIKELY = 32, 0.8
_OPTIONS_TRIED = 64
# Up to one run in so many looks for better settings of the tuned variables.
_SETTINGS_EVERY = 5
# A recommended design clears each constraint by so many stated errors, up to so many of the
# surrogate's own. A wider margin breaks fewer constraints, and costs more.
_STATED_ERRORS, _MOST_ERRORS = 2.0, 10.0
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


@dataclass
class MethodState:
    """What a method remembers between proposals. A method that needs more subclasses it."""

    watched: int | None = None  # the number of results when the last of ``gains`` was found
    gains: list[float] = field(default_factory=list)  # what was left to gain, at the latest results


class Method:
    """Chooses runs. All that it remembers between calls goes in ``state``."""

    def __init__(self, problem: RobustProblem) -> None:
        self.problem = problem
        self.state = MethodState()
        self._hypercubes: dict[str, Array] = {}
        self._near_start = {name: points_near_start(problem, name) for name in problem.inputs}
        # Components that have no seat free, and for which this proposal may wait.
        self.busy: list[str] = []
        # By component, the highest level of fidelity that the budget still pays for.
        self.top_levels = {name: each.levels[-1] for name, each in problem.histories.items()}

    @property
    def gives_up(self) -> bool:
        """Whether the runs have shown that its successor suits the study better."""
        return False

    def run_start(self, free: list[str]) -> Proposal | None:
        """A run of the design in hand that has not been made. It comes before any method's own."""
        for name in free if self.problem.space.start is not None else ():
            inputs = self.problem.inputs[name]
            values = runs_at_start(self.problem, name)
            if (new := values[self._is_new(name, inputs.to_points(values))]).size:
                return Proposal(name, inputs.for_solver(new[0]))
        return None

    def propose(
        self, engine: Engine, free: list[str], trial_id: int, rng: np.random.Generator
    ) -> Proposal | None:
        """The next run, on one of the ``free`` components, or None to wait for results."""
        for name in free:
            points, level = self._near_start[name], engine.levels(name)[0]
            if points.size and (new := points[self._is_new(name, points, level)]).size:
                return Proposal(name, self.problem.inputs[name].named(new[0]), level)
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

    @property
    def is_local(self) -> bool:
        """Whether it works on the local surrogates of a large study."""
        return self.problem.has_many_outputs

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

    def identity(self) -> str:
        """Changes whenever this method's state would lose its meaning."""
        study = self.problem.study
        tables = study.to_dict()
        shape = [_STATE_FORMAT, study.run.method, study.run.replicates, self.problem.space.names]
        for variables in (study.design, study.uncertain, study.tuned):
            shape += [v.model_dump(exclude={"unit"}, warnings=False) for v in variables.values()]
        shape += [{key: value for key, value in tables["objective"].items() if key != "unit"}]
        shape += [tables.get("correlation"), tables.get("system")]
        for part in study.components.values():
            solver = part.simulator
            shape += [
                [part.name, part.inputs, part.sizes, solver.noise, solver.uses, solver.requires]
            ]
            if solver.has_aids:
                shape += [solver.gradients, solver.fidelity and solver.fidelity.levels]
        return hashlib.sha256(json.dumps(shape, sort_keys=True).encode()).hexdigest()[:16]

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

    @property
    def turn(self) -> int:
        """How many runs have been asked for."""
        return sum(map(len, self.problem.histories.values()))

    def least_run(self, components: list[str]) -> str:
        """The component that has had the fewest runs for its number of inputs."""
        problem = self.problem
        return min(
            components, key=lambda c: len(problem.histories[c]) / problem.inputs[c].initial_runs
        )

    def refusal(self, needs: str) -> InputError:
        """The error for a study that this method does not serve."""
        study = self.problem.study
        problem = f"'{study.run.method}' needs {needs}; write method = \"auto\" for this study"
        return study.mistake("run.method", problem)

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

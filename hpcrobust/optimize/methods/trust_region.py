"""What the default method does on a large study. docs/methods.md describes it."""

from dataclasses import dataclass, field

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.answer.choice import choose_design
from hpcrobust.optimize.engine import Engine, EngineState
from hpcrobust.optimize.local.region import (
    LEAST_PENALTY,
    QUADRATURE_POINTS,
    Region,
    Step,
    penalised_costs,
    weight_of_run,
)
from hpcrobust.optimize.local.runs import RunChoice
from hpcrobust.optimize.local.starts import StartSample, best_run_design, first_sample_size
from hpcrobust.optimize.methods.base import Method, MethodState
from hpcrobust.optimize.methods.placing import Proposal
from hpcrobust.optimize.minimax.relaxation import LOCAL_QUICK, polish
from hpcrobust.optimize.minimax.search import Options, Search, Settings, options_of
from hpcrobust.optimize.prediction.response import Pessimism
from hpcrobust.optimize.problem.problem import RobustProblem

# One run in so many goes to the slopes, and so does any whose step is already known well: whose
# score is below this share of theirs.
_SLOPES_EVERY, _WELL_KNOWN = 3, 0.05
# The run for the slopes goes where the cost is least if all is so many standard errors better.
_OPTIMISM = 1.0
# A region has converged when a window gains less than this share of its cost, or of the cost's
# spread if that is less. A cost near zero is held to the second share of the spread.
_TOLERANCE, _LEAST_SIZE = 0.01, 1e-3
# Every so many regions the best is taken up again, with a tenth of the tolerance.
_REVISIT_EVERY, _MOST_REVISITS = 4, 4
_REVISIT_RADIUS = 0.05
# A region that comes this close to a better one's optimum has nothing new to find.
_SAME_OPTIMUM = 0.1
# In many inputs a few runs over the whole space give no slopes, and long steps on them lead astray.
# So the initial design covers only this share of each range, and a region starts this small.
_NARROW_DESIGN, _NARROW_RADIUS = 0.4, 0.1
# `stop_within` is met when so many regions in a row have not gained more.
_REGIONS_TO_STOP = 6
_SURVEY = Settings(penalty=LEAST_PENALTY, quadrature_points=QUADRATURE_POINTS)


@dataclass
class TrustRegionState(MethodState):
    region: Region = field(default_factory=Region)
    is_spent: bool = False
    starts: list[list[float]] = field(default_factory=list)
    optima: list[tuple[float, list[float]]] = field(default_factory=list)  # cost and design
    at_best: EngineState | None = None  # as the best region left it
    revisits: int = 0  # how often the present region's optimum has been taken up again
    sample: StartSample = field(default_factory=StartSample)


class TrustRegion(Method):
    """Steps within a trust region, and starts another when one has nothing left to give."""

    state: TrustRegionState

    def __init__(self, problem: RobustProblem, starts_narrow: bool = False) -> None:
        super().__init__(problem)
        self._has_many_inputs = any(each.are_many for each in problem.inputs.values())
        self._starts_narrow = starts_narrow or self._has_many_inputs
        self.state = TrustRegionState()
        self._trial_id = 0

    def propose(
        self, engine: Engine, free: list[str], trial_id: int, rng: np.random.Generator
    ) -> Proposal | None:
        self._trial_id = trial_id
        return super().propose(engine, free, trial_id, rng)

    def run_without_search(
        self, engine: Engine, free: list[str], rng: np.random.Generator
    ) -> Proposal | None:
        """A run of the sample from which the next region will start. None during a region."""
        state = self.state
        if state.is_spent:
            self._close_region(engine)
        if not (state.sample.is_open or self._awaits_first_start(engine)):
            return None
        visited = [*state.starts, *(design for _, design in state.optima)]
        known = np.reshape(visited, (-1, self.problem.space.size))
        if state.sample.is_complete(self.problem):
            start = state.sample.close(engine.survey(rng, _SURVEY), known)
            state.starts.append(start.tolist())
            engine.move_to(start)
            return None
        if not state.sample.planned:
            survey = engine.survey(rng, _SURVEY)
            best = np.array(min(state.optima)[1]) if state.optima else best_run_design(survey)
            state.sample.plan(survey, best, known)
        return self._run_of(state.sample.take(), engine, free, rng)

    def _awaits_first_start(self, engine: Engine) -> bool:
        """With runs in flight, the best of the first few results would be a poor start."""
        problem = self.problem
        has_start = engine.state.search.incumbent is not None or problem.space.start is not None
        if has_start or self._has_many_inputs:
            return False
        return problem.finished < first_sample_size(problem)

    def _run_of(
        self, design: Array, engine: Engine, free: list[str], rng: np.random.Generator
    ) -> Proposal:
        """A run of the design's middle build, at the cheapest level."""
        name, space = self.least_run(free), self.problem.space
        inputs = self.problem.inputs[name]
        built = space.build(design[None], np.zeros((1, space.sources)))
        points, level = inputs.allowed(inputs.from_built(built)), engine.levels(name)[0]
        return self._first_new(name, points, level) or self.fill_space([name], rng, level=level)

    @property
    def is_local(self) -> bool:
        return True

    def search_for_run(self, engine: Engine, rng: np.random.Generator) -> Search:
        region = self.state.region
        settings = Settings(penalty=region.penalty, quadrature_points=QUADRATURE_POINTS)
        return engine.search(rng, settings, believe_pending=True)

    def search_for_answer(self, engine: Engine, rng: np.random.Generator) -> Search:
        searches, state = [], self.state
        if not state.optima or state.region.bound <= min(state.optima)[0]:
            searches.append(super().search_for_answer(engine.fork(), rng))
        if state.optima:
            self._return_to_best(engine)
            searches.append(super().search_for_answer(engine, rng))
        # A region under way may only seem to be ahead, so both get a thorough look.
        return min(searches, key=_upper_bound) if len(searches) > 1 else searches[0]

    def adapt(self, search: Search, free: list[str]) -> Proposal | None:
        region = self.state.region
        if not region.progress and self._starts_narrow:
            region.radius = min(region.radius, _NARROW_RADIUS)
        region.judge_steps(search)
        incumbent = search.incumbent
        search.confine(incumbent, region.radius)
        if self._is_hopeful_turn(search) and (proposal := self._hopeful_run(search, free)):
            return proposal
        step = polish(search, incumbent, search.active, LOCAL_QUICK)
        search.state.active = step.active.tolist()
        choice = RunChoice(search, step)
        region.note_progress(search, choice.cost_error)
        self.state.is_spent = self._is_spent(search)
        before, after = penalised_costs(search, np.array([incumbent, step.design]), step.active)
        region.adapt_penalty(search, step)

        # Runs in flight make each step look known, and would push most runs to the box's corners,
        # which say little of a narrow valley. So the more there are, the nearer the step they stay.
        weight = weight_of_run(search)
        slopes = options_of(free, choice.near_step(region.radius * np.sqrt(weight)))
        at_step = options_of(free, choice.at_step())
        is_known = _best_score(at_step) < _best_score(slopes) + np.log(_WELL_KNOWN * weight)
        if self.turn % _SLOPES_EVERY:
            designs = incumbent.tolist(), step.design.tolist()
            region.steps.append(Step(self._trial_id, *designs, float(before - after)))
            if not is_known and (proposal := self.best_run(search, at_step)):
                return proposal
        return self.best_run(search, slopes)

    def _is_hopeful_turn(self, search: Search) -> bool:
        return bool(self.state.region.progress) and not self.turn % _SLOPES_EVERY

    def _hopeful_run(self, search: Search, free: list[str]) -> Proposal | None:
        """A run where the lower confidence bound is least: along a valley, if there is one."""
        hopeful = search.with_pessimism(Pessimism(-_OPTIMISM, -_OPTIMISM))
        step = polish(hopeful, search.incumbent, search.active, LOCAL_QUICK)
        return self.best_run(search, options_of(free, RunChoice(search, step).at_step()))

    def watch_progress(self, engine: Engine, rng: np.random.Generator) -> None:
        """The regions' optima serve instead."""

    def has_converged(self) -> bool:
        limit, costs = self.problem.study.run.stop_within, [cost for cost, _ in self.state.optima]
        if limit is None or len(costs) <= _REGIONS_TO_STOP:
            return False
        return min(costs[:-_REGIONS_TO_STOP]) - min(costs) <= limit

    def _initial_design(self, name: str) -> Array:
        # Engineers centre their ranges on a design that they believe in.
        inputs, points = self.problem.inputs[name], super()._initial_design(name).copy()
        points[np.square(points).sum(1).argmin()] = 0
        return inputs.nearer_middle(points, _NARROW_DESIGN) if inputs.are_many else points

    def _is_spent(self, search: Search) -> bool:
        state, cost = self.state, self.state.region.cost
        spread = float(search.quantities.cost(search.scales))
        tolerance = _TOLERANCE * np.clip(abs(cost), _LEAST_SIZE * spread, spread)
        if state.revisits:
            return state.region.is_spent(search, np.inf, tolerance / 10**state.revisits, tolerance)
        return state.region.is_spent(
            search, min(state.optima, default=[np.inf])[0], tolerance, tolerance
        ) or any(
            other < cost and np.abs(search.incumbent - design).max() < _SAME_OPTIMUM
            for other, design in state.optima
        )

    def _return_to_best(self, engine: Engine) -> None:
        best, earlier = min(self.state.optima)[1], self.state.at_best
        if earlier and earlier.search.incumbent == best:
            engine.return_to(earlier)
        else:
            engine.move_to(np.array(best))

    def _close_region(self, engine: Engine) -> None:
        state, incumbent = self.state, engine.state.search.incumbent
        assert incumbent is not None
        if state.revisits:
            # The later value replaces the earlier, which had fewer runs behind it.
            place = state.optima.index(min(state.optima))
            state.optima[place] = (state.region.bound, incumbent)
        state.optima.append((state.region.bound, incumbent))
        if min(state.optima)[1] == incumbent:
            state.at_best = engine.leave(self._trial_id)
        rounds, place = divmod(len(state.optima), _REVISIT_EVERY)
        state.is_spent, state.revisits = False, 0 if place else min(rounds, _MOST_REVISITS)
        if state.revisits:
            state.region = Region(_REVISIT_RADIUS)
            self._return_to_best(engine)
        else:
            state.region = Region()
            state.sample.open(self.problem)


def _upper_bound(search: Search) -> float:
    return choose_design(search).merit * float(search.quantities.cost(search.scales))


def _best_score(options: Options) -> float:
    return max(float(scores.max()) for _, scores in options.values())

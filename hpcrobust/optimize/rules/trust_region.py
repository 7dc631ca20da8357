"""Step within a trust region, and start another when one has nothing left to give."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.step_runs import StepRuns
from hpcrobust.optimize.answer.choice import choose_design
from hpcrobust.optimize.engine import Engine, EngineState
from hpcrobust.optimize.minimax.estimators import STEP_POINTS
from hpcrobust.optimize.minimax.relaxation import STEP, polish
from hpcrobust.optimize.minimax.search import ScoredRuns, Search, Settings
from hpcrobust.optimize.minimax.valleys import OTHER_VALLEY, best_of, designs_of_runs
from hpcrobust.optimize.prediction.response import Pessimism
from hpcrobust.optimize.rules.base import SearchRule, Turn, answer_search
from hpcrobust.optimize.rules.region import Region, Step, adapted_penalty, penalised_costs
from hpcrobust.optimize.rules.starts import SURVEY, StartSample

# A step is known well, and its run goes to the slopes, if its score is below this share of theirs.
_WELL_KNOWN = 0.05
# After this number of regions the best is taken up again, with a tenth of the tolerance.
_REVISIT_EVERY = 4
# `stop_within` is met when this number of regions in a row have not gained more.
_REGIONS_TO_STOP = 6


class Optimum(NamedTuple):
    cost: float
    design: list[float]


@dataclass
class TrustRegionState:
    region: Region | None = None  # None between two regions
    starts: list[list[float]] = field(default_factory=list)
    optima: list[Optimum] = field(default_factory=list)
    at_best: EngineState | None = None  # as the best region left it
    revisits: int = 0  # how often the present region's optimum has been taken up again
    sample: StartSample = field(default_factory=StartSample)


class TrustRegion(SearchRule):
    State = TrustRegionState
    state: TrustRegionState

    def design_to_try(self, turn: Turn) -> Array | None:
        """One of the sample from which the next region will start. None during a region."""
        state, sample, engine = self.state, self.state.sample, turn.engine
        if state.region:
            return None
        if sample.complete_at is None:
            ensure_incumbent(engine, turn.rng)
        else:
            known = np.array([*state.starts, *(design for _, design in state.optima)])
            if self.problem.finished < sample.complete_at or not sample.designs:
                if not sample.planned:
                    best = np.array(min(state.optima).design)
                    sample.plan(engine.survey(turn.rng, SURVEY), best, known)
                return sample.take()
            state.starts.append(sample.close(engine.survey(turn.rng, SURVEY), known).tolist())
            engine.move_to(np.array(state.starts[-1]))
        state.region = self.first_region()
        return None

    def first_region(self) -> Region:
        # In many inputs a few runs give poor slopes, and long steps on them lead astray.
        return Region(self.options.first_radius / (2 if self.problem.has_many_inputs else 1))

    def search(self, turn: Turn) -> Search:
        assert self.state.region
        settings = Settings(penalty=self.state.region.penalty, quadrature_points=STEP_POINTS)
        return turn.engine.search(turn.rng, settings, nearby=True)

    def score(self, search: Search, turn: Turn) -> Iterator[ScoredRuns]:
        region, optimism = self.state.region, self.options.optimism
        assert region
        region.judge_steps(search)
        incumbent = search.incumbent
        search.confine(incumbent, region.radius)
        if region.progress and optimism and turn.number % 3 == 0:
            hopeful = search.with_pessimism(Pessimism(-optimism, -optimism))
            yield StepRuns(search, polish(hopeful, incumbent, search.active, STEP)).at_step()
        step = polish(search, incumbent, search.active, STEP)
        search.state.active, runs = step.active.tolist(), StepRuns(search, step)
        region.note_progress(search, runs.cost_error)
        region.penalty = adapted_penalty(search, step)
        before, after = penalised_costs(search, np.array([incumbent, step.design]), step.active)
        designs = incumbent.tolist(), step.design.tolist()
        region.steps.append(Step(turn.trial, *designs, float(before - after)))
        # Runs in flight make each step look known, and would push most runs to the box's corners,
        # which say little of a narrow valley. So the more there are, the nearer the step they stay.
        weight = 1 / (1 + self.problem.pending / 4)
        scored = runs.at_and_near(region.radius * np.sqrt(weight), _WELL_KNOWN * weight)
        if self._is_spent(search, region):
            self.close_region(turn.engine, region)
        yield scored

    def search_for_answer(self, engine: Engine, rng: np.random.Generator) -> Search:
        state, searches = self.state, []
        ensure_incumbent(engine, rng)
        if not state.optima or (state.region and state.region.bound <= min(state.optima).cost):
            searches.append(answer_search(engine.fork(), rng, nearby=True))
        if state.optima:
            self._return_to_best(engine)
            searches.append(answer_search(engine, rng, nearby=True))
        # A region under way may only seem to be ahead, so both get a thorough look.
        return min(searches, key=_upper_bound) if len(searches) > 1 else searches[0]

    def is_local(self, engine: Engine) -> bool:
        return True

    @property
    def may_win(self) -> bool:
        state = self.state
        if state.revisits or not state.optima or not state.region:
            return True
        best = min(state.optima).cost
        return any(cost - error <= best for _, cost, error in state.region.progress[-1:])

    def left_to_gain(self) -> float:
        costs = [cost for cost, _ in self.state.optima]
        return min(costs[:-_REGIONS_TO_STOP], default=np.inf) - min(costs, default=0.0)

    def close_region(self, engine: Engine, region: Region) -> None:
        state, incumbent = self.state, engine.state.search.incumbent
        assert incumbent is not None
        found = Optimum(region.bound, incumbent)
        if state.revisits:
            # The later value replaces the earlier, which had fewer runs behind it.
            state.optima[state.optima.index(min(state.optima))] = found
        state.optima.append(found)
        if min(state.optima) == found:
            state.at_best = copy.deepcopy(EngineState(engine.state.search, near=engine.state.near))
        rounds, place = divmod(len(state.optima), _REVISIT_EVERY)
        state.region, state.revisits = None, 0 if place else min(rounds, 4)
        if state.revisits:
            state.region = Region(self.options.first_radius / 4)
            self._return_to_best(engine)
        else:
            state.sample.open(self.problem)

    def _is_spent(self, search: Search, region: Region) -> bool:
        state, cost = self.state, float(np.median([each.cost for each in region.progress[-7:]]))
        # The tolerance is a share of the cost, but an offset must not hide what is left to gain.
        spread = float(search.quantities.cost(search.scales))
        tolerance = self.options.tolerance * np.clip(abs(cost), spread / 1000, spread)
        if state.revisits:
            return region.is_spent(search, np.inf, tolerance / 10**state.revisits, tolerance)
        best = min((each.cost for each in state.optima), default=np.inf)
        # A region that comes close to a better one's optimum has nothing new to find.
        return region.is_spent(search, best, tolerance, tolerance) or any(
            other < cost and np.abs(search.incumbent - design).max() < OTHER_VALLEY / 3
            for other, design in state.optima
        )

    def _return_to_best(self, engine: Engine) -> None:
        best, earlier = min(self.state.optima).design, self.state.at_best
        if earlier and earlier.search.incumbent == best:
            engine.return_to(earlier.search, earlier.near)
        else:
            engine.move_to(np.array(best))


def ensure_incumbent(engine: Engine, rng: np.random.Generator) -> None:
    """Start at the best run, if no search has left an incumbent."""
    if engine.state.search.incumbent is None:
        survey = engine.survey(rng, SURVEY)
        engine.move_to(best_of(survey, designs_of_runs(survey))[0])


def _upper_bound(search: Search) -> float:
    return choose_design(search).merit * float(search.quantities.cost(search.scales))

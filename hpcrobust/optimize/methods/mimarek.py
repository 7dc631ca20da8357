"""MiMaReK 1 and 2 (Marzat, Walter and Piet-Lahanier 2013, algorithms 3 and 4).

Both alternate two searches by expected improvement: for the design that is best against a list
of scenarios, and for that design's worst scenario, which joins the list.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy.special import log_ndtr

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.improvement import log_improvement, standardised
from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.methods.black_box import BlackBoxMethod, BlackBoxState, Row
from hpcrobust.optimize.methods.placing import Proposal
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.optimize.problem.sampling import cover_to_bounds, latin_hypercube, scatter
from hpcrobust.surrogate.covariance import Setting
from hpcrobust.surrogate.fit import FitState, fit_model
from hpcrobust.surrogate.gp import GaussianProcess
from hpcrobust.surrogate.options import ORDINARY
from hpcrobust.surrogate.rows import Observations

# The paper's settings, for each variable.
_INITIAL_RUNS = 10
_MOST_STEPS = 20
_ABSCISSAS, _WEIGHTS = np.polynomial.legendre.leggauss(48)
# Without `stop_within`, the thresholds start at this share of the costs' standard deviation.
_FIRST_TOLERANCE = 1e-3
# A criterion is maximised by random search: everywhere, then in rounds near the best.
_EVERYWHERE, _ROUNDS, _NEIGHBOURS, _NEAREST, _FARTHEST = 256, 4, 64, 1e-4, 0.2
# A normal distribution function is 0 or 1 beyond so many standard deviations.
_REACH = 7


@dataclass
class MimarekState(BlackBoxState):
    phase: Literal["start", "design", "scenario"] = "start"
    steps: int = 0  # of the search in this phase
    queue: list[list[Row]] = field(default_factory=list)  # [design, scenario] of runs to start
    scenarios: list[Row] = field(default_factory=list)  # the relaxation's list
    designs: list[Row] = field(default_factory=list)  # tried against that list in this round
    kept: list[Row] = field(default_factory=list)  # the designs with which a round starts
    current: Row = field(default_factory=list)  # the best of this round's designs
    level: float = 0.0  # its worst cost over the list
    probes: list[Row] = field(default_factory=list)  # scenarios tried at that design
    first_probes: list[Row] = field(default_factory=list)
    tolerance: float | None = None
    gap: float | None = None  # by how much the last round's worst case exceeded its level
    best: Row | None = None
    best_value: float | None = None
    fit: FitState = field(default_factory=FitState)


class _Costs:
    """The measured costs. A failed run counts as the worst seen."""

    def __init__(self, designs: Array, scenarios: Array, costs: Array) -> None:
        self.designs, self.scenarios = designs, scenarios
        known = costs[np.isfinite(costs)]
        self.values = np.nan_to_num(costs, nan=known.max() if known.size else 0.0)
        rows = np.concatenate([designs, scenarios], axis=1).tolist()
        self._by_row = dict(zip(map(tuple, rows), self.values.tolist(), strict=True))

    def missing(self, designs: list[Row], scenarios: list[Row]) -> list[list[Row]]:
        wanted = {(*x, *u): [x, u] for x in designs for u in scenarios}
        return [run for row, run in wanted.items() if row not in self._by_row]

    def table(self, designs: list[Row], scenarios: list[Row]) -> Array:
        return np.array([[self._by_row[*x, *u] for u in scenarios] for x in designs])


class Mimarek1(BlackBoxMethod):
    """Builds a new model of the designs, and one of the scenarios, in every round.

    With ``stop_within`` it ends as the paper does, with that as all three thresholds. Without,
    it tightens them and goes on.
    """

    state: MimarekState

    def __init__(self, problem: RobustProblem) -> None:
        super().__init__(problem)
        self.state = MimarekState()
        if problem.study.objective.measure != "worst-case" or not problem.space.sources:
            raise problem.refusal('measure = "worst-case" and something uncertain')

    def propose(
        self, engine: Engine, free: list[str], trial_id: int, rng: np.random.Generator
    ) -> Proposal | None:
        if self.state.phase == "start":
            self.state.phase = "design"
            self._begin(rng)
        while not self.state.queue:
            *runs, pending = self.measured()
            if pending.any() or self.has_converged():
                return None
            step = self._seek_design if self.state.phase == "design" else self._seek_scenario
            step(_Costs(*runs), rng)
        design, scenario = map(np.array, self.state.queue.pop(0))
        return self.launch(design, scenario, trial_id)

    def choose(self, search: Search) -> tuple[Array, Array]:
        if self.state.best is None:
            return super().choose(search)
        return np.array(self.state.best), np.array(self.state.scenarios)

    def watch_progress(self, engine: Engine, rng: np.random.Generator) -> None:
        """The relaxation gap serves instead."""

    def has_converged(self) -> bool:
        limit, gap = self.problem.study.run.stop_within, self.state.gap
        return limit is not None and gap is not None and gap <= limit

    def _begin(self, rng: np.random.Generator) -> None:
        space = self.problem.space
        designs = space.snap(latin_hypercube(_INITIAL_RUNS * space.size, space.size, rng))
        levels = latin_hypercube(_INITIAL_RUNS * space.sources, space.sources, rng)
        self.state.designs, self.state.kept = designs.tolist(), designs.tolist()
        self.state.first_probes = space.project(2 * levels - 1).tolist()
        self.state.scenarios = space.project(rng.uniform(-1, 1, (1, space.sources))).tolist()

    def _seek_design(self, costs: _Costs, rng: np.random.Generator) -> None:
        space, designs = self.problem.space, self.state.designs
        self.state.queue = costs.missing(designs, self.state.scenarios)
        if self.state.queue:
            return
        worst = costs.table(designs, self.state.scenarios).max(1)
        criterion = self._design_criterion(costs, worst)
        design, gain = _maximize(criterion, space.snap, np.array(designs[worst.argmin()]), rng)
        if self._goes_on(costs, gain, space.size) and design.tolist() not in designs:
            designs.append(design.tolist())
            return
        state = self.state
        state.phase, state.steps = "scenario", 0
        state.current, state.level = designs[worst.argmin()], float(worst.min())
        state.probes = [*state.scenarios, *state.first_probes]

    def _seek_scenario(self, costs: _Costs, rng: np.random.Generator) -> None:
        space, probes, design = self.problem.space, self.state.probes, self.state.current
        self.state.queue = costs.missing([design], probes)
        if self.state.queue:
            return
        values = costs.table([design], probes)[0]
        predict = self._scenario_model(costs, values)

        def criterion(levels: Array) -> Array:
            mean, sd = predict(2 * levels - 1)
            return log_improvement(mean - values.max(), sd)

        start = (np.array(probes[values.argmax()]) + 1) / 2
        level, gain = _maximize(criterion, lambda v: (space.project(2 * v - 1) + 1) / 2, start, rng)
        scenario = space.project(2 * level - 1).tolist()
        if self._goes_on(costs, gain, space.sources) and scenario not in probes:
            probes.append(scenario)
            return
        if probes[values.argmax()] not in self.state.scenarios:
            self.state.scenarios.append(probes[values.argmax()])
        state, tolerance = self.state, self._tolerance(costs)
        state.gap = float(values.max() - state.level)
        if state.gap <= tolerance or state.best_value is None or values.max() < state.best_value:
            state.best, state.best_value = design, float(values.max())
        self._keep()
        state.phase, state.steps, state.designs = "design", 0, list(state.kept)
        if state.gap <= tolerance and not self.problem.study.run.stop_within:
            # A random run makes sure that every round spends some budget.
            state.tolerance = tolerance / 10
            anywhere = space.project(rng.uniform(-1, 1, space.sources))
            self.state.queue = [[space.snap(rng.random(space.size)).tolist(), anywhere.tolist()]]

    def _tolerance(self, costs: _Costs) -> float:
        if self.state.tolerance is None:
            self.state.tolerance = _FIRST_TOLERANCE * float(costs.values.std())
        return self.problem.study.run.stop_within or self.state.tolerance

    def _goes_on(self, costs: _Costs, gain: float, size: int) -> bool:
        self.state.steps += 1
        return bool(gain > self._tolerance(costs) and self.state.steps <= _MOST_STEPS * size)

    def _keep(self) -> None:
        """Every round starts from the same designs."""

    def _design_criterion(self, costs: _Costs, worst: Array) -> Callable[[Array], Array]:
        model = _fit(2 * np.array(self.state.designs) - 1, worst, FitState())

        def criterion(designs: Array) -> Array:
            mean, sd = _predict(model, 2 * designs - 1)
            return log_improvement(worst.min() - mean, sd)

        return criterion

    def _scenario_model(
        self, costs: _Costs, values: Array
    ) -> Callable[[Array], tuple[Array, Array]]:
        model = _fit(np.array(self.state.probes), values, FitState())
        return lambda scenarios: _predict(model, scenarios)


class Mimarek2(Mimarek1):
    """Keeps one model of designs and scenarios together, and takes the expected improvement of
    the maximum over the listed scenarios from its exact distribution."""

    def _begin(self, rng: np.random.Generator) -> None:
        space = self.problem.space
        size = space.size + space.sources
        levels = latin_hypercube(_INITIAL_RUNS * size, size, rng)
        designs = space.snap(levels[:, : space.size]).tolist()
        scenarios = space.project(2 * levels[:, space.size :] - 1).tolist()
        state = self.state
        state.queue = [list(run) for run in zip(designs, scenarios, strict=True)]
        state.designs, state.kept, state.scenarios = designs[:1], designs[:1], scenarios[:1]

    def _keep(self) -> None:
        if self.state.current not in self.state.kept:
            self.state.kept.append(self.state.current)

    def _design_criterion(self, costs: _Costs, worst: Array) -> Callable[[Array], Array]:
        predict, scenarios = self._joint_model(costs), np.array(self.state.scenarios)

        def criterion(designs: Array) -> Array:
            mean, sd = (part.reshape(len(designs), -1) for part in predict(designs, scenarios))
            return log_improvement_of_maximum(worst.min(), mean, sd)

        return criterion

    def _scenario_model(
        self, costs: _Costs, values: Array
    ) -> Callable[[Array], tuple[Array, Array]]:
        predict = self._joint_model(costs)
        return lambda scenarios: predict(np.array([self.state.current]), scenarios)

    def _joint_model(self, costs: _Costs) -> Callable[[Array, Array], tuple[Array, Array]]:
        points = np.concatenate([2 * costs.designs - 1, costs.scenarios], axis=1)
        model = _fit(points, costs.values, self.state.fit)
        return lambda x, u: _predict(model, np.concatenate(pair(2 * x - 1, u), axis=1))


def log_improvement_of_maximum(best: float, means: Array, sds: Array) -> Array:
    """log E[max(best - Z, 0)], where Z is the maximum of a row's independent normals.

    Equation 20, integrated by parts: the integral of Z's distribution function up to ``best``.
    """
    low = np.minimum((means - _REACH * sds).max(1), best - 1e-3 * sds.max(1))
    # Above this the distribution function is 1, so the quadrature covers only where it changes.
    high = np.clip((means + _REACH * sds).max(1), low, best)
    levels = (low + high)[:, None] / 2 + (high - low)[:, None] / 2 * _ABSCISSAS
    below = log_ndtr(standardised(levels[..., None] - means[:, None], sds[:, None])).sum(2)
    improvement: Array = np.log(
        (high - low) / 2 * (np.exp(below) @ _WEIGHTS) + (best - high) + 1e-300
    )
    return improvement


def _fit(points: Array, values: Array, state: FitState) -> GaussianProcess:
    return fit_model(Observations.of(points, values[:, None]), Setting(ORDINARY), state)


def _predict(model: GaussianProcess, points: Array) -> tuple[Array, Array]:
    (mean,), (sd,) = model.mean_and_sd(points)
    return mean, sd


def _maximize(
    criterion: Callable[[Array], Array],
    allowed: Callable[[Array], Array],
    start: Array,
    rng: np.random.Generator,
) -> tuple[Array, float]:
    """The best point of the unit cube for a log criterion, and the criterion's value there."""
    points = cover_to_bounds(_EVERYWHERE, len(start), rng)
    for _ in range(_ROUNDS):
        near = scatter(np.tile(start, (_NEIGHBOURS, 1)), _NEAREST, _FARTHEST, rng)
        points = allowed(np.concatenate([points, near]))
        scores = criterion(points)
        start = points[scores.argmax()]
        points = start[None]
    return start, float(np.exp(scores.max()))

"""MiMaReK 1 and 2 (Marzat, Walter and Piet-Lahanier 2013, algorithms 3 and 4).

Both alternate two searches by expected improvement: for the design that is best against a list
of scenarios, and for that design's worst scenario, which joins the list.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.improvement import log_improvement, standardised
from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.methods.base import Proposal
from hpcrobust.optimize.methods.black_box import BlackBoxMethod
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.optimize.problem.sampling import cover, latin_hypercube, scatter
from hpcrobust.surrogate.selection import Family, Model, fit_model

Notes = dict[str, Any]
Row = list[float]

# The paper's settings, for each variable.
_INITIAL_RUNS = 10
_MOST_STEPS = 20
_FAMILY = Family(kernels=("gaussian",), warps=("plain",), trend=False)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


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

    def __init__(self, problem: RobustProblem) -> None:
        super().__init__(problem)
        if problem.study.objective.measure != "worst-case" or not problem.space.sources:
            raise self.refusal('measure = "worst-case" and something uncertain')

    def propose(
        self, engine: Engine, free: list[str], trial_id: int, rng: np.random.Generator
    ) -> Proposal | None:
        notes = self.notes(engine)
        if "phase" not in notes:
            notes.update(phase="design", steps=0, fits={}, tolerance=None)
            self._begin(notes, rng)
        while not notes["queue"]:
            *runs, pending = self.measured(engine)
            if pending.any() or self.has_converged(engine):
                return None
            step = self._seek_design if notes["phase"] == "design" else self._seek_scenario
            step(notes, _Costs(*runs), rng)
        design, scenario = map(np.array, notes["queue"].pop(0))
        return self.launch(engine, design, scenario, trial_id)

    def choose(self, engine: Engine, search: Search) -> tuple[Array, Array]:
        notes = self.notes(engine)
        if "best" not in notes:
            return super().choose(engine, search)
        return np.array(notes["best"]), np.array(notes["threats"])

    def watch_progress(self, engine: Engine, rng: np.random.Generator) -> None:
        """The relaxation gap serves instead."""

    def has_converged(self, engine: Engine) -> bool:
        limit = self.problem.study.run.stop_within
        return limit is not None and self.notes(engine).get("gap", np.inf) <= limit

    def _begin(self, notes: Notes, rng: np.random.Generator) -> None:
        space = self.problem.space
        designs = space.snap(latin_hypercube(_INITIAL_RUNS * space.size, space.size, rng))
        levels = latin_hypercube(_INITIAL_RUNS * space.sources, space.sources, rng)
        notes.update(
            queue=[],
            designs=designs.tolist(),
            kept=designs.tolist(),
            first_probes=space.project(2 * levels - 1).tolist(),
            threats=space.project(rng.uniform(-1, 1, (1, space.sources))).tolist(),
        )

    def _seek_design(self, notes: Notes, costs: _Costs, rng: np.random.Generator) -> None:
        space, designs = self.problem.space, notes["designs"]
        notes["queue"] = costs.missing(designs, notes["threats"])
        if notes["queue"]:
            return
        worst = costs.table(designs, notes["threats"]).max(1)
        criterion = self._design_criterion(notes, costs, worst)
        design, gain = _maximize(criterion, space.snap, np.array(designs[worst.argmin()]), rng)
        if self._goes_on(notes, costs, gain, space.size) and design.tolist() not in designs:
            designs.append(design.tolist())
            return
        best = designs[worst.argmin()]
        probes = [*notes["threats"], *notes["first_probes"]]
        notes.update(
            phase="scenario", steps=0, current=best, level=float(worst.min()), probes=probes
        )

    def _seek_scenario(self, notes: Notes, costs: _Costs, rng: np.random.Generator) -> None:
        space, probes, design = self.problem.space, notes["probes"], notes["current"]
        notes["queue"] = costs.missing([design], probes)
        if notes["queue"]:
            return
        values = costs.table([design], probes)[0]
        predict = self._scenario_model(notes, costs, values)

        def criterion(levels: Array) -> Array:
            mean, sd = predict(2 * levels - 1)
            return log_improvement(mean - values.max(), sd)

        start = (np.array(probes[values.argmax()]) + 1) / 2
        level, gain = _maximize(criterion, lambda v: (space.project(2 * v - 1) + 1) / 2, start, rng)
        scenario = space.project(2 * level - 1).tolist()
        if self._goes_on(notes, costs, gain, space.sources) and scenario not in probes:
            probes.append(scenario)
            return
        if probes[values.argmax()] not in notes["threats"]:
            notes["threats"].append(probes[values.argmax()])
        gap = float(values.max() - notes["level"])
        if gap <= notes["tolerance"] or values.max() < notes.get("best_value", np.inf):
            notes.update(best=design, best_value=float(values.max()))
        self._keep(notes)
        notes.update(phase="design", steps=0, gap=gap, designs=list(notes["kept"]))
        if gap <= notes["tolerance"] and not self.problem.study.run.stop_within:
            # A random run makes sure that every round spends some budget.
            notes["tolerance"] /= 10
            anywhere = space.project(rng.uniform(-1, 1, space.sources))
            notes["queue"] = [[space.snap(rng.random(space.size)).tolist(), anywhere.tolist()]]

    def _goes_on(self, notes: Notes, costs: _Costs, gain: float, size: int) -> bool:
        if notes["tolerance"] is None:
            notes["tolerance"] = 1e-3 * float(costs.values.std())
        notes["tolerance"] = self.problem.study.run.stop_within or notes["tolerance"]
        notes["steps"] += 1
        return bool(gain > notes["tolerance"] and notes["steps"] <= _MOST_STEPS * size)

    def _keep(self, notes: Notes) -> None:
        """Every round starts from the same designs."""

    def _design_criterion(
        self, notes: Notes, costs: _Costs, worst: Array
    ) -> Callable[[Array], Array]:
        model = fit_model(2 * np.array(notes["designs"]) - 1, worst, _FAMILY, {})

        def criterion(designs: Array) -> Array:
            mean, sd = _predict(model, 2 * designs - 1)
            return log_improvement(worst.min() - mean, sd)

        return criterion

    def _scenario_model(
        self, notes: Notes, costs: _Costs, values: Array
    ) -> Callable[[Array], tuple[Array, Array]]:
        model = fit_model(np.array(notes["probes"]), values, _FAMILY, {})
        return lambda scenarios: _predict(model, scenarios)


class Mimarek2(Mimarek1):
    """Keeps one model of designs and scenarios together, and takes the expected improvement of
    the maximum over the listed scenarios from its exact distribution."""

    def _begin(self, notes: Notes, rng: np.random.Generator) -> None:
        space = self.problem.space
        size = space.size + space.sources
        levels = latin_hypercube(_INITIAL_RUNS * size, size, rng)
        designs = space.snap(levels[:, : space.size]).tolist()
        scenarios = space.project(2 * levels[:, space.size :] - 1).tolist()
        queue = [list(run) for run in zip(designs, scenarios, strict=True)]
        notes.update(queue=queue, designs=designs[:1], kept=designs[:1], threats=scenarios[:1])
        notes["first_probes"] = []

    def _keep(self, notes: Notes) -> None:
        if notes["current"] not in notes["kept"]:
            notes["kept"].append(notes["current"])

    def _design_criterion(
        self, notes: Notes, costs: _Costs, worst: Array
    ) -> Callable[[Array], Array]:
        predict, threats = self._joint_model(notes, costs), np.array(notes["threats"])

        def criterion(designs: Array) -> Array:
            mean, sd = (part.reshape(len(designs), -1) for part in predict(designs, threats))
            return log_improvement_of_maximum(worst.min(), mean, sd)

        return criterion

    def _scenario_model(
        self, notes: Notes, costs: _Costs, values: Array
    ) -> Callable[[Array], tuple[Array, Array]]:
        predict = self._joint_model(notes, costs)
        return lambda scenarios: predict(np.array([notes["current"]]), scenarios)

    def _joint_model(
        self, notes: Notes, costs: _Costs
    ) -> Callable[[Array, Array], tuple[Array, Array]]:
        points = np.concatenate([2 * costs.designs - 1, costs.scenarios], axis=1)
        model = fit_model(points, costs.values, _FAMILY, notes["fits"])
        return lambda x, u: _predict(model, np.concatenate(pair(2 * x - 1, u), axis=1))


def log_improvement_of_maximum(best: float, means: Array, sds: Array) -> Array:
    """log E[max(best - Z, 0)], where Z is the maximum of a row's independent normals.

    Equation 20, integrated by parts: the integral of Z's distribution function up to ``best``.
    """
    low = np.minimum((means - 7 * sds).max(1), best - 1e-3 * sds.max(1))
    # Above this the distribution function is 1, so the nodes are spent where it changes.
    high = np.clip((means + 7 * sds).max(1), low, best)
    levels = (low + high)[:, None] / 2 + (high - low)[:, None] / 2 * _NODES
    below = log_ndtr(standardised(levels[..., None] - means[:, None], sds[:, None])).sum(2)
    improvement: Array = np.log(
        (high - low) / 2 * (np.exp(below) @ _WEIGHTS) + (best - high) + 1e-300
    )
    return improvement


def _predict(model: Model, points: Array) -> tuple[Array, Array]:
    mean = model.warp.to_output(model.posterior.mean(points))
    return mean, model.warp.spread * model.posterior.sd(points)


def _maximize(
    criterion: Callable[[Array], Array],
    allowed: Callable[[Array], Array],
    start: Array,
    rng: np.random.Generator,
) -> tuple[Array, float]:
    """The best point of the unit cube for a log criterion, and the criterion's value there."""
    points = 1.1 * cover(256, len(start), rng) - 0.05
    for _ in range(4):
        near = scatter(np.tile(start, (64, 1)), 1e-4, 0.2, rng)
        points = allowed(np.concatenate([points, near]))
        scores = criterion(points)
        start = points[scores.argmax()]
        points = start[None]
    return start, float(np.exp(scores.max()))

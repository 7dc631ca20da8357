"""Scenarios as solver runs, and the runs' results as quantities."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from hpcrobust.analysis.basis import Basis
from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.response import Response, pair

# Noise goes through the formulas by simulation. More draws give its size more exactly.
_NOISE_DRAWS = 64


class PlannedRun(NamedTuple):
    component: str
    inputs: dict[str, Any]


class RunResult(NamedTuple):
    id: int
    outputs: Mapping[str, Any]  # empty if it failed
    reason: str


@dataclass(eq=False)
class Case:
    """One way in which the design may come out."""

    purposes: list[str]
    round: int
    scenario: Array
    built: Array
    predicted: dict[str, Array]  # outputs by label, each with a last axis of length 1
    factor: float  # on the cost, from ``Basis.share_inside``
    runs: dict[tuple[str, str], int] = field(default_factory=dict)  # by component and use
    for_cost: "Case | None" = None  # the same part, if it is tuned otherwise for the cost

    @property
    def all_runs(self) -> list[int]:
        others = self.for_cost.runs.values() if self.for_cost else ()
        return list(dict.fromkeys([*self.runs.values(), *others]))


class Measurements(NamedTuple):
    """Values in each case, shape (rows, cases). NaN where a run failed or a formula has none."""

    measured: Array
    predicted: Array
    noise: Array  # the standard deviation of ``measured``


class Casebook:
    """``cases``, the nominal one first, the ``runs`` that they need, and their ``results``."""

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        self.cases: list[Case] = []
        self.runs: list[PlannedRun] = []
        self.results: list[RunResult] = []
        self.round = 1
        self.nominal = self.add("nominal", np.empty(0))

    @property
    def scenarios(self) -> Array:
        return np.array([case.scenario for case in self.cases])

    def add(self, purpose: str, scenario: Array, built: Array | None = None) -> int:
        """The index of this scenario's case. An empty scenario is the design without errors."""
        basis = self.basis
        response = basis.response if scenario.size else basis.nominal_response
        if built is None:
            built = response.space.build_values(basis.design_values, scenario)
        built = response.space.tuned(built)
        factor = basis.share_inside(basis.design, scenario[None])[0] if scenario.size else 1.0
        for index, case in enumerate(self.cases):
            if np.array_equal(case.built, built) and case.factor == factor:
                case.purposes += [purpose] * (purpose not in case.purposes)
                return index
        case = self._plan(Case([purpose], self.round, scenario, built, {}, float(factor)), response)
        if response.for_cost is not response:
            twin = replace(case, built=response.for_cost.space.tuned(built), runs={})
            case.for_cost = self._plan(twin, response.for_cost)
        if not scenario.size:
            case.scenario = np.zeros(basis.space.sources)
        self.cases.append(case)
        return len(self.cases) - 1

    def _plan(self, case: Case, response: Response) -> Case:
        """Give a case its prediction and its runs."""
        case.predicted = response.outputs(self.basis.design[None], case.scenario[None])
        for name, inputs in self.basis.problem.inputs.items():
            for use, values in zip(inputs.component.uses, case.built[inputs.feeds], strict=True):
                run = PlannedRun(name, inputs.for_solver(values))
                self.runs += [run] * (run not in self.runs)
                case.runs[name, use.name] = self.runs.index(run)
        return case

    def repeat(self, index: int) -> int:
        """The index of a new case like this one, with runs of its own."""
        case = self.cases[index]
        fresh = {run: len(self.runs) + i for i, run in enumerate(case.all_runs)}
        self.runs += [self.runs[run] for run in fresh]

        def again(old: Case) -> Case:
            runs = {use: fresh[run] for use, run in old.runs.items()}
            twin = old.for_cost and again(old.for_cost)
            return replace(old, purposes=["repeat"], round=self.round, runs=runs, for_cost=twin)

        self.cases.append(again(case))
        return len(self.cases) - 1

    def results_of(self, case: Case) -> list[RunResult]:
        return [self.results[index] for index in case.all_runs]

    def quantities(self) -> Measurements:
        """Every quantity in every case."""
        found = self.measure(self.basis.problem.system.evaluate)
        for part in found:
            part[self.basis.quantities.objective.row] *= [case.factor for case in self.cases]
        return found

    def measure(
        self, evaluate: Callable[[Array], Array], owners: Array | None = None
    ) -> Measurements:
        """Apply a function of the system's table to the measured and the predicted outputs.

        ``owners`` gives the quantity of each of its rows, if those are not quantities themselves.
        """
        basis, found = self.basis, self._measure(evaluate, self.cases)
        if twins := [case.for_cost for case in self.cases if case.for_cost]:
            costs = self._measure(evaluate, twins)
            # A part that is found off its limit would be tuned back to it, at a price.
            limits = self._measure(basis.problem.system.evaluate, twins)
            factors = basis.response.cost_factors(*pair(basis.design[None], self.scenarios))
            misses = np.nan_to_num(factors * (limits.measured - limits.predicted))
            costs.measured[:] += basis.quantities.violations(misses).sum(0)
            noises = basis.quantities.violations(factors * limits.noise)
            costs.noise[:] = np.hypot(costs.noise, np.linalg.norm(noises, axis=0))
            is_cost = basis.quantities.is_cost(
                np.arange(len(costs.noise)) if owners is None else owners
            )
            for part, own in zip(found, costs, strict=True):
                part[is_cost] = own[is_cost]
        return found

    def _measure(self, evaluate: Callable[[Array], Array], cases: list[Case]) -> Measurements:
        system = self.basis.problem.system
        built = np.array([case.built for case in cases])
        worked = [all(run.outputs for run in self.results_of(case)) for case in cases]
        # A failed case goes through the formulas with its prediction, and is blanked afterwards.
        outputs = _side_by_side(
            [
                self._without_steps(case) if has_result else case.predicted
                for case, has_result in zip(cases, worked, strict=True)
            ]
        )
        measured = evaluate(system.table(outputs, built))
        expected = _side_by_side([case.predicted for case in cases])
        predicted = evaluate(system.table(expected, built))
        noise = np.zeros_like(measured)
        if noises := self._noises():
            rng = self.basis.rng()
            for _ in range(_NOISE_DRAWS):
                shaken = outputs | {
                    label: outputs[label] + sd * rng.standard_normal(outputs[label].shape)
                    for label, sd in noises.items()
                }
                change = evaluate(system.table(shaken, built)) - measured
                noise += np.nan_to_num(change, posinf=0, neginf=0) ** 2 / _NOISE_DRAWS
        measured = np.where(np.isfinite(measured) & worked, measured, np.nan)
        predicted = np.where(np.isfinite(predicted), predicted, np.nan)
        return Measurements(measured, predicted, np.sqrt(noise))

    def _without_steps(self, case: Case) -> dict[str, Array]:
        """A case's outputs, moved from the middle of a mesh's cell to the inputs asked for.

        The stated value is that of the smooth function under the steps. The surrogates supply only
        the change over half a cell.
        """
        response, outputs = self.basis.response, self._outputs(case)
        for name, surrogates in response.surrogates.items():
            if not (mesh := surrogates.mesh):
                continue
            for use, feeds in zip(
                surrogates.inputs.component.uses, surrogates.inputs.feeds, strict=True
            ):
                as_run = case.built[None].copy()
                as_run[:, feeds] = mesh.snap(as_run[:, feeds])
                table = response.table(as_run)
                for label in map(use.label, response.system.modelled[name]):
                    outputs[label] += case.predicted[label] - table[response.system.rows[label]]
        return outputs

    def _outputs(self, case: Case) -> dict[str, Array]:
        return {
            use.label(output): np.array(
                self.results[case.runs[name, use.name]].outputs[output], dtype=float
            )[..., None]
            for name, outputs in self.basis.problem.system.modelled.items()
            for use in self.basis.study.components[name].uses
            for output in outputs
        }

    def _noises(self) -> dict[str, Array]:
        """The standard deviation of each output of a solver that the study declares noisy.

        Noise that a surrogate finds in any other solver may only be its own poor fit, so it
        excuses nothing here.
        """
        components = self.basis.study.components
        return {
            use.label(output): np.array(surrogates.noise(output))[..., None]
            for name, surrogates in self.basis.response.surrogates.items()
            if components[name].simulator.noise != 0
            for use in components[name].uses
            for output in self.basis.problem.system.modelled[name]
        }


def _side_by_side(each: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    return {label: np.concatenate([one[label] for one in each], axis=-1) for label in each[0]}

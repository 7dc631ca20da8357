"""Which solver runs would put a recommendation to the test."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpcrobust.analysis.basis import Basis
from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.improvement import log_improvement
from hpcrobust.optimize.minimax.worst_case import mirrored, separate
from hpcrobust.optimize.optimizer import single_thread
from hpcrobust.optimize.prediction.response import Response, pair
from hpcrobust.optimize.problem.sampling import bounded_scenarios
from hpcrobust.optimize.problem.space import NORMAL_REACH

_POOL = 256
# The least distance between scenarios worth a run each. A source of error spans 2.
_APART = 0.4


class PlannedRun(NamedTuple):
    component: str
    inputs: dict[str, float]


@dataclass
class Case:
    """One way in which the design may come out."""

    purposes: list[str]
    scenario: Array
    built: Array
    predicted: Array  # every quantity
    factor: float  # on the cost, from ``Basis.share_inside``
    decides: list[int] = field(default_factory=list)  # quantities whose robust value it sets
    weight: int = 0  # how often it stands in the quadrature set
    runs: dict[tuple[str, str], int] = field(default_factory=dict)  # by component and use


class Plan:
    """``cases``, the nominal one first, and the distinct ``runs`` that they need.

    ``extra`` is the number of scenarios that may be worse still, or in the quadrature set.
    """

    def __init__(self, basis: Basis, extra: int | None = None) -> None:
        self._basis = basis
        self.cases: list[Case] = []
        self.runs: list[PlannedRun] = []
        sources = basis.space.sources
        with single_thread():
            nominal = self._add("nominal", np.empty(0), response=basis.nominal_response)
            if not sources:
                nominal.decides += range(len(basis.values))
                return
            for q, scenario in basis.worst.items():
                purpose = f"worst case of constraint {q}" if q else "worst case"
                self._add(purpose, scenario, basis.worst_built[q]).decides.append(q)
            if len(basis.problem.quadrature):
                self._add_quadrature(extra or (8 if sources == 1 else 16 if sources <= 4 else 32))
            if basis.worst:
                self._add_threats(extra or min(1 + sources, 6))

    def _add_quadrature(self, count: int) -> None:
        basis = self._basis
        nodes = basis.problem.quadrature.clip(-NORMAL_REACH, NORMAL_REACH)
        for node in nodes[: count + count % 2]:  # they come in opposite pairs
            self._add("quadrature", node).weight += 1
        values = basis.response.mean(*pair(basis.design[None], nodes))
        for q in (c.row for c in basis.quantities.constraints if c.row not in basis.worst):
            at_limit = nodes[np.abs(values[q] - basis.values[q]).argmin()]
            self._add(f"limit of constraint {q}", at_limit).decides.append(q)

    def _add_threats(self, count: int) -> None:
        """The scenarios with the largest expected excess over any predicted worst case."""
        basis, space = self._basis, self._basis.space
        known = np.array([case.scenario for case in self.cases if not case.weight])
        spread = bounded_scenarios(space, _POOL, basis.rng())
        pool = space.project(np.concatenate([basis.active, mirrored(known), spread]))
        pool = pool[np.abs(pool[:, None] - known).max(2).min(1) > _APART]
        if not len(pool):
            return
        worst = list(basis.worst)
        means, errors = basis.response.mean_and_sd(*pair(basis.design[None], pool))
        excess = (means - basis.values[:, None]) / basis.spreads[:, None]
        # The floor ranks scenarios by their mean where the surrogates claim to be exact.
        doubt = np.maximum(errors, basis.negligible[:, None]) / basis.spreads[:, None]
        scores = log_improvement(excess[worst], doubt[worst]).max(0)
        for index in separate(pool, np.nan_to_num(scores), count, _APART):
            self._add("may be worse", pool[index])

    def _add(
        self,
        purpose: str,
        scenario: Array,
        built: Array | None = None,
        response: Response | None = None,
    ) -> Case:
        basis = self._basis
        response = response or basis.response
        if built is None:
            built = response.space.build_values(basis.design_values, scenario)
        factor = basis.share_inside(basis.design, scenario[None])[0] if scenario.size else 1.0
        for case in self.cases:
            if np.array_equal(case.built, built) and case.factor == factor:
                case.purposes += [purpose] * (purpose not in case.purposes)
                return case
        predicted = response.mean(basis.design[None], scenario[None])[:, 0]
        scenario = scenario if scenario.size else np.zeros(basis.space.sources)
        case = Case([purpose], scenario, built, predicted, float(factor))
        for name, inputs in basis.problem.inputs.items():
            for use, values in zip(inputs.component.uses, built[inputs.feeds], strict=True):
                # Whole numbers stay integers, as the solver has always had them.
                usual = inputs.named(inputs.to_points(values))
                exact = zip(usual.items(), values.tolist(), strict=True)
                run = PlannedRun(name, {k: v if isinstance(v, int) else x for (k, v), x in exact})
                self.runs += [run] * (run not in self.runs)
                case.runs[name, use.name] = self.runs.index(run)
        self.cases.append(case)
        return case

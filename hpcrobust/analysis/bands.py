"""Each array, of a solver or of the [system] function, at a design: nominal and over all builds."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from hpcrobust.analysis.basis import Basis
from hpcrobust.analysis.corners import each_at_its_ends, uphill
from hpcrobust.analysis.findings import Findings
from hpcrobust.analysis.variation import DEVIATIONS
from hpcrobust.analysis.verification import Verification
from hpcrobust.arrays import Array
from hpcrobust.optimize.optimizer import single_thread
from hpcrobust.optimize.prediction.response import Response, pair
from hpcrobust.optimize.problem.sampling import bounded_scenarios
from hpcrobust.optimize.problem.system_function import SystemFunction
from hpcrobust.study import Study
from hpcrobust.study.component import Component, Use
from hpcrobust.study.element_limits import element_limits

# More builds fill the band better, and take longer.
_BUILDS, _MOST_CORNERS = 512, 512
# A normal error has no bounds, so the band leaves out this share of builds on each side.
TAIL = float(ndtr(-DEVIATIONS))


class StoredRun(NamedTuple):
    component: str
    inputs: Mapping[str, Any]
    outputs: Mapping[str, Any]  # empty if it failed


class Band(NamedTuple):
    """One array. Each of the other arrays has a value for each of its elements."""

    label: str
    axis: str | None
    nominal: Array
    low: Array
    high: Array
    lower_limit: Array  # -inf where there is none
    upper_limit: Array
    measured: Array  # (scenarios, elements), from a verification
    in_hand: Array | None = None  # the nominal, low and high of the design in hand


def trace_bands(
    findings: Findings, check: Verification | None, runs: Mapping[int, StoredRun]
) -> list[Band]:
    """A band for each array that the formulas use, and for each that [system] gives.

    ``runs`` holds those of ``check``, by id.
    """
    study = findings.study
    if not (findings.problem.system.has_arrays or study.system):
        return []
    function = SystemFunction(study) if study.system else None
    with single_thread():
        own = _spans(findings, function)
        in_hand = _spans(findings.in_hand, function) if own and findings.in_hand else {}
    scenarios = [s for s in check.scenarios if not s.failure] if check and own else []
    tables = [_measured(findings, s.built, [runs[i] for i in s.runs]) for s in scenarios]
    measured = _arrays(findings, function, np.hstack(tables)) if tables else {}
    return [
        Band(
            label,
            _axis_of(study, label, len(nominal)),
            nominal,
            low,
            high,
            *element_limits(study, label, len(nominal)),
            measured.get(label, np.empty((len(nominal), 0))).T,
            in_hand.get(label),
        )
        for label, (nominal, low, high) in own.items()
    ]


def _spans(basis: Basis, function: SystemFunction | None) -> dict[str, Array]:
    """For each array, its nominal, lowest and highest values: shape (3, elements)."""

    def predict(scenarios: Array, response: Response = basis.response) -> dict[str, Array]:
        built = response.space.build(*pair(basis.design[None], scenarios))
        return _arrays(basis, function, response.table(built))

    if not (nominal := predict(np.empty((1, 0)), basis.nominal_response)):
        return {}
    builds = predict(_scenarios(basis, predict))
    tail = TAIL if basis.space.is_normal.any() else 0.0
    return {
        label: np.vstack([values.T, np.quantile(builds[label], [tail, 1 - tail], axis=1)])
        for label, values in nominal.items()
    }


def _arrays(basis: Basis, function: SystemFunction | None, table: Array) -> dict[str, Array]:
    """From a table of the system, each with the shape (elements, builds)."""
    values = {name: table[rows] for name, rows in basis.problem.system.rows.items()}
    if function:
        values = function(dict(values), table.shape[1], for_plots=True) | values
    return {name: array for name, array in values.items() if array.ndim == 2}


def _axis_of(study: Study, label: str, size: int) -> str | None:
    """An array of [system] lies along the one axis of its length."""
    for part in study.components.values():
        for use, (name, rule) in product(part.uses, part.simulator.outputs.items()):
            if use.label(name) == label:
                return rule.axis
    fitting = [name for name, axis in study.axes.items() if len(axis.points) == size]
    return fitting[0] if len(fitting) == 1 else None


def _measured(basis: Basis, built: Mapping[str, Any], runs: Sequence[StoredRun]) -> Array:
    """The system's table for one scenario that the solver ran."""
    outputs = {
        use.label(name): np.asarray(value)[..., None]
        for part in basis.study.components.values()
        for use in part.uses
        for name, value in _run_of(part, use, built, runs).items()
    }
    return basis.problem.system.table(outputs, basis.space.numbers(built)[None])


def _scenarios(basis: Basis, predict: Callable[[Array], dict[str, Array]]) -> Array:
    """Builds that span the band. Among many sources, chance finds no element's extreme, so the
    corners to which each element's slopes point are added."""
    space, rng = basis.space, basis.rng()
    if space.is_normal.any():
        return basis.problem.quadrature[:_BUILDS]
    scenarios = [basis.active, bounded_scenarios(space, _BUILDS, rng)]
    if space.sources:
        ends = predict(each_at_its_ends(np.zeros((1, space.sources))))
        below, above = np.split(np.concatenate([*ends.values()]), 2, axis=1)
        corners = rng.permutation(np.unique(uphill(space, above - below), axis=0))[:_MOST_CORNERS]
        scenarios += [corners, -corners]
    return np.concatenate(scenarios)


def _run_of(
    component: Component, use: Use, built: Mapping[str, Any], runs: Sequence[StoredRun]
) -> Mapping[str, Any]:
    """The outputs of the run that served this use of the component in one scenario."""

    def distance(run: StoredRun) -> float:
        feeds = zip(component.inputs, use.variables, strict=True)
        pairs = [(run.inputs[name], built[variable]) for name, variable in feeds]
        return float(sum(np.inf if isinstance(a, str) else abs(a - b) for a, b in pairs if a != b))

    return min((run for run in runs if run.component == component.name), key=distance).outputs

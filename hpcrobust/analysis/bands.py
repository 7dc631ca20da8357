"""Each array output at the recommended design: without errors, and over all builds."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from hpcrobust.analysis.basis import Basis
from hpcrobust.analysis.corners import each_at_its_ends, uphill
from hpcrobust.analysis.variation import DEVIATIONS
from hpcrobust.analysis.verification import Verification
from hpcrobust.arrays import Array
from hpcrobust.optimize.optimizer import single_thread
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.problem.sampling import bounded_scenarios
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


def trace_bands(
    basis: Basis, check: Verification | None, runs: Mapping[int, StoredRun]
) -> list[Band]:
    """A band for each array that the formulas use. ``runs`` holds those of ``check``, by id."""
    study, modelled = basis.study, basis.problem.system.modelled
    arrays = {
        use.label(output): (component, use, output)
        for name, component in study.components.items()
        for output in modelled[name]
        for use in component.uses
        if component.sizes[output]
    }
    if not arrays:
        return []
    with single_thread():
        nominal = basis.nominal_response.outputs(basis.design[None], np.empty((1, 0)))
        builds = _predict(basis, _scenarios(basis, list(arrays)))
    tail = TAIL if basis.space.is_normal.any() else 0.0
    bands = []
    for label, (component, use, output) in arrays.items():
        low, high = np.quantile(builds[label], [tail, 1 - tail], axis=1)
        measured = [
            _run_of(component, use, scenario.built, [runs[i] for i in scenario.runs])[output]
            for scenario in (check.scenarios if check else ())
            if all(runs[i].outputs for i in scenario.runs)
        ]
        axis, limits = component.simulator.outputs[output].axis, element_limits(study, label)
        table = np.reshape(measured, (-1, len(low)))
        bands.append(Band(label, axis, nominal[label][:, 0], low, high, *limits, table))
    return bands


def _predict(basis: Basis, scenarios: Array) -> dict[str, Array]:
    return basis.response.outputs(*pair(basis.design[None], scenarios))


def _scenarios(basis: Basis, labels: list[str]) -> Array:
    """Builds that span the band. Among many sources, chance finds no element's extreme, so the
    corners to which each element's slopes point are added."""
    space, rng = basis.space, basis.rng()
    if space.is_normal.any():
        return basis.problem.quadrature[:_BUILDS]
    scenarios = [basis.active, bounded_scenarios(space, _BUILDS, rng)]
    if space.sources:
        ends = _predict(basis, each_at_its_ends(np.zeros((1, space.sources))))
        below, above = np.split(np.concatenate([ends[label] for label in labels]), 2, axis=1)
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

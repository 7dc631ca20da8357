"""Each array, of a solver or of the [system] function, at a design: nominal and over all builds."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from hpcrobust.analysis.basis import Basis
from hpcrobust.analysis.corners import each_at_its_ends, uphill
from hpcrobust.analysis.findings import Findings
from hpcrobust.analysis.variation import DEVIATIONS
from hpcrobust.analysis.verification import Verification
from hpcrobust.arrays import Array, from_parts
from hpcrobust.optimize.optimizer import single_thread
from hpcrobust.optimize.prediction.response import Response, pair
from hpcrobust.optimize.problem.sampling import bounded_scenarios
from hpcrobust.optimize.problem.system_function import SystemFunction, labelled_rules
from hpcrobust.study import Study
from hpcrobust.study.component import Component, Use
from hpcrobust.study.element_limits import element_limits
from hpcrobust.vectors import vectors_among

# More builds fill the band better, and take longer.
_BUILDS, _MOST_CORNERS = 512, 512
# A normal error has no bounds, so the band leaves out this share of builds on each side.
TAIL = float(ndtr(-DEVIATIONS))
_DECIBELS, _PHASE = "|{}| (dB)", "phase of {} (degrees)"
_FAINTEST = 1e-15  # a magnitude of 0 is drawn as this

_Curves = dict[tuple[str, str], Array]  # by an array's name, and the form of the curve's label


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
    """A band for each vector, each array that the formulas use, and each that [system] gives.

    ``runs`` holds those of ``check``, by id.
    """
    study = findings.study
    if not (findings.problem.system.has_arrays or study.system or vectors_among(study.design)):
        return []
    function = SystemFunction(study) if study.system else None
    with single_thread():
        own, centres = _spans(findings, function)
        in_hand = _spans(findings.in_hand, function)[0] if own and findings.in_hand else {}
    scenarios = [s for s in check.scenarios if not s.failure] if check and own else []
    tables = [_measured(findings, s.built, [runs[i] for i in s.runs]) for s in scenarios]
    measured = _drawn(_arrays(findings, function, np.hstack(tables)), centres) if tables else {}
    bands = []
    for (name, form), (nominal, low, high) in own.items():
        size = len(nominal)
        limits = np.array(element_limits(study, name, size))
        if form == _DECIBELS:
            limits = np.where(limits > 0, _decibels(limits), -np.inf)
        elif form == _PHASE:
            limits = np.repeat([[-np.inf], [np.inf]], size, axis=1)
        seen = measured.get((name, form), np.empty((size, 0))).T
        label, axis = form.format(name), _axis_of(study, name, size)
        bands.append(
            Band(
                label,
                axis,
                nominal,
                low,
                high,
                limits[0],
                limits[1],
                seen,
                in_hand.get((name, form)),
            )
        )
    return bands


def _spans(basis: Basis, function: SystemFunction | None) -> tuple[_Curves, dict[str, Array]]:
    """Each curve's nominal, lowest and highest values, (3, elements), and the nominal arrays."""

    def predict(scenarios: Array, response: Response = basis.response) -> dict[str, Array]:
        built = response.space.build(*pair(basis.design[None], scenarios))
        return _arrays(basis, function, response.table(built))

    def curves(scenarios: Array) -> _Curves:
        return _drawn(predict(scenarios), centres)

    if not (centres := predict(np.empty((1, 0)), basis.nominal_response)):
        return {}, {}
    builds = curves(_scenarios(basis, curves))
    tail = TAIL if basis.space.is_normal.any() else 0.0
    return {
        key: np.vstack([values.T, np.quantile(builds[key], [tail, 1 - tail], axis=1)])
        for key, values in _drawn(centres, centres).items()
    }, centres


def _arrays(basis: Basis, function: SystemFunction | None, table: Array) -> dict[str, Array]:
    """From a table of the system, each with the shape (elements, builds)."""
    values = {name: table[rows] for name, rows in basis.problem.system.rows.items()}
    paired = {label for label, rule in labelled_rules(basis.study).items() if rule.complex}
    if function:
        values = function(dict(values), table.shape[1], for_plots=True) | values
        paired |= function.complex_values
    vectors = vectors_among(basis.study.design)
    values = {k: np.array([values[each] for each in v]) for k, v in vectors.items()} | values
    return {
        name: from_parts(array) if name in paired else array
        for name, array in values.items()
        if array.ndim == 2
    }


def _drawn(arrays: Mapping[str, Array], centres: Mapping[str, Array]) -> _Curves:
    """A complex array is two curves. Its phase is unwrapped, and stays near the nominal one."""
    curves: _Curves = {}
    for name, array in arrays.items():
        if np.iscomplexobj(array):
            phase = np.unwrap(np.angle(centres[name]), axis=0) + np.angle(
                array * centres[name].conj()
            )
            curves |= {(name, _DECIBELS): _decibels(array), (name, _PHASE): np.degrees(phase)}
        else:
            curves[name, "{}"] = array
    return curves


def _decibels(array: Array) -> Array:
    decibels: Array = 20 * np.log10(np.maximum(np.abs(array), _FAINTEST))
    return decibels


def _axis_of(study: Study, label: str, size: int) -> str | None:
    """An array of [system] lies along the one axis of its length."""
    if rule := labelled_rules(study).get(label):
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


def _scenarios(basis: Basis, predict: Callable[[Array], _Curves]) -> Array:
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

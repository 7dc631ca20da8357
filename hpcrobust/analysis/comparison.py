"""Set the solver's results at the recommended design beside the predictions."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from hpcrobust.analysis.basis import Basis
from hpcrobust.analysis.plan import Case, Plan
from hpcrobust.analysis.verification import CaseCheck, ConstraintCheck, Verification
from hpcrobust.arrays import Array
from hpcrobust.optimize.optimizer import single_thread
from hpcrobust.optimize.prediction.response import pair

# A miss of this share of a quantity's spread is a disagreement, however wide the stated error.
_LARGEST_MISS = 0.1
_NOISE_DEVIATIONS = 3.0


class RunResult(NamedTuple):
    id: int
    outputs: Mapping[str, float]  # empty if it failed
    reason: str


def compare(basis: Basis, plan: Plan, results: Sequence[RunResult]) -> Verification:
    """Apply the system to the measured outputs. ``results`` are in the order of ``plan.runs``."""
    best, cases = basis.recommendation, plan.cases
    with single_thread():
        measured, noises = np.stack([_measure(basis, case, results) for case in cases], axis=2)
        robust, noise = np.transpose(
            [_robust_value(basis, cases, q, measured[q], noises[q]) for q in range(len(measured))]
        )
    slack = _NOISE_DEVIATIONS * noise
    allowed = np.minimum(2 * basis.errors, _LARGEST_MISS * basis.spreads) + basis.negligible + slack
    agrees = np.abs(robust - basis.values) <= allowed
    return Verification(
        design=best.design,
        predicted=best.value,
        measured=_number(basis.sign * robust[0]),
        error=best.error,
        noise=float(noise[0]),
        objective_agrees=bool(agrees[0]),
        constraints=tuple(
            ConstraintCheck(
                c.require,
                c.margin,
                _number(-robust[q]),
                c.error,
                agrees=bool(agrees[q]),
                holds=None if np.isnan(robust[q]) else bool(robust[q] <= slack[q]),
            )
            for q, c in enumerate(best.constraints, 1)
        ),
        scenarios=tuple(
            _check(basis, case, values, results)
            for case, values in zip(cases, measured.T, strict=True)
        ),
    )


def _measure(basis: Basis, case: Case, results: Sequence[RunResult]) -> Array:
    """Every quantity in one case and its noise, shape (2, quantities). NaN if a run failed."""
    system = basis.problem.system
    if not all(results[index].outputs for index in case.runs.values()):
        return np.full((2, system.size), np.nan)
    outputs, noises = {}, {}
    for name, component in basis.study.components.items():
        for output, model in basis.response.surrogates[name].models.items():
            for use in component.uses:
                outputs[use.label(output)] = results[case.runs[name, use.name]].outputs[output]
                noises[use.label(output)] = model.noise if component.simulator.noise != 0 else 0.0
    table = np.append([outputs[label] for label in system.labels], case.built)[:, None]
    _, odd, even = system.changes(table, np.array([[noises[label]] for label in system.labels]))
    found = np.array([system.evaluate(table)[:, 0], np.sqrt((odd**2 + 2 * even**2).sum((1, 2)))])
    found[:, 0] *= case.factor
    return np.where(np.isfinite(found), found, np.nan)


def _robust_value(
    basis: Basis, cases: list[Case], q: int, measured: Array, noises: Array
) -> tuple[float, float]:
    """One quantity's measured robust value and its noise. NaN if the runs that set it failed."""
    known = ~np.isnan(measured)
    misses = measured - [case.predicted[q] for case in cases]
    noises = np.nan_to_num(noises)
    if q == 0 and q not in basis.worst:
        # The surrogates serve as a control variate, which removes most of the quadrature error.
        weights = known * np.array([case.weight for case in cases])
        if not weights.any():
            return np.nan, 0.0
        weights = weights[known] / weights.sum()
        noise = np.linalg.norm(weights * noises[known])
        return basis.values[0] + weights @ misses[known], float(noise)
    deciding = next(i for i, case in enumerate(cases) if q in case.decides)
    if not known[deciding]:
        return np.nan, 0.0
    if q in basis.quantities.searched:
        worst = np.nanargmax(measured)
        return measured[worst], noises[worst]
    # Too few runs for a quantile: each node takes the miss of the nearest one.
    nodes = basis.problem.quadrature
    nearest = cdist(nodes, np.array([case.scenario for case in cases])[known]).argmin(1)
    corrected = basis.response.mean(*pair(basis.design[None], nodes))[q] + misses[known][nearest]
    return float(basis.quantities[q].measure(corrected)), noises[deciding]


def _check(basis: Basis, case: Case, measured: Array, results: Sequence[RunResult]) -> CaseCheck:
    runs = [results[index] for index in dict.fromkeys(case.runs.values())]
    failure = "; ".join(f"run {run.id} failed: {run.reason}" for run in runs if not run.outputs)
    if not failure and np.isnan(measured).any():
        failure = "a formula is undefined for the measured outputs"
    return CaseCheck(
        purpose=", ".join(case.purposes),
        built=dict(zip(basis.space.names, case.built.tolist(), strict=True)),
        predicted=float(basis.sign * case.predicted[0]),
        measured=_number(basis.sign * measured[0]),
        margins=[_number(-value) for value in measured[1:]],
        runs=[run.id for run in runs],
        failure=failure,
    )


def _number(value: float) -> float | None:
    return None if np.isnan(value) else float(value)

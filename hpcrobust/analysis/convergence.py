"""How the recommendation changed as results came in."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcrobust.analysis.basis import Basis
from hpcrobust.optimize.answer.assessment import Conclusion, robust_values
from hpcrobust.optimize.optimizer import Optimizer, single_thread
from hpcrobust.optimize.problem.history import Trial

# Each stage costs a fit and a search, so a long campaign has fewer.
_STAGES = 6
_STAGES_WHEN_LONG = 4
_LONG = 300


class Stage(NamedTuple):
    runs: int
    value: float  # as predicted then
    error: float
    hindsight: float  # the same design's, as predicted now; NaN outside the surrogates' region
    feasible: bool  # as predicted now, or else then


def trace_convergence(
    basis: Basis, results: Sequence[tuple[Trial, Mapping[str, float] | None]]
) -> list[Stage]:
    """The recommendation from the first few of ``results``, at several counts, and from all."""
    first = sum(inputs.initial_runs for inputs in basis.problem.inputs.values())
    wanted = _STAGES_WHEN_LONG if len(results) > _LONG else _STAGES
    counts = np.geomspace(min(first, len(results) / 2), len(results), wanted)
    optimizer, told, stages = Optimizer(basis.study), 0, []
    for count in np.unique(np.rint(counts).astype(int))[:-1].tolist():
        for trial, outputs in results[told:count]:
            optimizer.restore(trial)
            optimizer.tell(trial, outputs)
        told = count
        if then := optimizer.conclude():
            stages.append(_in_hindsight(basis, count, then))
    best = basis.recommendation
    return [*stages, Stage(len(results), best.value, best.error, best.value, best.feasible)]


def _in_hindsight(basis: Basis, runs: int, then: Conclusion) -> Stage:
    search, stated = basis.search(), then.recommendation
    if ((then.design < search.low) | (then.design > search.high)).any():
        return Stage(runs, stated.value, stated.error, np.nan, stated.feasible)
    with single_thread():
        now = robust_values(search, then.design, basis.active)[0]
    return Stage(runs, stated.value, stated.error, *basis.value_and_feasibility(now))

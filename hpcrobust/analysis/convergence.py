"""How the recommendation changed as results came in."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hpcrobust.analysis.basis import Basis
from hpcrobust.optimize.answer.assessment import robust_values
from hpcrobust.optimize.optimizer import Optimizer, single_thread
from hpcrobust.optimize.problem.history import Trial

_STAGES = 6
# A stage that is worked out again costs a fit and a search, so there are fewer of those.
_STAGES_REPLAYED, _FEWEST_RECALLED = 3, 2
_ROUNDING = 1e-9


class Stage(NamedTuple):
    runs: int
    value: float  # as predicted then
    error: float
    hindsight: float  # the same design's, as predicted now; NaN outside the surrogates' region
    feasible: bool  # as predicted now, or else then


class Recalled(NamedTuple):
    """What was recommended after so many runs."""

    runs: int
    design: Mapping[str, Any]
    value: float
    error: float
    feasible: bool


def trace_convergence(
    basis: Basis,
    results: Sequence[tuple[Trial, Mapping[str, float] | None]],
    recalled: Sequence[Recalled] = (),
) -> list[Stage]:
    """The recommendation from the first few of ``results``, at several counts, and from all.

    They are worked out again only if too few were ``recalled`` from when the campaign ran.
    """
    earlier = [each for each in recalled if each.runs < len(results)]
    if len(earlier) < _FEWEST_RECALLED:
        earlier = list(_replayed(basis, results))
    places = np.unique(np.linspace(0, len(earlier) - 1, min(len(earlier), _STAGES - 1)).round())
    stages, best = [_in_hindsight(basis, earlier[int(i)]) for i in places], basis.recommendation
    return [*stages, Stage(len(results), best.value, best.error, best.value, best.feasible)]


def _replayed(
    basis: Basis, results: Sequence[tuple[Trial, Mapping[str, float] | None]]
) -> Iterator[Recalled]:
    first = sum(inputs.initial_runs for inputs in basis.problem.inputs.values())
    counts = np.geomspace(min(first, len(results) / 2), len(results), _STAGES_REPLAYED + 1)
    optimizer, told = Optimizer(basis.study), 0
    for count in np.unique(np.rint(counts).astype(int))[:-1].tolist():
        for trial, outputs in results[told:count]:
            optimizer.restore(trial)
            optimizer.tell(trial, outputs)
        told = count
        if then := optimizer.recommend():
            yield Recalled(count, then.design, then.value, then.error, then.feasible)


def _in_hindsight(basis: Basis, then: Recalled) -> Stage:
    search, design = basis.search(), basis.space.to_designs(basis.space.numbers(then.design))
    if ((design < search.low - _ROUNDING) | (design > search.high + _ROUNDING)).any():
        return Stage(then.runs, then.value, then.error, np.nan, then.feasible)
    with single_thread():
        now = robust_values(search, design.clip(search.low, search.high), basis.active)[0]
    return Stage(then.runs, then.value, then.error, *basis.value_and_feasibility(now))

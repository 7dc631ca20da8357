"""Whether more solver runs are likely to help."""

import math
from dataclasses import dataclass

from hpcrobust.analysis.basis import Basis
from hpcrobust.optimize.acquisition.incumbent import remaining_gain
from hpcrobust.optimize.optimizer import single_thread


@dataclass(frozen=True)
class Outlook:
    helps: bool
    left_to_gain: float | None  # in the objective's units; None if it cannot be told yet
    exploring: bool  # the initial design is incomplete, so no error estimate is worth much


def find_outlook(basis: Basis) -> Outlook:
    """More runs help while what is left to gain exceeds ``stop_within``, or is not negligible."""
    problem = basis.problem
    if any(
        problem.histories[name].finished < inputs.initial_runs
        for name, inputs in problem.inputs.items()
    ):
        return Outlook(True, None, exploring=True)
    with single_thread():
        gain = remaining_gain(basis.search())
    if not (math.isfinite(gain) and basis.recommendation.feasible):
        return Outlook(True, None, exploring=False)
    enough = basis.study.run.stop_within or basis.negligible[0]
    return Outlook(bool(gain > enough), gain, exploring=False)

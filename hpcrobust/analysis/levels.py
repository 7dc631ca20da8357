"""How far a solver's cheap levels differ from its last, at the recommended design."""

from typing import NamedTuple

import numpy as np

from hpcrobust.analysis.basis import Basis
from hpcrobust.optimize.answer.assessment import robust_values
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.prediction.response import Response


class LevelDifference(NamedTuple):
    """What a study on one level alone would have said of this design, as predicted."""

    value: float  # of the objective
    feasible: bool
    # Each output without errors, less that of the last level. An array's is its largest in size.
    outputs: dict[str, float]


def level_difference(basis: Basis, component: str, level: int) -> LevelDifference | None:
    """None for a level that the surrogates do not hold. Other components stay at their last."""
    surrogates = basis.response.surrogates[component]
    if level not in surrogates.levels:
        return None
    every = {**basis.response.surrogates, component: surrogates.at_level(level)}
    response, like = (
        type(basis.response)(basis.problem, every, basis.response.reach),
        basis.search(),
    )
    search = Search(response, like.state, like.rng, like.settings)
    values = robust_values(search, basis.design, basis.active)[0]
    differences = _output_differences(basis, response, component)
    return LevelDifference(*basis.value_and_feasibility(values), differences)


def _output_differences(basis: Basis, response: Response, component: str) -> dict[str, float]:
    build = basis.design[None], np.zeros((1, basis.space.sources))
    theirs, ours = response.outputs(*build), basis.response.outputs(*build)
    uses, outputs = basis.study.components[component].uses, basis.problem.system.modelled[component]
    return {
        label: float(max((theirs[label] - ours[label]).ravel(), key=abs))
        for label in (use.label(output) for use in uses for output in outputs)
    }

"""Where the runs lie, as seen from the builds of one design."""

from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.prediction.response import pair

_QUADRATURE_POINTS = 64


class Surroundings(NamedTuple):
    """Of the box that holds one component's inputs in every build, for each of its uses."""

    gaps: Array  # (uses, runs): how far each result lies outside, as a share of an input's range
    volumes: Array  # (uses,): the share of all inputs that the box takes up


def typical_builds(search: Search, design: Array) -> tuple[Array, Array]:
    """Matching rows of the design and of scenarios that span its builds."""
    scenarios = search.problem.quadrature[:_QUADRATURE_POINTS]
    if search.quantities.searched:
        scenarios = np.concatenate([scenarios, search.pool])
    return pair(design[None], scenarios)


def survey(search: Search, design: Array, component: str) -> Surroundings:
    problem = search.problem
    values, outputs = problem.histories[component].results()
    # A range spans 2 in the surrogates' points.
    runs = problem.inputs[component].to_points(values[np.isfinite(outputs).any(1)]) / 2
    builds = (
        problem.inputs[component].by_use(search.space.build(*typical_builds(search, design))) / 2
    )
    low, high = builds.min(1, keepdims=True), builds.max(1, keepdims=True)
    gaps = np.abs(runs - runs.clip(low, high)).max(2)
    return Surroundings(gaps, (high - low).clip(max=1).prod((1, 2)))

"""Whether what is predicted of a design lies outside all that the runs gave."""

from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.answer.surroundings import typical_builds
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.prediction.response import Response

# A value is outside the range that the runs gave once it is beyond it by this share of it.
BEYOND = 0.02


class Extrapolation(NamedTuple):
    label: str  # of the output
    value: float
    low: float  # the least and the greatest that any run gave
    high: float


def find_extrapolation(search: Search, design: Array) -> Extrapolation | None:
    """The output whose typical prediction lies farthest outside the runs' range, if any does."""
    response, farthest, found = search.response, BEYOND, None
    outputs = response.outputs(*typical_builds(search, design))
    for name, component in search.problem.study.components.items():
        for output, (lows, highs) in ranges_seen(response, name).items():
            low, high = lows.min(), highs.max()
            for label in (use.label(output) for use in component.uses):
                typical = np.median(outputs[label], axis=-1)
                for value in (typical.min(), typical.max()):
                    beyond = max(low - value, value - high) / (high - low or np.inf)
                    # However near, a sign that no run has shown may be one that cannot occur.
                    beyond += value * low < 0 and value * high < 0
                    if beyond > farthest:
                        farthest, found = beyond, Extrapolation(label, value, low, high)
    return found


def ranges_seen(response: Response, component: str) -> dict[str, tuple[Array, Array]]:
    """The least and the greatest result of each modelled output, element by element."""
    history, sizes = (
        response.problem.histories[component],
        response.problem.study.components[component].sizes,
    )
    results = history.results()[1]
    ends = np.array([np.nanmin(results, axis=0), np.nanmax(results, axis=0)])
    ranges = {}
    for output in response.system.modelled[component]:
        low, high = ends[:, history.columns_of([output])]
        ranges[output] = (low, high) if sizes[output] else (low[0], high[0])
    return ranges

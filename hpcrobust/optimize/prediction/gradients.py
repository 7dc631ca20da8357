"""A solver's own derivatives, checked against its values. The test is ours.

Between two runs the trapezoid rule gives the change that their gradients imply, exactly so for a
quadratic. The usual mistake in an adjoint is a lost factor or sign, and that shows as one and the
same ratio between the true change and the implied one.
"""

import numpy as np
from scipy.spatial.distance import cdist

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.window import nearest_and_spread
from hpcrobust.optimize.problem.problem import RobustProblem

# Ratios within this factor of each other agree.
_AGREE = 1.25
_FEWEST_PAIRS = 4


def usable_slopes(
    problem: RobustProblem, component: str, points: Array, ids: Array, distances: Array
) -> dict[int, Array]:
    """The derivatives (inputs, elements) by the points, for the runs whose gradients are held."""
    history, inputs = problem.histories[component], problem.inputs[component]
    runs = np.flatnonzero([history.has_gradients(i) for i in ids])
    wanted = np.clip(problem.options.gradient_runs * inputs.count, 200, 600) // inputs.count
    # Runs that crowd all say the same, so they are spread over twice as many of the nearest.
    runs = runs[np.argsort(distances[runs], kind="stable")[: 2 * wanted]]
    runs = runs[nearest_and_spread(points[runs], distances[runs], 0, wanted)]
    columns = history.columns_of(problem.system.modelled[component])
    rates = inputs.rate(inputs.to_values(points)) * (inputs.high > inputs.low)
    rates = np.broadcast_to(np.where(rates > 0, rates, np.nan), points.shape)
    return {
        run: history.gradients(ids[run])[:, columns] / rates[run, :, None] for run in runs.tolist()
    }


def lost_factor(points: Array, values: Array, slopes: Array) -> float:
    """By which the ``slopes`` (n, d, k) of one output must be multiplied to fit its ``values``.
    It is 1 unless the runs that lie closest together agree on another."""
    gaps = cdist(points, points)
    gaps[gaps == 0] = np.inf
    first = np.argsort(gaps.min(1), kind="stable")[: max(len(points) // 2, _FEWEST_PAIRS + 1)]
    first, second = np.unique(np.sort([first, gaps.argmin(1)[first]], axis=0), axis=1)
    moves = (points[second] - points[first])[..., None]
    implied = np.where(moves != 0, (slopes[first] + slopes[second]) / 2 * moves, 0).sum(1)
    with np.errstate(all="ignore"):
        ratios = np.vecdot(values[second] - values[first], implied) / np.vecdot(implied, implied)
    if len(ratios := ratios[np.isfinite(ratios)]) < _FEWEST_PAIRS:
        return 1.0
    low, middle, high = np.quantile(ratios, [0.25, 0.5, 0.75])
    is_steady = high - low < (_AGREE - 1) * abs(middle)
    return float(middle) if is_steady and not 1 / _AGREE < middle < _AGREE else 1.0

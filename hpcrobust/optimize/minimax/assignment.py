"""Which estimator serves which quantities."""

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.estimators import Estimator, QuadratureEstimator
from hpcrobust.optimize.minimax.tail_estimator import TailEstimator
from hpcrobust.optimize.minimax.worst_case import WorstCaseEstimator
from hpcrobust.optimize.prediction.response import Pessimism, Response


def assign_estimators(
    response: Response, scales: Array, pessimism: Pessimism, points: int | None
) -> list[Estimator]:
    """One estimator for each source of scenarios that the study's measures name."""
    if not response.quantities.constraints:
        pessimism = pessimism._replace(constraints=0.0)
    kinds: dict[str, type[Estimator]] = {
        "search": WorstCaseEstimator,
        "quadrature": QuadratureEstimator,
        "tail": TailEstimator,
    }
    return [
        kind(response, rows, scales, pessimism, points)
        for source, kind in kinds.items()
        if (rows := [q.row for q in response.quantities if q.measure.scenarios == source])
    ]

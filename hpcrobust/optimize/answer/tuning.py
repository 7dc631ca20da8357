"""The settings that the parts of a design really need."""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.search import Search
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.problem.sampling import bounded_scenarios, quadrature_points

_BUILDS = 1024
# Unbounded errors have no most extreme part, so a range leaves out this share at each end.
SHARE_LEFT_OUT = 0.005


def settings_used(search: Search, design: Array, active: Array) -> dict[str, tuple[float, float]]:
    """The least and greatest setting of each tuned variable, over the builds of a design."""
    space = search.response.for_cost.space
    if not space.is_tuned:
        return {}
    if space.is_normal.any():
        scenarios, share = quadrature_points(space, _BUILDS), SHARE_LEFT_OUT
    else:
        scenarios, share = np.vstack([active, bounded_scenarios(space, _BUILDS, search.rng)]), 0.0
    settings = space.build(*pair(design[None], scenarios))[:, space.tuned_columns]
    lows, highs = np.quantile(settings, [share, 1 - share], axis=0).tolist()
    return dict(zip(search.problem.study.tuned, zip(lows, highs, strict=True), strict=True))

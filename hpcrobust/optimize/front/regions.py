"""Where a local search's front is sought. Its surrogates know only one region at a time."""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.engine import Engine
from hpcrobust.optimize.front.sketch import QUICK_SKETCH, rate, sketch_front
from hpcrobust.optimize.minimax.search import Settings

# Each region costs a fit of the surrogates.
_MOST_REGIONS = 8
# A region may hold feasible designs if its centre is no worse than most by this share of a spread.
_NEARLY_FEASIBLE = 0.1


def region_centres(engine: Engine, rng: np.random.Generator) -> Array:
    """The best spread of the designs at which trust regions ended, or without any, of a sketch."""
    state, everywhere = engine.state.search, engine.survey(rng, Settings())
    ends = np.reshape(
        [*state.candidates, *filter(None, [state.incumbent])], (-1, len(everywhere.low))
    )
    sketch, spreads = sketch_front(everywhere, ends, QUICK_SKETCH)
    if len(ends) > 1:
        # Whether a design on a limit keeps it is more than these surrogates can tell.
        rated = rate(everywhere, ends, QUICK_SKETCH)
        is_near = rated.violations <= np.median(rated.violations) + _NEARLY_FEASIBLE
        sketch = rated._replace(violations=1.0 * ~is_near)
    centres: Array = np.unique(sketch.front(spreads, _MOST_REGIONS).designs, axis=0)
    return centres

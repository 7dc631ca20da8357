"""Learn the directions in which the outputs vary, from the model's own gradients g.

The metric grows with M = mean(g gᵀ), as in recursive feature machines (Radhakrishnan, Beaglehole,
Pandit and Belkin 2024). An element of a spectrum bends along a few combinations of the inputs,
seldom along one input, and M finds those. In a round bowl it only finds the way that the search
came, so the evidence may switch it off.
"""

import numpy as np

from hpcrobust.surrogate.gp import GaussianProcess

# The metric is I + d² M / ridge, with M scaled to a mean eigenvalue of 1. A smaller ridge trusts
# the gradients more, which pays the more, the more inputs there are.
_RIDGE = 12.0
# It starts to count at the first of these rows for each input, and counts fully at the second.
_ROWS_PER_INPUT = 2.0, 6.0


def learn_directions(model: GaussianProcess) -> list[list[float]]:
    """The leading directions D of the metric I + DᵀD, rounded as they are stored."""
    rows, rank = model.rows, model.setting.options.metric_rank
    count, size = rows.points.shape
    if not (trust := np.interp(count / size, _ROWS_PER_INPUT, [0, 1])):
        return []
    points = rows.points[rows.is_value]
    found, outer = model.predict(points, with_gradient=True), np.zeros((size, size))
    for column in model.basis.T:
        gradients = model.gradient(found, np.tile(column, (len(points), 1))) / found.at.rates
        outer += gradients.T @ gradients / (np.square(gradients).sum() + 1e-300)
    strengths, vectors = np.linalg.eigh(outer * size / (outer.trace() + 1e-300))
    stretch = (1 + np.maximum(strengths, 0) * size**2 / _RIDGE) ** trust
    # Relative to the strongest direction that is dropped, or else to the weakest of all.
    stretch /= stretch[max(size - 1 - rank, 0)]
    directions = (vectors * np.sqrt(np.maximum(stretch - 1, 0))).T[-rank:]
    rounded: list[list[float]] = directions.round(2).tolist()
    return rounded

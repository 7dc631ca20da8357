"""Joint samples of the quantities from the surrogates' posterior, through any formula."""

from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.response import ENTRIES_AT_ONCE, Response

# A run's result is told by this number of leading directions in which each model errs.
DIRECTIONS = 4


class JointSamples(NamedTuple):
    quantities: Array  # (quantities, m, samples)
    points: dict[str, Array]  # for each component, (uses * m, inputs)
    results: dict[str, Array]  # of a run at each point, in sds: (directions, uses * m, samples)


def sample_jointly(
    response: Response, designs: Array, scenarios: Array, count: int, rng: np.random.Generator
) -> JointSamples:
    """Up to ``count`` samples in antithetic pairs. Long arrays afford fewer."""
    most = 4 * ENTRIES_AT_ONCE // (response.system.height * len(designs))
    pairs = int(np.clip(most, 32, count)) // 2
    found = _sample(response, designs, scenarios, pairs, rng)
    if response.for_cost is response:
        return found
    # The two settings of a tuned build are sampled independently, and runs at either are options.
    own, cost = _sample(response.for_cost, designs, scenarios, pairs, rng), response.quantities
    means = response.for_cost.mean(designs, scenarios)[..., None]
    changes = response.cost_factors(designs, scenarios)[..., None] * (own.quantities - means)
    found.quantities[cost.objective.row] = means[cost.objective.row] + changes.sum(0)
    return JointSamples(
        found.quantities,
        {name: np.concatenate([z, own.points[name]]) for name, z in found.points.items()},
        {name: np.hstack([y, own.results[name]]) for name, y in found.results.items()},
    )


def _sample(
    response: Response, designs: Array, scenarios: Array, pairs: int, rng: np.random.Generator
) -> JointSamples:
    system, built = response.system, response.space.build(designs, scenarios)
    table = np.empty((system.height, len(built), 2 * pairs))
    table[system.variable_rows] = built.T[..., None]
    points, results = {}, {}
    for name, surrogates in response.surrogates.items():
        points[name], shown = surrogates.inputs.from_built(built), []
        for model in surrogates.models:
            blocks = [block for block in response.blocks if block.model is model]
            draws = model.sample(points[name], pairs, rng)
            variances = np.square(draws).mean((0, 2))[:, None] + 2 * model.nugget
            if jitter := response.jitter(blocks[0]):
                # One draw for all points, so that jitter adds to an error and not to a maximum.
                draws += np.sqrt(jitter) * rng.standard_normal((len(draws), 1, pairs))
            draws = np.concatenate([draws, -draws], axis=2)
            shown.append(draws[:DIRECTIONS] / np.sqrt(variances))
            latent = np.tensordot(model.errors @ model.basis, draws, (0, 0))
            latent += model.latent(points[name])[..., None]
            outputs = blocks[0].bounded(model.warp.to_outputs(latent.reshape(len(latent), -1)))
            for block in blocks:
                by_use = outputs.reshape(len(latent), len(blocks), *table.shape[1:])
                table[block.rows] = by_use[:, block.use.number]
        results[name] = np.concatenate(shown)
    quantities = system(table.reshape(system.height, -1)).reshape(-1, *table.shape[1:])
    response.zero_outside(quantities.swapaxes(1, 2), designs, scenarios)
    return JointSamples(quantities, points, results)

"""The solvers' outputs as the surrogates predict them, by label."""

from collections.abc import Mapping

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.response import Response
from hpcrobust.optimize.prediction.surrogates import Surrogates
from hpcrobust.optimize.problem.system import System


def outputs_of(response: Response, designs: Array, scenarios: Array) -> dict[str, Array]:
    table = response._table(response.space.build(designs, scenarios), with_errors=False)[0]
    return dict(zip(response.system.labels, table, strict=False))


def table_of(system: System, outputs: Mapping[str, Array], built: Array) -> Array:
    return np.concatenate([[outputs[label] for label in system.labels], built.T])


def leave_one_out(surrogates: Surrogates, output: str) -> tuple[Array, Array, Array]:
    model = surrogates.models[output]
    posterior, warp = model.posterior, model.warp
    latent = posterior.mean(posterior.samples) + posterior.nugget * posterior.weights
    misses, sd = posterior.leave_one_out()
    predicted = warp.to_output(latent - misses)
    return warp.to_output(latent), predicted, sd * warp.slope(predicted)


def noise_of(surrogates: Surrogates, output: str) -> float:
    return surrogates.models[output].noise

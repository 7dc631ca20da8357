"""The solvers' outputs as the surrogates predict them, by label."""

from collections.abc import Mapping

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.response import Response
from hpcrobust.optimize.prediction.surrogates import Surrogates
from hpcrobust.optimize.problem.system import System


def outputs_of(response: Response, designs: Array, scenarios: Array) -> dict[str, Array]:
    return response.outputs(designs, scenarios)


def table_of(system: System, outputs: Mapping[str, Array], built: Array) -> Array:
    return system.table(outputs, built)


def leave_one_out(surrogates: Surrogates, output: str) -> tuple[Array, Array, Array]:
    return surrogates.leave_one_out(output)


def noise_of(surrogates: Surrogates, output: str) -> float:
    return float(np.max(surrogates.noise(output)))

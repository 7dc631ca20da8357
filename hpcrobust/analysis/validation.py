"""Leave-one-out validation: each run as predicted from all the others."""

from typing import NamedTuple

import numpy as np

from hpcrobust.analysis.basis import Basis
from hpcrobust.arrays import Array
from hpcrobust.optimize.optimizer import single_thread
from hpcrobust.surrogate.selection import Model


class Validation(NamedTuple):
    name: str  # of the output, after its component's in a system
    measured: Array
    predicted: Array
    covered: Array  # whether each lies within two standard errors of its prediction
    noise: float | None  # the standard deviation of a noisy solver's output

    @property
    def rms_error(self) -> float:
        return float(np.sqrt(np.square(self.predicted - self.measured).mean()))

    @property
    def relative_error(self) -> float:
        """The error as a share of the output's standard deviation; 0 for a constant output."""
        spread = float(self.measured.std())
        return self.rms_error / spread if spread > 1e-12 * np.abs(self.measured).max() else 0.0


def validate_surrogates(basis: Basis) -> list[Validation]:
    """A validation of each modelled output. The length scales stay as fitted to all runs."""
    study = basis.study
    with single_thread():
        return [
            _validate(
                f"{component}: {output}" if study.is_system else output,
                model,
                is_noisy=study.components[component].simulator.noise != 0,
            )
            for component, surrogates in basis.response.surrogates.items()
            for output, model in surrogates.models.items()
        ]


def _validate(name: str, model: Model, *, is_noisy: bool) -> Validation:
    posterior, warp = model.posterior, model.warp
    # The mean misses each sample by the nugget's share of it.
    latent = posterior.mean(posterior.samples) + posterior.nugget * posterior.weights
    misses, sd = posterior.leave_one_out()
    return Validation(
        name,
        warp.to_output(latent),
        warp.to_output(latent - misses),
        np.abs(misses) <= 2 * sd,
        model.noise if is_noisy else None,
    )

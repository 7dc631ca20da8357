"""Leave-one-out validation: each run as predicted from all the others."""

from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.response import LATEST_FORECASTS, Response

# A spread below this share of an output's size is rounding error.
_ROUNDING = 1e-12
# The mean of |N|, which turns a standard deviation into a mean absolute error.
_MEAN_ABSOLUTE = 0.8
# A surrogate whose ``unexplained`` share exceeds this is little better than a constant.
POOR_FIT = 0.5


class Validation(NamedTuple):
    """Of one output. The arrays have a row for each run, and a column for each element."""

    name: str  # of the output, after its component's in a system
    measured: Array
    predicted: Array
    sd: Array  # of a run about its prediction
    noise: float | None  # the standard deviation of a noisy solver's output
    # The hyperparameters have seen every run, so true forecasts miss by this many times more.
    flattery: float = 1.0

    @property
    def covered(self) -> Array:
        """Whether each lies within two standard errors of its prediction."""
        within: Array = np.abs(self.predicted - self.measured) <= 2 * self.sd + self._rounding
        return within

    @property
    def rms_error(self) -> float:
        return float(np.sqrt(np.square(self.predicted - self.measured).mean()))

    @property
    def relative_error(self) -> float:
        """The error as a share of the output's standard deviation; 0 for a constant output."""
        spread = float(np.sqrt(self.measured.var(0).mean()))
        return self.rms_error / spread if spread > self._rounding else 0.0

    @property
    def unexplained(self) -> float:
        """The mean absolute error beyond the noise, as a share of that of the runs' own mean.

        Unlike ``relative_error`` it is not ruled by one lone run with an extreme result.
        """
        error = np.abs(self.predicted - self.measured).mean() - _MEAN_ABSOLUTE * (self.noise or 0)
        spread = np.abs(self.measured - self.measured.mean(0)).mean()
        return float(self.flattery * max(error, 0) / spread) if spread > self._rounding else 0.0

    @property
    def _rounding(self) -> float:
        return _ROUNDING * float(np.abs(self.measured).max())


def validate_surrogates(response: Response) -> list[Validation]:
    """A validation of each modelled output. The length scales stay as fitted to all runs."""
    return [each for name in response.surrogates for each in validate_component(response, name)]


def validate_component(response: Response, component: str) -> list[Validation]:
    study, surrogates, validations = response.problem.study, response.surrogates[component], []
    is_noisy = study.components[component].simulator.noise != 0
    latest = [miss for fit in surrogates.state.fits for miss in fit.residuals[-LATEST_FORECASTS:]]
    flattery = float(np.clip(np.mean(latest or [1.0]), 1, 2))
    for output in response.system.modelled[component]:
        measured, predicted, sd = surrogates.leave_one_out(output)
        noise = float(np.mean(surrogates.noise(output))) if is_noisy else None
        name = f"{component}: {output}" if study.is_system else output
        validations.append(Validation(name, measured, predicted, sd, noise, flattery))
    return validations

"""The surrogate as a scikit-learn regressor."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from hpcrobust.arrays import Array
from hpcrobust.errors import suggest
from hpcrobust.surrogate.kernels import KERNELS
from hpcrobust.surrogate.likelihood import Noise
from hpcrobust.surrogate.selection import Family, FitState, fit_model


class Kriging(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Kriging that scales its own inputs and output, and gives gradients.

    Parameters
    ----------
    kernel : "gaussian", "matern52", "matern32", or "auto" to choose by evidence.
    noise : the output's standard deviation, or "fit".
    trend : whether the evidence may add a polynomial trend.
    warp : whether the evidence may model the output's logarithm, or compress its tails. The
        prediction is then a median, and its error is to first order.
    """

    def __init__(
        self, kernel: str = "auto", noise: Noise = 0.0, trend: bool = True, warp: bool = True
    ) -> None:
        self.kernel = kernel
        self.noise = noise
        self.trend = trend
        self.warp = warp

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        if self.kernel not in (choices := ("auto", *KERNELS)):
            raise ValueError(f"unknown kernel {self.kernel!r}. {suggest(self.kernel, choices)}")
        if self.noise != "fit" and (isinstance(self.noise, str) or not self.noise >= 0):
            raise ValueError(f"noise should be 0 or more, or 'fit', not {self.noise!r}")
        samples, values = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        low, high = samples.min(0), samples.max(0)
        self._centre, self._reach = (low + high) / 2, np.where(high > low, (high - low) / 2, 1)
        kernels = tuple(KERNELS) if self.kernel == "auto" else (self.kernel,)
        family = Family(self.noise, kernels, Family.warps if self.warp else ("plain",), self.trend)
        state = FitState()
        points = (samples - self._centre) / self._reach
        # As if runs kept arriving, since each later fit tries other starts.
        for runs in (100, 110, 120):
            self._model = fit_model(points, values.astype(float), family, state, runs)
        self.kernel_ = self._model.posterior.hyper.kernel
        self.length_scales_ = self._model.posterior.hyper.lengths * self._reach
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Array | tuple[Array, Array]:
        """The prediction, and with ``return_std`` its standard error without the noise."""
        points = self._scale(X)
        output = self._model.warp.to_output(self._model.posterior.mean(points))
        if not return_std:
            return output
        return output, self._model.warp.slope(output) * self._model.posterior.sd(points)

    def predict_gradient(self, X: ArrayLike) -> Array:
        """The prediction's derivative by each input, in the shape of ``X``."""
        points = self._scale(X)
        latent, gradient = self._model.posterior.mean_and_gradient(points)
        gradient *= self._model.warp.slope(self._model.warp.to_output(latent))[:, None]
        gradient /= self._reach
        return gradient

    def _scale(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        points: Array = validate_data(self, X, dtype=np.float64, reset=False) - self._centre
        points /= self._reach
        return points

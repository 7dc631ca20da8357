"""The surrogate as a scikit-learn regressor."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from hpcrobust.arrays import Array
from hpcrobust.errors import suggest
from hpcrobust.surrogate.covariance import Setting
from hpcrobust.surrogate.fit import FitState, fit_model
from hpcrobust.surrogate.options import ModelOptions, Noise
from hpcrobust.surrogate.parts.correlations import KERNELS
from hpcrobust.surrogate.rows import Observations

# It is fitted only once, so it gets enough refits to try every alternative.
_REFITS = 10


class Kriging(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Kriging that scales its own inputs and output, and gives gradients.

    Parameters
    ----------
    kernel : "gaussian", "matern52", "matern32", or "auto" to choose by evidence.
    noise : the output's standard deviation, or "fit".
    trend : whether the evidence may add a polynomial trend.
    warp : whether the evidence may model the output's logarithm. The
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
        options = ModelOptions(
            kernels=tuple(KERNELS) if self.kernel == "auto" else (self.kernel,),
            warps=ModelOptions.warps if self.warp else ("plain",),
            trend_terms=ModelOptions.trend_terms if self.trend else 0,
            tilt=self.trend,
            metric_rank=0,  # so that each length scale is that of one input
            latest_runs=len(values),
            most_refits=_REFITS,
        )
        rows = Observations.of(
            (samples - self._centre) / self._reach, values.astype(float)[:, None]
        )
        self._model = fit_model(rows, Setting(options, self.noise), FitState())
        self.kernel_ = self._model.hyper.kernel
        self.length_scales_ = np.exp(self._model.values["lengths"]) * self._reach
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Array | tuple[Array, Array]:
        """The prediction, and with ``return_std`` its standard error without the noise."""
        points = self._scale(X)
        if not return_std:
            return np.ravel(self._model.mean(points))
        (mean,), (sd,) = self._model.mean_and_sd(points)
        return mean, sd

    def predict_gradient(self, X: ArrayLike) -> Array:
        """The prediction's derivative by each input, in the shape of ``X``."""
        points = self._scale(X)
        found = self._model.predict(points, with_gradient=True)
        by_score = np.broadcast_to(found.slopes, (1, len(points))).T @ self._model.basis.T
        gradient: Array = self._model.gradient(found, by_score) / self._reach
        return gradient

    def _scale(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        points: Array = validate_data(self, X, dtype=np.float64, reset=False) - self._centre
        points /= self._reach
        return points

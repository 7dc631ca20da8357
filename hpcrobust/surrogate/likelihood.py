"""The penalised likelihood of the fitted numbers (Rasmussen and Williams 2006, chapter 5).

With y one output's latent values, a fit minimises the mean over the outputs of

    ( yᵀ K⁻¹ y / s² + N log s² + log det K ) / 2 + the log Jacobian of the warp

plus the negative log prior. The variance s² takes its most likely value, yᵀ K⁻¹ y / N, unless the
noise is stated. Outputs that share a kernel are seldom independent, so they count as a few.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from hpcrobust.arrays import Array
from hpcrobust.surrogate.covariance import Covariance, Setting, cholesky
from hpcrobust.surrogate.descent import descend
from hpcrobust.surrogate.gp import principal_components, stated_variances
from hpcrobust.surrogate.hyperparameters import Hyperparameters
from hpcrobust.surrogate.rows import Observations
from hpcrobust.surrogate.warps import WARPS


class Likelihood:
    """A function of one vector, which holds each parameter in turn in its own unit."""

    def __init__(self, rows: Observations, hyper: Hyperparameters, setting: Setting) -> None:
        self._hyper, self._setting = hyper, setting
        self._covariance = Covariance(rows, hyper, setting)
        warp = WARPS[hyper.warp](rows.values.T)
        self._latent, self._spreads = warp.to_latent(rows.values.T).T, warp.spread[:, 0]
        self._jacobian = len(self._latent) * float(np.log(warp.slopes(rows.values.T)).mean())
        rank = len(principal_components(self._latent))
        self._weight = min(rank, setting.options.fitted_columns / 2)
        parameters = self._covariance.parameters
        sizes = [len(each.start) for each in parameters.values()]
        ends = np.cumsum(sizes).tolist()
        self._places = dict(zip(parameters, map(slice, [0, *ends], ends), strict=False))
        *bounds, self._units = np.repeat([each[1:] for each in parameters.values()], sizes, 0).T
        self._bounds = np.transpose(bounds / self._units)
        self.values = self._covariance.values

    def __call__(self, vector: Array) -> tuple[float, Array]:
        """The cost for each output, and its gradient."""
        covariance, (count, columns) = self._covariance, self._latent.shape
        covariance.adopt(self._unpack(vector))
        factor = cholesky(covariance.matrix())
        weights = lapack.dpotrs(factor, self._latent, lower=1)[0]
        misfits = np.maximum((weights * self._latent).sum(0), 1e-20)
        stated = stated_variances(self._setting, self._spreads, covariance.nuggets[-1])
        variances = stated if stated.any() else misfits / count
        value = (count * np.log(variances) + misfits / variances).sum() / (
            2 * columns
        ) + self._jacobian
        value += np.log(factor.diagonal()).sum()
        inverse = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
        weights /= np.sqrt(variances * columns)
        by_matrix = inverse.T @ inverse
        by_matrix -= weights @ weights.T
        by_value = covariance.derivatives(by_matrix)
        # A stated noise ties the variance to the nugget.
        by_value["nuggets"][-1] -= count - (misfits / variances).sum() / columns
        penalty, by_prior = covariance.penalty()
        gradient = [by_value[x] / 2 + by_prior.get(x, 0) / self._weight for x in self._places]
        return float(value + penalty / self._weight), np.concatenate(gradient) * self._units

    def minimize(
        self, evaluations: int, variations: Sequence[dict[str, Array]] = ()
    ) -> tuple[float, Hyperparameters]:
        """Descend from the best of its own values and these variations on them."""
        starts = [self.pack(self.values | changes) for changes in (*variations, {})]
        size = 1 + len(self._latent) / 8
        cost, vector = descend(self, starts, self._bounds, evaluations, size)
        values = {name: own.round(4).tolist() for name, own in self._unpack(vector).items()}
        return cost, replace(self._hyper, values=values)

    def pack(self, values: dict[str, Array]) -> Array:
        vector: Array = np.concatenate([values[name] for name in self._places]) / self._units
        return vector

    def _unpack(self, vector: Array) -> dict[str, Array]:
        vector = vector * self._units
        return {name: vector[place] for name, place in self._places.items()}

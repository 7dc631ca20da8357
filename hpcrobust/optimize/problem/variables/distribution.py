"""How likely each scenario is, as a map from independent standard normals z.

    scenario_i = marginal_i( (L z)_i ),    with L Lᵀ the study's correlation matrix

That is a Gaussian copula. The columns of a table of samples pick a row together.
Arrays have the shape (..., sources).
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.variables.marginals import Marginal, Uniform, marginal_of
from hpcrobust.optimize.problem.variables.measured import measured_tables
from hpcrobust.study.variables import (
    Correlation,
    DesignVariable,
    UncertainVariable,
    correlation_matrix,
)

_STEP = 1e-5


class ScenarioDistribution:
    """``is_plain`` if every source is uniform or normal, and independent of the others."""

    def __init__(
        self, sources: Mapping[str, DesignVariable | UncertainVariable], correlation: Correlation
    ) -> None:
        self._marginals = [marginal_of(variable) for variable in sources.values()]
        self.is_unbounded = np.array([v.is_unbounded for v in sources.values()], dtype=bool)
        self._factor = np.linalg.cholesky(correlation_matrix(correlation, list(sources)))
        self.is_correlated = bool(np.tril(self._factor, -1).any())
        self.tables = measured_tables([*sources.values()])
        self.is_plain = not (self.is_correlated or self.tables) and all(
            type(each) in (Marginal, Uniform) for each in self._marginals
        )

    def from_normals(self, normals: Array) -> Array:
        scenarios = self.marginal(normals @ self._factor.T)
        for table in self.tables:
            rows = table.at_levels((1 + scenarios[..., table.sources]) / 2)
            scenarios[..., table.sources] = table.places[rows]
        return scenarios

    def from_levels(self, levels: Array) -> Array:
        """The scenarios for independent numbers that are uniform between 0 and 1."""
        normals: Array = ndtri(levels)
        if self.is_plain:
            return np.where(self.is_unbounded, normals, 2 * levels - 1)
        return self.from_normals(normals)

    def marginal(self, normals: Array) -> Array:
        """Each source on its own, as far out as a normal is at these values."""
        scenarios = np.empty(normals.shape)
        for i, marginal in enumerate(self._marginals):
            scenarios[..., i] = marginal.from_normal(normals[..., i])
        return scenarios

    def pull_back(self, normals: Array, by_scenario: Array) -> Array:
        """Turn derivatives by scenarios into those by the ``normals`` that gave them."""
        correlated = normals @ self._factor.T
        rises = self.marginal(correlated + _STEP) - self.marginal(correlated - _STEP)
        by_normal: Array = (by_scenario * rises / (2 * _STEP)) @ self._factor
        return by_normal

"""What a part of the kernel provides.

A part's covariance between points and the rows is ``features(points) @ loadings``. For a polynomial
the features are its terms, so a prediction never forms that covariance. Otherwise they may be the
covariance itself.
"""

from collections.abc import Callable
from typing import NamedTuple

from hpcrobust.arrays import Array
from hpcrobust.surrogate.hyperparameters import Hyperparameters, Parameter
from hpcrobust.surrogate.options import ModelOptions


class Features(NamedTuple):
    values: Array  # (m, B)
    # From derivatives by the values (m, B), and a factor on the variance, to those by the points.
    pull_back: Callable[[Array, float], Array]
    variance: Callable[[], Array]  # k(z, z), shape (m,)


class Part:
    """Bound to the rows' ``points``. ``adopt`` sets its numbers before anything else is called."""

    # Its shares of the kernel, as logarithms from which a fit starts.
    first_shares: tuple[float, ...]
    # The weight of a Dirichlet prior, which holds each share at the edge of what the data rule out.
    share_prior = 0.05

    def __init__(self, points: Array, hyper: Hyperparameters, options: ModelOptions) -> None:
        self.points = points
        self.parameters: dict[str, Parameter] = {}

    def adopt(self, shares: Array, values: dict[str, Array]) -> None:
        """Take its shares, and the values of its ``parameters``."""
        raise NotImplementedError

    def features(self, points: Array, with_gradient: bool) -> Features:
        raise NotImplementedError

    def to_rows(self, features: Array) -> Array:
        """The covariance (m, N) with the rows, as a new array."""
        raise NotImplementedError

    def to_features(self, weights: Array) -> Array:
        """The transpose of ``to_rows``: from (N, r) to (B, r)."""
        raise NotImplementedError

    def matrix(self) -> Array:
        """The covariance (N, N) among the rows, as a new array."""
        return self.to_rows(self.features(self.points, False).values)

    def derivatives(self, by_matrix: Array) -> tuple[Array, dict[str, Array]]:
        """From derivatives by the last ``matrix`` to those by its shares and its parameters."""
        raise NotImplementedError

    def penalty(self) -> tuple[float, dict[str, Array]]:
        """Its parameters' negative log prior, with the derivatives."""
        return 0.0, {}

"""The expected cost of designs, and how it would move after one more run.

    m(x) = E_u[ mean(b(x, u)) ]        s(x, z) = E_u[ cov(b(x, u), z) ] / sqrt(var(z) + noise)

with the posterior's mean, covariance and variance (Le and Branke 2022).
"""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.global_response import GlobalResponse
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.problem.problem import RobustProblem
from hpcrobust.surrogate.integrals import normal_average, uniform_average

_QUADRATURE_POINTS = 32


def has_closed_form(problem: RobustProblem) -> bool:
    """Whether the cost is one output, scaled, of inputs with independent errors."""
    space, matrix = problem.space, problem.system.matrix
    (inputs, *others) = problem.inputs.values()
    return bool(
        matrix is not None
        and not others
        and len(inputs.feeds) == 1
        and len(set(inputs.feeds[0])) == inputs.size
        and np.flatnonzero(problem.quantities.cost(matrix)[:-1]).tolist() == [0]
        and space.sources
        and space.distribution.is_plain
        and not (space.is_log.any() or any(v.shifts for v in problem.study.uncertain.values()))
        and space.edges != "zero"
        and not (space.edges == "truncate" and space.error_is_normal.any())
    )


class ClosedFormMean:
    """For a Gaussian kernel with no trend and no warp, where ``has_closed_form`` holds."""

    def __init__(self, response: GlobalResponse, designs: Array) -> None:
        (surrogates,) = response.surrogates.values()
        model, space = next(iter(surrogates.models.values())), response.space
        assert response.system.matrix is not None
        self._posterior, inputs = model.posterior, surrogates.inputs
        factor, offset = response.quantities.cost(response.system.matrix)[[0, -1]]
        self._factor = factor * model.warp.spread
        # Errors of plus and minus one give the ends of a uniform error, or one sd of a normal.
        ones = np.ones((len(designs), space.sources))
        low, high = (inputs.from_built(space.build(designs, side * ones)) for side in (-1, 1))
        self._centres, self._widths = (low + high) / 2, (high - low) / 2
        is_normal = [*space.error_is_normal, *space.is_normal[len(space.erring) :]]
        self._averages = [
            normal_average if is_normal[i] else uniform_average for i in inputs.feeds[0]
        ]
        prior = self._prior(self._posterior.samples)
        self._whitened = self._posterior.whiten(prior)
        self.means: Array = factor * model.warp.to_output(prior @ self._posterior.weights) + offset

    def slopes(self, component: str, points: Array) -> Array:
        """The change in each mean per standard deviation of a run's result, (points, designs)."""
        posterior = self._posterior
        whitened = posterior.whiten(posterior.prior(points, posterior.samples))
        covariance = posterior.variance * (self._prior(points).T - whitened @ self._whitened.T)
        slopes: Array = self._factor * covariance / posterior.result_sd(points)[:, None]
        return slopes

    def _prior(self, points: Array) -> Array:
        prior = np.ones((len(self._centres), len(points)))
        lengths = self._posterior.hyper.lengths
        for i, (average, length) in enumerate(zip(self._averages, lengths, strict=True)):
            prior *= average(
                self._centres[:, i, None] - points[:, i], self._widths[:, i, None], length
            )
        return prior + 1


class SampledMean:
    """For any study: by quasi-Monte Carlo, with the system linear in each scenario."""

    def __init__(self, response: GlobalResponse, designs: Array) -> None:
        scenarios = response.problem.quadrature[:_QUADRATURE_POINTS]
        if not len(scenarios):
            scenarios = np.zeros((1, response.space.sources))
        self._response, self._count = response, len(designs)
        self._built = response.space.build(*pair(designs, scenarios))
        costs, by_latent = response.sensitivities(*pair(designs, scenarios))
        self.means: Array = costs.reshape(len(designs), -1).mean(1)
        self._weights = dict(zip(response.system.labels, by_latent / len(scenarios), strict=True))

    def slopes(self, component: str, points: Array) -> Array:
        """As for the closed form. A run's outputs act as one, in the direction of the strongest."""
        surrogates = self._response.surrogates[component]
        at, uses = surrogates.inputs.from_built(self._built), surrogates.inputs.component.uses
        parts = []
        for output, model in surrogates.models.items():
            weights = np.concatenate([self._weights[use.label(output)] for use in uses])
            weighted = model.posterior.covariance(points, at) * weights
            covariance = weighted.reshape(len(points), len(uses), self._count, -1).sum((1, 3))
            parts.append(covariance / model.posterior.result_sd(points)[:, None])
        stacked = np.array(parts)
        spreads = stacked.std(2) + 1e-300
        strongest: Array = stacked[spreads.argmax(0), np.arange(len(points))]
        slopes: Array = strongest * np.linalg.norm(spreads / spreads.max(0), axis=0)[:, None]
        return slopes

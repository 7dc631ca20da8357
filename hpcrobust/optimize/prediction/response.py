"""The predicted cost and violations at a design and scenario, with errors and gradients."""

from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.surrogates import Surrogates
from hpcrobust.optimize.problem.problem import RobustProblem

_STEP = 1e-5


class Gradients(NamedTuple):
    values: Array  # (quantities, m)
    by_design: Array  # (quantities, m, design variables)
    by_scenario: Array  # (quantities, m, sources)


class JointSamples(NamedTuple):
    """Joint samples from the surrogates' posterior."""

    quantities: Array  # (quantities, m, samples)
    points: dict[str, Array]  # for each component, (uses * m, inputs)
    results: dict[str, Array]  # of a run at each point, in sds: (outputs, uses * m, samples)


class Response:
    """The surrogates joined to the system. Methods take matching rows of designs and scenarios."""

    def __init__(self, problem: RobustProblem, surrogates: dict[str, Surrogates]) -> None:
        self.problem, self.space, self.system = problem, problem.space, problem.system
        self.quantities, self.surrogates = problem.quantities, surrogates
        low, high = self.space.reach(1.0)
        self._variable_steps = _STEP * np.where(high > low, high - low, 1.0)[:, None]

    def mean(self, designs: Array, scenarios: Array) -> Array:
        """Every quantity, shape (quantities, m)."""
        table, _ = self._table(self.space.build(designs, scenarios), with_errors=False)
        return self._zero_outside(self.system(table), designs, scenarios)

    def grid(self, designs: Array, scenarios: Array) -> Array:
        """Every quantity for each design in each scenario, shape (quantities, m, s)."""
        return self.mean(*pair(designs, scenarios)).reshape(self.system.size, len(designs), -1)

    def mean_and_sd(self, designs: Array, scenarios: Array) -> tuple[Array, Array]:
        """Every quantity and its standard error, by second-order central differences.

        Each output in turn moves by ± its error, and the variance is the sum of odd² + 2 even²
        over the changes. The even part matters at an optimum, where the slope vanishes.
        """
        table, errors = self._table(self.space.build(designs, scenarios), with_errors=True)
        values, odd, even = self.system.changes(table, errors)
        sd = np.sqrt((odd * odd + 2 * even * even).sum(1))
        mean, sd = (self._zero_outside(part, designs, scenarios) for part in (values, sd))
        return mean, sd

    def gradients(
        self, designs: Array, scenarios: Array, standard_errors: float = 0.0
    ) -> Gradients:
        """Quantities and their gradients, with so many ``standard_errors`` added to violations."""
        built = self.space.build(designs, scenarios)
        count, labels = len(built), len(self.system.labels)
        table = np.empty((labels + built.shape[1], count))
        table[labels:] = built.T
        # For each label: d(output)/d(latent), and the latent mean's and sd's gradients.
        slopes, sds = np.zeros((2, labels, count))
        by_built = np.zeros((2 if standard_errors else 1, labels, *built.shape))
        row = 0
        for surrogates in self.surrogates.values():
            inputs = surrogates.inputs
            values = built[:, inputs.feeds].swapaxes(0, 1).reshape(-1, inputs.size)
            points, rate = inputs.to_points(values), inputs.rate(values)
            for model in surrogates.models.values():
                rows = slice(row, row + len(inputs.feeds))
                latent, gradient = model.posterior.mean_and_gradient(points)
                table[rows] = model.warp.to_output(latent).reshape(-1, count)
                slopes[rows] = model.warp.slope(table[rows])
                inputs.spread(gradient * rate, by_built[0, rows])
                if standard_errors and self.system.is_limited[rows].any():
                    sd, gradient = model.posterior.sd_and_gradient(points)
                    sds[rows] = sd.reshape(-1, count)
                    inputs.spread(gradient * rate, by_built[1, rows])
                row = rows.stop

        quantities, by_latent, by_variable = self._linearise(table, slopes)
        total = np.einsum("qlm,lmv->qmv", by_latent, by_built[0]) + by_variable
        if standard_errors:
            limited = self.quantities.constraint_rows
            parts = by_latent[limited] * sds
            error = np.sqrt((parts * parts).sum(1)) + 1e-300
            quantities[limited] += standard_errors * error
            shares = standard_errors * parts * by_latent[limited] / error[:, None]
            total[limited] += np.einsum("qlm,lmv->qmv", shares, by_built[1])
        result = Gradients(quantities, *self.space.pull_back(designs, scenarios, total))
        if self.space.edges == "zero":
            self._zero_outside_gradients(result, designs, scenarios)
        return result

    def sensitivities(self, designs: Array, scenarios: Array) -> tuple[Array, Array]:
        """The cost, and its derivative by each label's latent value, shape (labels, m)."""
        table, _ = self._table(self.space.build(designs, scenarios), with_errors=False)
        warps = [
            model.warp
            for surrogates in self.surrogates.values()
            for model in surrogates.models.values()
            for _ in surrogates.inputs.feeds
        ]
        slopes = np.array([warp.slope(row) for warp, row in zip(warps, table, strict=False)])
        quantities, by_latent, _ = self._linearise(table, slopes)
        inside = self.space.share_inside(designs, scenarios)
        return self.quantities.cost(quantities) * inside, self.quantities.cost(by_latent) * inside

    def sample(
        self, designs: Array, scenarios: Array, count: int, rng: np.random.Generator
    ) -> JointSamples:
        """``count`` joint posterior samples, in antithetic pairs."""
        built = self.space.build(designs, scenarios)
        outputs, all_points, results = [], {}, {}
        for name, surrogates in self.surrogates.items():
            points = all_points[name] = surrogates.inputs.from_built(built)
            shown = []
            for model in surrogates.models.values():
                errors = model.posterior.sample_errors(points, count // 2, rng)
                errors = np.concatenate([errors, -errors], axis=1)
                latent = model.posterior.mean(points)[:, None] + errors
                outputs.append(model.warp.to_output(latent).reshape(-1, len(built) * count))
                variance = np.vecdot(errors, errors) / count + 2 * model.posterior.noise_variance
                shown.append(errors / np.sqrt(variance)[:, None])
            results[name] = np.array(shown)
        if self.system.matrix is None:
            quantities = self.system(np.concatenate([*outputs, np.repeat(built.T, count, axis=1)]))
            quantities = quantities.reshape(-1, len(built), count)
        else:
            weights, rest = np.split(self.system.matrix, [len(self.system.labels)], axis=1)
            quantities = (weights @ np.concatenate(outputs)).reshape(-1, len(built), count)
            quantities += (rest[:, :-1] @ built.T + rest[:, -1:])[..., None]
        self._zero_outside(quantities.swapaxes(1, 2), designs, scenarios)
        return JointSamples(quantities, all_points, results)

    def _table(self, built: Array, with_errors: bool) -> tuple[Array, Array]:
        outputs, errors = [], [np.empty((0, len(built)))]
        for surrogates in self.surrogates.values():
            points = surrogates.inputs.from_built(built)
            for model in surrogates.models.values():
                output = model.warp.to_output(model.posterior.mean(points))
                outputs.append(output.reshape(-1, len(built)))
                if with_errors:
                    error = model.warp.slope(output) * model.posterior.sd(points)
                    errors.append(error.reshape(-1, len(built)))
        return np.concatenate([*outputs, built.T]), np.concatenate(errors)

    def _linearise(self, table: Array, slopes: Array) -> tuple[Array, Array, Array]:
        """Quantities, with derivatives by latent values (q, labels, m) and variables (q, m, v)."""
        labels = len(slopes)
        if (matrix := self.system.matrix) is not None:
            return self.system(table), matrix[:, :labels, None] * slopes, matrix[:, None, labels:-1]
        steps = np.concatenate([_STEP * slopes, self._variable_steps.repeat(table.shape[1], 1)])
        quantities, odd, _ = self.system.changes(table, steps)
        by_variable = (odd[:, labels:] / self._variable_steps).swapaxes(1, 2)
        return quantities.copy(), odd[:, :labels] / _STEP, by_variable

    def _zero_outside(self, quantities: Array, designs: Array, scenarios: Array) -> Array:
        if self.space.edges == "zero":
            quantities[self.quantities.objective.row] *= self.space.share_inside(designs, scenarios)
        return quantities

    def _zero_outside_gradients(self, result: Gradients, designs: Array, scenarios: Array) -> None:
        chances = self.space.chance_inside(designs, scenarios)
        ahead, behind = (self.space.chance_inside(designs + s, scenarios) for s in (_STEP, -_STEP))
        relative = (ahead - behind) / (2 * _STEP) / np.maximum(chances, 1e-300)
        inside, cost = chances.prod(-1), self.quantities.objective.row
        result.values[cost] *= inside
        result.by_design[cost] *= inside[:, None]
        result.by_design[cost] += result.values[cost][:, None] * relative


def pair(designs: Array, scenarios: Array) -> tuple[Array, Array]:
    """Rows that join each design with each shared scenario, or with each of its own."""
    count, size = scenarios.shape[-2:]
    if scenarios.ndim == 2:
        return designs.repeat(count, 0), np.tile(scenarios, (len(designs), 1))
    return designs.repeat(count, 0), scenarios.reshape(len(designs) * count, size)

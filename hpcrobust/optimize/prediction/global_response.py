"""The response of a small study, which follows all quantities at once and can be sampled."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.global_surrogates import GlobalSurrogates
from hpcrobust.optimize.prediction.response import (
    NO_PESSIMISM,
    STEP,
    Gradients,
    Pessimism,
    Response,
)
from hpcrobust.surrogate.selection import Model

# The posterior takes the fitted kernel for the truth, and a design is picked where it flatters. So
# errors are widened by the mean miss, in standard errors, of the forecasts of the latest runs.
# benchmarks/honesty.py shows how often they then hold.
_LATEST_FORECASTS = 8
_LEAST_WIDENING, _MOST_WIDENING = 2.0, 30.0


class JointSamples(NamedTuple):
    """Joint samples from the surrogates' posterior."""

    quantities: Array  # (quantities, m, samples)
    points: dict[str, Array]  # for each component, (uses * m, inputs)
    results: dict[str, Array]  # of a run at each point, in sds: (outputs, uses * m, samples)


class GlobalResponse(Response):
    """Its pessimism applies to constraints only: joint samples judge the cost's error."""

    surrogates: Mapping[str, GlobalSurrogates]

    @property
    def widening(self) -> float:
        latest = (model.surprises[-_LATEST_FORECASTS:] for model in self._models)
        miss = max((np.mean(misses) for misses in latest if misses), default=0.0)
        return float(np.clip(miss, _LEAST_WIDENING, _MOST_WIDENING))

    @property
    def _models(self) -> list[Model]:
        """The model of each label."""
        return [
            model
            for surrogates in self.surrogates.values()
            for model in surrogates.models.values()
            for _ in surrogates.inputs.feeds
        ]

    def jitter(self, designs: Array, scenarios: Array) -> Array:
        """Each quantity's error from jitter in solvers that are said to be exact, (quantities, m).

        What the fit may have missed is widened like any other error of the fit.
        """
        table, steps = self.table(self.space.build(designs, scenarios)), list[Array]()
        for surrogates in self.surrogates.values():
            for model in surrogates.models.values():
                size = 0.0
                if surrogates.inputs.component.simulator.noise == 0:
                    fitted = model.posterior.noise_variance
                    missed = max(model.posterior.possible_noise() ** 2 - fitted, 0)
                    size = np.sqrt(fitted + self.widening**2 * missed)
                for _ in surrogates.inputs.feeds:
                    steps.append(size * model.warp.slope(table[len(steps)]))
        return self._propagate(table, np.array(steps))[1]

    def table(self, built: Array) -> Array:
        return self._table(built, with_errors=False)[0]

    def mean_and_sd_of(self, built: Array) -> tuple[Array, Array]:
        return self._propagate(*self._table(built, with_errors=True))

    def _propagate(self, table: Array, errors: Array) -> tuple[Array, Array]:
        """Every quantity and its standard error, by second-order central differences.

        Each output in turn moves by ± its error, and the variance is the sum of odd² + 2 even²
        over the changes. The even part matters at an optimum, where the slope vanishes.
        """
        values, odd, even = self.system.changes(table, errors)
        return values, np.sqrt((odd * odd + 2 * even * even).sum(1))

    def gradients(
        self, designs: Array, scenarios: Array, rows: list[int], pessimism: Pessimism = NO_PESSIMISM
    ) -> Gradients:
        standard_errors = pessimism.constraints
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
                own = slice(row, row + len(inputs.feeds))
                latent, gradient = model.posterior.mean_and_gradient(points)
                table[own] = model.to_output(latent).reshape(-1, count)
                slopes[own] = model.warp.slope(table[own])
                slopes[own] *= model.direction(latent.reshape(-1, count))
                inputs.spread(gradient * rate, by_built[0, own])
                if standard_errors and self.system.is_limited[own].any():
                    sd, gradient = model.posterior.sd_and_gradient(points)
                    sds[own] = sd.reshape(-1, count)
                    inputs.spread(gradient * rate, by_built[1, own])
                row = own.stop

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
            self._zero_outside_gradients(result, self.quantities.objective.row, designs, scenarios)
        return result if len(rows) == len(quantities) else Gradients(*(a[rows] for a in result))

    def sensitivities(self, designs: Array, scenarios: Array) -> tuple[Array, Array]:
        """The cost, and its derivative by each label's latent value, shape (labels, m)."""
        built = self.space.build(designs, scenarios)
        table, _ = self._table(built, with_errors=False)
        slopes = np.array([m.warp.slope(row) for m, row in zip(self._models, table, strict=False)])
        slopes *= self._directions(built)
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
                outputs.append(model.to_output(latent).reshape(-1, len(built) * count))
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

    def _directions(self, built: Array) -> Array:
        """Whether each label rises (1) or falls (-1) with its latent value, shape (labels, m)."""
        directions = []
        for surrogates in self.surrogates.values():
            points = surrogates.inputs.from_built(built)
            for model in surrogates.models.values():
                signs = model.direction(model.posterior.mean(points)) if model.is_folded else 1.0
                directions.append(np.broadcast_to(signs, len(points)).reshape(-1, len(built)))
        return np.concatenate(directions)

    def _table(self, built: Array, with_errors: bool) -> tuple[Array, Array]:
        outputs, errors = [], [np.empty((0, len(built)))]
        for surrogates in self.surrogates.values():
            points = surrogates.inputs.from_built(built)
            for model in surrogates.models.values():
                output = model.to_output(model.posterior.mean(points))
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
        steps = np.concatenate([STEP * slopes, self._variable_steps.repeat(table.shape[1], 1)])
        quantities, odd, _ = self.system.changes(table, steps)
        by_variable = (odd[:, labels:] / self._variable_steps).swapaxes(1, 2)
        return quantities.copy(), odd[:, :labels] / STEP, by_variable

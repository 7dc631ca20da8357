"""Estimators of robust values on the surrogates: one for each way of choosing scenarios.

The searches go through these and never ask which measure a quantity has.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.worst_case import find_peaks, mirrored, separate
from hpcrobust.optimize.prediction.response import Pessimism, Response, pair
from hpcrobust.optimize.problem.sampling import quadrature_points

# Screening ranks hundreds of designs, so it affords only a coarse average.
_POINTS_FOR_SCREENING = 16
_MOST_STARTS = 8
_POINTS_IN_SCRAMBLINGS, _FEWEST_SCRAMBLINGS = 8192, 4
_SAME_SCENARIO = 1e-5


class Terms(NamedTuple):
    """Smooth functions of the design. A quantity's robust value is the largest of its terms."""

    rows: Array  # (terms,): the quantity of each
    values: Array  # (terms,)
    gradients: Array  # (terms, design variables)


class DecidingPieces(NamedTuple):
    """Pairs of a piece and a scenario in which a run would inform a robust value."""

    pieces: Array
    scenarios: Array
    gaps: Array  # how far each is from having a say, in the piece's units
    rates: Array  # the change of its robust value for a change of 1 in such pieces


class Estimator:
    """Serves the quantities in ``rows``. Results have a row for each of those.

    ``examine`` and ``terms_near`` are pessimistic, and use so many quadrature ``points``.
    """

    def __init__(
        self,
        response: Response,
        rows: list[int],
        scales: Array,
        pessimism: Pessimism,
        points: int | None,
    ) -> None:
        self.response, self.rows, self.scales = response, rows, scales
        self.pessimism, self.points = pessimism, points
        self.measures = [response.problem.quantities[row].measure for row in rows]

    def estimate(self, designs: Array, candidates: Array, points: int | None) -> Array:
        """Robust values (rows, m), over these candidate worst cases or so many quadrature
        points."""
        raise NotImplementedError

    def screen(self, designs: Array, candidates: Array) -> tuple[Array, Array, Array]:
        """Quick robust values and standard errors, each (rows, m), and the indices of the
        candidates that decide them."""
        raise NotImplementedError

    def examine(
        self, design: Array, active: Array, pool: Array, climbs: int
    ) -> tuple[Array, Array]:
        """One design's robust values over all scenarios, and ``active`` brought up to date."""
        raise NotImplementedError

    def terms_near(self, designs: list[Array], active: Array) -> Callable[[Array], Terms]:
        """The terms as a function of the design, for use near these ``designs``."""
        return partial(self._terms, active=active)

    def _terms(self, design: Array, active: Array) -> Terms:
        raise NotImplementedError

    def prune(self, design: Array, active: Array) -> Array:
        """The active scenarios that are worth keeping."""
        return active

    def worst_cases(self, design: Array, pool: Array, climbs: int) -> tuple[Array, Array]:
        """One design's robust values after a thorough search, and its worst scenarios if any."""
        return self.examine(design, pool[:0], pool, climbs)[0], pool[:0]

    def refine(self, design: Array, values: Array) -> tuple[Array, Array]:
        """A design's robust values as they are to be stated, and the errors that they would have
        on exact surrogates."""
        return values, np.zeros(len(values))

    def from_samples(self, designs: Array, samples: Array, points: int) -> Array:
        """Samples of robust values (rows, m, samples), from those of all quantities at each
        design's scenarios (quantities, m, s, samples). The first ``points`` are quadrature."""
        raise NotImplementedError


class WorstCaseEstimator(Estimator):
    """R(x) = max over a finite set of scenarios, which grows by gradient ascent."""

    def estimate(self, designs: Array, candidates: Array, points: int | None) -> Array:
        worst: Array = self.response.grid(designs, candidates)[self.rows].max(2)
        return worst

    def screen(self, designs: Array, candidates: Array) -> tuple[Array, Array, Array]:
        if len(candidates) == 1:
            mean, sd = self.response.mean_and_sd(*pair(designs, candidates))
            return mean[self.rows], sd[self.rows], np.zeros((len(self.rows), len(designs)), int)
        # An error costs far more than a mean, so it is found only in the worst scenario.
        deciding = self.response.grid(designs, candidates)[self.rows].argmax(2)
        if len(designs) == 1:
            # Each prediction evaluates every formula, so one for each of hundreds takes seconds.
            mean, sd = self.response.mean_and_sd(*pair(designs, candidates[deciding[:, 0]]))
            own = self.rows, np.arange(len(self.rows))
            return mean[own][:, None], sd[own][:, None], deciding
        values, errors = np.empty((2, *deciding.shape))
        for i, row in enumerate(self.rows):
            mean, sd = self.response.mean_and_sd(designs, candidates[deciding[i]])
            values[i], errors[i] = mean[row], sd[row]
        return values, errors, deciding

    def examine(
        self, design: Array, active: Array, pool: Array, climbs: int
    ) -> tuple[Array, Array]:
        starts = min(2 + self.response.space.sources, _MOST_STARTS, len(pool))
        pool = np.concatenate([active, mirrored(active[:2]), pool])
        peaks = find_peaks(self.response, design, pool, starts, climbs, self.pessimism)
        order = np.argsort(-peaks.values, axis=1)[..., None]
        found = np.concatenate(np.take_along_axis(peaks.scenarios, order, 1).swapaxes(0, 1))
        joined = np.concatenate([found, active])
        close = np.abs(joined[:, None] - joined).max(2, initial=0) < _SAME_SCENARIO
        return peaks.values.max(1), joined[~np.tril(close, -1).any(1)]

    def _terms(self, design: Array, active: Array) -> Terms:
        found = self.response.gradients(*pair(design[None], active), self.rows, self.pessimism)
        gradients = found.by_design.reshape(-1, len(design))
        return Terms(np.repeat(self.rows, len(active)), found.values.ravel(), gradients)

    def prune(self, design: Array, active: Array) -> Array:
        """Keep the scenarios nearest to being a worst case, separate ones first."""
        space, rows = self.response.space, self.rows
        # An optimum in n variables rests on at most n + 1 scenarios. The rest are spares.
        limit = space.size + space.sources + 2 * len(rows) + 2
        if len(active) <= limit:
            return active
        values = self.response.mean(*pair(design[None], active))[rows]
        nearness = ((values - values.max(1, keepdims=True)) / self.scales[rows, None]).max(0)
        order = [*separate(active, nearness, limit - 3), *np.argsort(-nearness, kind="stable")]
        return active[list(dict.fromkeys(order))[:limit]]

    def worst_cases(self, design: Array, pool: Array, climbs: int) -> tuple[Array, Array]:
        found, levels = find_peaks(
            self.response, design, pool, _MOST_STARTS, climbs, self.pessimism
        )
        return levels.max(1), found[np.arange(len(found)), levels.argmax(1)]

    def from_samples(self, designs: Array, samples: Array, points: int) -> Array:
        worst: Array = samples[self.rows].max(2)
        return worst


class QuadratureEstimator(Estimator):
    """R(x) = sum_s w_s v(x, u_s) over fixed quasi-Monte Carlo points u_s: the sample average
    approximation, which keeps R smooth in x."""

    def estimate(self, designs: Array, candidates: Array, points: int | None) -> Array:
        return self._apply(self.response.grid(designs, self.response.problem.quadrature[:points]))

    def screen(self, designs: Array, candidates: Array) -> tuple[Array, Array, Array]:
        points = self.response.problem.quadrature[:_POINTS_FOR_SCREENING]
        shape = (len(self.rows), len(designs), -1)
        mean, sd = (
            part[self.rows].reshape(shape)
            for part in self.response.mean_and_sd(*pair(designs, points))
        )
        # Adding the errors takes them as fully correlated, which is an upper bound.
        weights = self._weights(mean)
        errors = np.vecdot(np.abs(weights), sd)
        return np.vecdot(weights, mean), errors, np.empty((0, len(designs)), int)

    def examine(
        self, design: Array, active: Array, pool: Array, climbs: int
    ) -> tuple[Array, Array]:
        return self._terms(design, active).values, active

    def _terms(self, design: Array, active: Array) -> Terms:
        builds = pair(design[None], self.response.problem.quadrature[: self.points])
        values, gradients, _ = self.response.gradients(*builds, self.rows, self.pessimism)
        weights = self._weights(values)
        gradient = np.einsum("qs,qsd->qd", weights, gradients)
        return Terms(np.array(self.rows), np.vecdot(weights, values), gradient)

    def from_samples(self, designs: Array, samples: Array, points: int) -> Array:
        # Joint samples are affordable at only a few quadrature points. Shift them so that they
        # centre on the estimate from the full rule, and keep their spread.
        full, few = (self.estimate(designs, designs[:0], count) for count in (None, points))
        shifted: Array = self._apply(samples[:, :, :points].swapaxes(2, 3))
        shifted += (full - few)[..., None]
        return shifted

    def refine(self, design: Array, values: Array) -> tuple[Array, Array]:
        """Repeats the rule under independent scramblings. The cost is their mean. A constraint
        keeps the value by which the design was chosen, and its error is their scatter about it."""
        space, count = self.response.space, len(self.response.problem.quadrature)
        repeats = max(_POINTS_IN_SCRAMBLINGS // count, _FEWEST_SCRAMBLINGS)
        rules = (quadrature_points(space, count, 1 + i) for i in range(repeats))
        others = np.hstack([self._apply(self.response.grid(design[None], rule)) for rule in rules])
        is_cost = self.response.quantities.is_cost(np.array(self.rows))
        values = np.where(is_cost, others.mean(1), values)
        scatter = np.sqrt(np.square(others - values[:, None]).mean(1))
        return values, scatter / np.where(is_cost, np.sqrt(repeats - 1), 1)

    def _apply(self, values: Array) -> Array:
        return np.array([R(values[row]) for row, R in zip(self.rows, self.measures, strict=True)])

    def _weights(self, own: Array) -> Array:
        return np.array([R.weights(values) for R, values in zip(self.measures, own, strict=True)])

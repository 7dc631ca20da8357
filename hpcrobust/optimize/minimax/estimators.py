"""Estimators of robust values on the surrogates: one for each way of choosing scenarios.

The searches go through these and never ask which measure a quantity has.
"""

from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.worst_case import find_peaks, mirrored
from hpcrobust.optimize.prediction.response import Response, pair

# Screening ranks hundreds of designs, so it affords only a coarse average.
_POINTS_FOR_SCREENING = 16
_MOST_STARTS = 8
_SAME_SCENARIO = 1e-5


class Terms(NamedTuple):
    """Smooth functions of the design. A quantity's robust value is the largest of its terms."""

    rows: Array  # (terms,): the quantity of each
    values: Array  # (terms,)
    gradients: Array  # (terms, design variables)


class Estimator:
    """Serves the quantities in ``rows``. Results have a row for each of those."""

    def __init__(self, response: Response, rows: list[int]) -> None:
        self.response, self.rows = response, rows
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
        self, design: Array, active: Array, pool: Array, climbs: int, standard_errors: float
    ) -> tuple[Array, Array]:
        """One design's robust values over all scenarios, and ``active`` brought up to date."""
        raise NotImplementedError

    def terms(self, design: Array, active: Array, standard_errors: float) -> Terms:
        raise NotImplementedError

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
        values, errors = np.empty((2, *deciding.shape))
        for i, row in enumerate(self.rows):
            mean, sd = self.response.mean_and_sd(designs, candidates[deciding[i]])
            values[i], errors[i] = mean[row], sd[row]
        return values, errors, deciding

    def examine(
        self, design: Array, active: Array, pool: Array, climbs: int, standard_errors: float
    ) -> tuple[Array, Array]:
        starts = min(2 + self.response.space.sources, _MOST_STARTS, len(pool))
        pool = np.concatenate([active, mirrored(active[:2]), pool])
        peaks = find_peaks(self.response, design, pool, starts, climbs, standard_errors)
        order = np.argsort(-peaks.values, axis=1)[..., None]
        found = np.concatenate(np.take_along_axis(peaks.scenarios, order, 1).swapaxes(0, 1))
        joined = np.concatenate([found, active])
        close = np.abs(joined[:, None] - joined).max(2, initial=0) < _SAME_SCENARIO
        return peaks.values.max(1), joined[~np.tril(close, -1).any(1)]

    def terms(self, design: Array, active: Array, standard_errors: float) -> Terms:
        found = self.response.gradients(*pair(design[None], active), standard_errors)
        gradients = found.by_design[self.rows].reshape(-1, len(design))
        return Terms(np.repeat(self.rows, len(active)), found.values[self.rows].ravel(), gradients)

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
        return np.vecdot(weights, mean), np.vecdot(weights, sd), np.empty((0, len(designs)), int)

    def examine(
        self, design: Array, active: Array, pool: Array, climbs: int, standard_errors: float
    ) -> tuple[Array, Array]:
        return self.terms(design, active, standard_errors).values, active

    def terms(self, design: Array, active: Array, standard_errors: float) -> Terms:
        points = self.response.problem.quadrature
        values, gradients, _ = self.response.gradients(*pair(design[None], points), standard_errors)
        weights = self._weights(values[self.rows])
        gradient = np.einsum("qs,qsd->qd", weights, gradients[self.rows])
        return Terms(np.array(self.rows), np.vecdot(weights, values[self.rows]), gradient)

    def from_samples(self, designs: Array, samples: Array, points: int) -> Array:
        # Joint samples are affordable at only a few quadrature points. Shift them so that they
        # centre on the estimate from the full rule, and keep their spread.
        full, few = (self.estimate(designs, designs[:0], count) for count in (None, points))
        shifted: Array = self._apply(samples[:, :, :points].swapaxes(2, 3))
        shifted += (full - few)[..., None]
        return shifted

    def _apply(self, values: Array) -> Array:
        return np.array([R(values[row]) for row, R in zip(self.rows, self.measures, strict=True)])

    def _weights(self, own: Array) -> Array:
        return np.array([R.weights(values) for R, values in zip(self.measures, own, strict=True)])


_ESTIMATORS = {"search": WorstCaseEstimator, "quadrature": QuadratureEstimator}


def estimators_for(response: Response) -> list[Estimator]:
    """The estimators that serve a study's quantities between them."""
    quantities = response.problem.quantities
    return [
        kind(response, rows)
        for source, kind in _ESTIMATORS.items()
        if (rows := [q.row for q in quantities if q.measure.scenarios == source])
    ]

"""Estimators of robust values on the surrogates: one for each way of choosing scenarios.

The searches go through these and never ask which measure a quantity has.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.response import Pessimism, Response, pair
from hpcrobust.optimize.problem.sampling import quadrature_points

# Screening ranks hundreds of designs, so it affords only a coarse average.
_POINTS_FOR_SCREENING = 16
# The points that stand for an average or a tail when a run is chosen.
DECIDING_POINTS = 32
# A step need not be exact, so it averages over fewer points than an answer does.
STEP_POINTS = 128
_POINTS_IN_SCRAMBLINGS, _FEWEST_SCRAMBLINGS = 8192, 4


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

    def deciding_pieces(
        self, design: Array, active: Array, rng: np.random.Generator
    ) -> DecidingPieces:
        """Where a run would tell most of a design's robust values."""
        raise NotImplementedError

    def _with_gaps(self, design: Array, pieces: Array, scenarios: Array) -> DecidingPieces:
        """Each pair's gap is from the measure's own level, or from a limit that lies beyond it."""
        values = self.response.piece_gradients(*pair(design[None], scenarios), pieces).values
        owners, gaps = self.response.pieces.owners[pieces], np.zeros(len(pieces))
        for row in np.unique(owners):
            own, quantity = owners == row, self.response.quantities[row]
            level = float(quantity.measure(values[own]))
            limit = level if quantity.role == "objective" else max(level, 0.0)
            gaps[own] = quantity.measure.distances(values[own]) + limit - level
        return DecidingPieces(pieces, scenarios, gaps, np.ones(len(pieces)))

    def refine(self, design: Array, values: Array) -> tuple[Array, Array]:
        """A design's robust values as they are to be stated, and the errors that they would have
        on exact surrogates."""
        return values, np.zeros(len(values))

    def from_samples(self, designs: Array, samples: Array, points: int) -> Array:
        """Samples of robust values (rows, m, samples), from those of all quantities at each
        design's scenarios (quantities, m, s, samples). The first ``points`` are quadrature."""
        raise NotImplementedError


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
        pieces, scenarios = self._pairs(self.response.problem.quadrature[: self.points])
        found = self.response.piece_gradients(
            *pair(design[None], scenarios), pieces, self.pessimism
        )
        values = found.values.reshape(len(self.rows), -1)
        gradients = found.by_design.reshape(*values.shape, len(design))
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

    def deciding_pieces(
        self, design: Array, active: Array, rng: np.random.Generator
    ) -> DecidingPieces:
        points = rng.permutation(self.response.problem.quadrature)[:DECIDING_POINTS]
        return self._with_gaps(design, *self._pairs(points))

    def _pairs(self, points: Array) -> tuple[Array, Array]:
        """Each quantity's one piece, with each of these points."""
        return pair(np.flatnonzero(np.isin(self.response.pieces.owners, self.rows)), points)

    def _apply(self, values: Array) -> Array:
        return np.array([R(values[row]) for row, R in zip(self.rows, self.measures, strict=True)])

    def _weights(self, own: Array) -> Array:
        return np.array([R.weights(values) for R, values in zip(self.measures, own, strict=True)])

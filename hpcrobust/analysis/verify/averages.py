"""Measure a mean over a distribution, with far fewer runs than sampling needs."""

import math

import numpy as np
from scipy.special import stdtrit

from hpcrobust.analysis.verify.cases import Measurements
from hpcrobust.analysis.verify.judgement import open_rows
from hpcrobust.analysis.verify.probe import Probe, Reading
from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.response import pair

# A mean starts with so many scenarios for up to so many sources. While it is not settled, they
# double, which takes 30% off its error.
_FIRST_POINTS = {1: 8, 4: 16, math.inf: 32}
_DOUBLINGS = 2
_CONFIDENCE = 0.975


class MeanProbe(Probe):
    """E[y] = E[g] + mean(y - g) over a few quadrature points, with g the surrogates' prediction.

    As a control variate g removes most of the sampling error, and the estimate is unbiased however
    poor g is. The points come in antithetic pairs, whose scatter gives the error.
    """

    def open(self) -> None:
        sources = self.basis.space.sources
        count = self.allowance or next(n for most, n in _FIRST_POINTS.items() if sources <= most)
        self._cases: list[int] = []
        self._add(count + count % 2)
        if not self.allowance:
            self.left, self.rounds = count * (2**_DOUBLINGS - 1), 1 + _DOUBLINGS

    def read(self, found: Measurements) -> list[Reading]:
        return [self._read(row, found) for row in self.rows]

    def follow_up(self, readings: list[Reading]) -> None:
        if self.left and open_rows(self, readings):
            self.left -= len(self._cases)
            self._add(len(self._cases))

    def _add(self, count: int) -> None:
        points = self.basis.space.runnable(
            self.basis.problem.quadrature[len(self._cases) :][:count]
        )
        self._cases += [self.book.add("quadrature", point) for point in points]

    def _misses(self, row: int, found: Measurements) -> Array:
        misses: Array = (found.measured - found.predicted)[row, self._cases]
        return misses

    def _read(self, row: int, found: Measurements) -> Reading:
        misses = self._misses(row, found)
        known = ~np.isnan(misses)
        if not known.any():
            return Reading()
        noise = np.square(found.noise[row, self._cases][known]).mean() / known.sum()
        pairs = misses.reshape(-1, 2).mean(1)
        pairs = pairs[~np.isnan(pairs)]
        scatter = pairs.var(ddof=1) / len(pairs) if len(pairs) > 1 else np.nanmean(misses**2)
        # Student's t allows for a scatter that is itself estimated from few pairs.
        widening = stdtrit(max(len(pairs) - 1, 1), _CONFIDENCE) / 2
        sampling = math.sqrt(max(scatter - noise, 0)) * widening
        stated = self.basis.values[row]
        value = stated + misses[known].mean()
        ceiling = value + 2 * math.sqrt(noise + sampling**2)
        return Reading(value, math.sqrt(noise), ceiling, stated, sampling)


class RepeatProbe(MeanProbe):
    """Where nothing varies but the solver is noisy, the mean of repeated runs is the truth."""

    def _add(self, count: int) -> None:
        self._cases += [self.book.repeat(self.book.nominal) for _ in range(count)]


class SpreadProbe(MeanProbe):
    """A mean with sigmas: each miss counts by its weight in the measure. Misses also add a spread
    of their own, which no weight shows, so the measure is taken of the measured values too."""

    def _misses(self, row: int, found: Measurements) -> Array:
        basis, measure = self.basis, self.basis.quantities[row].measure
        everywhere = basis.response.mean(*pair(basis.design[None], basis.problem.quadrature))[row]
        measured, predicted = (part[row, self._cases] for part in found[:2])
        weights = len(everywhere) * np.resize(measure.weights(everywhere), len(measured))
        misses: Array = weights * (measured - predicted)
        if (known := ~np.isnan(misses)).any():
            change = measure(measured[known]) - measure(predicted[known])
            misses += change - misses[known].mean()
        return misses

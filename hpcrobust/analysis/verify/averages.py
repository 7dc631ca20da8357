"""Measure a mean or a quantile over a distribution, with far fewer runs than sampling needs."""

import math

import numpy as np
from scipy.special import stdtrit

from hpcrobust.analysis.verify.cases import Measurements
from hpcrobust.analysis.verify.correction import Correction
from hpcrobust.analysis.verify.judgement import judge
from hpcrobust.analysis.verify.probe import Probe, Reading
from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.worst_case import separate
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.problem.space import NORMAL_REACH

# A mean starts with so many scenarios for up to so many sources. While it is not settled, they
# double, which takes 30% off its error.
_FIRST_POINTS = {1: 8, 4: 16, math.inf: 32}
_DOUBLINGS = 2
# A quantile gets a run at its limit for up to d + _LIMITS constraints, with d sources of error.
# While one is not settled, each later round adds d / 2 + _LATER more.
_LIMITS, _LATER, _LATER_ROUNDS = 6, 2, 2
# The least distance between the scenarios of one round, in standard deviations or half ranges.
_APART = 0.3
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
        if self.left and _open_rows(self, readings):
            self.left -= len(self._cases)
            self._add(len(self._cases))

    def _add(self, count: int) -> None:
        points = _runnable(self.basis.problem.quadrature[len(self._cases) :][:count])
        self._cases += [self.book.add("quadrature", point) for point in points]

    def _read(self, row: int, found: Measurements) -> Reading:
        misses = (found.measured - found.predicted)[row, self._cases]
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


class DistributionProbe(Probe):
    """Any measure of a distribution, such as a quantile, on the corrected surrogates.

    Runs go where it is least sure whether a build lies beyond the measure's value: to the least
    |mean - value| / sd (Echard, Gayton and Lemaire 2011).
    """

    def open(self) -> None:
        basis = self.basis
        self._points = basis.problem.quadrature
        self._predicted = basis.response.mean(*pair(basis.design[None], self._points))
        self._deciding = {}
        for row in basis.by_urgency(self.rows)[: basis.space.sources + _LIMITS]:
            at_limit = self._points[np.abs(self._predicted[row] - basis.values[row]).argmin()]
            purpose = f"limit of {basis.name_of(row)}"
            self._deciding[row] = self.book.add(purpose, _runnable(at_limit))
        self._batch = basis.space.sources // 2 + _LATER
        if not self.allowance:
            self.left, self.rounds = _LATER_ROUNDS * self._batch, 1 + _LATER_ROUNDS
        self._certainty: dict[int, Array] = {}

    def read(self, found: Measurements) -> list[Reading]:
        return [self._read(row, found) for row in self.rows]

    def follow_up(self, readings: list[Reading]) -> None:
        if self.left and (rows := _open_rows(self, readings)):
            scores = -np.min([self._certainty[row] for row in rows], axis=0)
            for index in separate(self._points, scores, self._batch, _APART):
                self.book.add("search", _runnable(self._points[index]))
            self.left -= self._batch

    def _read(self, row: int, found: Measurements) -> Reading:
        known = ~np.isnan(found.measured[row] - found.predicted[row])
        if not known[self._deciding.get(row, known.argmax())]:
            return Reading()
        own = Measurements(*(part[row, known][None] for part in found))
        model = Correction(self.book.scenarios[known], own)
        (mean,), (sd,) = model.predict(self._points, self._predicted[row][None])
        measure, stated = self.basis.quantities[row].measure, self.basis.values[row]
        # As a change to the stated value, which may come from a finer rule than these points.
        offset = stated - measure(self._predicted[row])
        # Moving every build by its own error at once takes those errors as fully correlated.
        value, ceiling = (float(measure(mean + k * sd) + offset) for k in (0, 2))
        self._certainty[row] = np.abs(mean - value) / (sd + 1e-300 + 1e-9 * np.ptp(mean))
        return Reading(value, 0.0, ceiling, stated, (ceiling - value) / 2)


def _open_rows(probe: Probe, readings: list[Reading]) -> list[int]:
    """The quantities that were measured, and that more runs may yet confirm or refute."""
    return [
        row
        for row, reading in zip(probe.rows, readings, strict=True)
        if not np.isnan(reading.value)
        and not (found := judge(probe.basis, row, reading)).refuted
        and not (found.settled and (found.agrees or reading.sampling < probe.basis.negligible[row]))
    ]


def _runnable(scenarios: Array) -> Array:
    return scenarios.clip(-NORMAL_REACH, NORMAL_REACH)

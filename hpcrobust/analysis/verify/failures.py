"""Measure a quantile, a CVaR or a yield by running the solver where failures are likeliest."""

import math

import numpy as np
from scipy.special import ndtri

from hpcrobust.analysis.verify.cases import Measurements
from hpcrobust.analysis.verify.correction import Correction
from hpcrobust.analysis.verify.judgement import open_rows
from hpcrobust.analysis.verify.probe import Probe, Reading
from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.ascent import separate
from hpcrobust.optimize.minimax.importance import pooled
from hpcrobust.optimize.minimax.tail_estimator import tail_estimator_of
from hpcrobust.optimize.problem.sampling import cover
from hpcrobust.optimize.problem.tails import HIGHEST_INDEX, LOWEST_INDEX

# With d sources of error, up to d + _FAILURES of the likeliest failures are run. Beside a tail's
# first, only those with this share of its sample count.
_FAILURES, _LEAST_SHARE = 6, 0.1
# A batch has d / 2 + _BATCH scenarios. The first round has one along the limits and one that the
# surrogates did not choose. So many later rounds add one each, while a case is open.
_BATCH, _LATER_ROUNDS = 2, 3
# The scenarios along the limits are picked from so many times as many, to keep them apart.
_CANDIDATES = 4
# The least distance between the scenarios of one round, in standard deviations or half ranges.
_APART = 0.3
# The corrected measure is a change to the stated one, so a part of the sample is enough.
_SCRAMBLINGS = 2


class FailureProbe(Probe):
    """The measure of the surrogates, corrected by a model of what the solver gave.

    Later runs go where it is least sure on which side of the tail's level a build lies (Echard,
    Gayton and Lemaire 2011), weighted by how likely that build is.
    """

    def open(self) -> None:
        basis, self._estimator = self.basis, tail_estimator_of(self.basis.search().estimators)
        assert self._estimator is not None and self._estimator.rows == self.rows
        self._anchor = anchor = self._estimator.anchor(basis.design, exact=True)
        samples, values = zip(*anchor.scramblings[:_SCRAMBLINGS], strict=True)
        self._sample, self._predicted = pooled(list(samples)), np.hstack(values)
        # For each row, how much a run at each build of the sample would settle, from 0 to 1.
        self._scores: dict[int, Array] = {}
        self._deciding: dict[int, int] = {}
        self._add_likeliest_failures()

        self._batch = basis.space.sources // 2 + _BATCH
        self.left = _LATER_ROUNDS * self._batch
        if self.allowance:
            self._batch = math.ceil(self.allowance / (2 + _LATER_ROUNDS))
            self.left = self.allowance
        else:
            self.left += 2 * self._batch
        along = self._estimator.deciding(basis.design, _CANDIDATES * self._batch + len(self.rows))
        matters = np.array([each.matters for each in anchor.found])[along.tails]
        scores = matters + self.rng.random(len(matters))
        self._add("along the limit", along.scenarios[self._best(along.scenarios, scores)])
        self._add("independent", self._independent(min(self._batch, self.left)))
        self.rounds = 1 + math.ceil(self.left / self._batch)

    def read(self, found: Measurements) -> list[Reading]:
        found = self.book.measure(self._anchor.limits.response.system.evaluate)
        return [self._read(i, found) for i in range(len(self.rows))]

    def follow_up(self, readings: list[Reading]) -> None:
        if self.left and (rows := open_rows(self, readings)):
            scenarios, scores = self._sample.scenarios, np.max([self._scores[q] for q in rows], 0)
            self._add("search", scenarios[self._best(scenarios, scores)])

    def _add_likeliest_failures(self) -> None:
        basis, ranked = self.basis, []
        for urgency, row in enumerate(basis.by_urgency(self.rows)):
            points = self._anchor.found[self.rows.index(row)]
            for rank, (normals, share) in enumerate(
                zip(points.normals, points.shares, strict=True)
            ):
                if not rank or (points.matters and share > _LEAST_SHARE):
                    ranked.append(((not points.matters, rank, urgency), row, normals))
        ranked.sort(key=lambda each: each[0])
        for _, row, normals in ranked[: basis.space.sources + _FAILURES]:
            if normals.any():
                scenario = basis.space.runnable(basis.space.distribution.from_normals(normals))
                purpose = f"likeliest failure of {basis.name_of(row)}"
                self._deciding.setdefault(row, self.book.add(purpose, scenario))

    def _independent(self, count: int) -> Array:
        """Opposite pairs of builds that are as rare as the failures, in any direction."""
        space, found = self.basis.space, self._anchor.found
        radii = [each.radii[0] for each in found if each.matters] or [found[0].radii[0]]
        half = ndtri(cover((count + 1) // 2, space.sources, self.rng).clip(1e-9, 1 - 1e-9))
        half *= max(*radii, 1.0) / np.linalg.norm(half, axis=1, keepdims=True)
        # With one source there are only two directions, so further pairs lie further in.
        half /= 1 + np.arange(len(half))[:, None] * (space.sources == 1)
        normals = np.stack([half, -half], axis=1).reshape(-1, space.sources)[:count]
        return space.distribution.from_normals(normals)

    def _best(self, scenarios: Array, scores: Array) -> list[int]:
        return separate(scenarios, scores, min(self._batch, self.left), _APART)

    def _add(self, purpose: str, scenarios: Array) -> None:
        for scenario in self.basis.space.runnable(scenarios):
            self.book.add(purpose, scenario)
        self.left -= len(scenarios)

    def _read(self, index: int, found: Measurements) -> Reading:
        row, tail, sample = self.rows[index], self._anchor.tails[index], self._sample
        known = ~np.isnan(found.measured - found.predicted)[tail.states].any(0)
        if not known[self._deciding.get(row, known.argmax())]:
            return Reading()
        own = Measurements(*(tail.scaled(part)[:, known] for part in found))
        predicted = tail.scaled(self._predicted)
        mean, sd = Correction(self.book.scenarios[known], own).predict(sample.scenarios, predicted)
        # Moving every build by its own error at once takes those errors as fully correlated.
        weighed = tail.measure.weigh(
            np.max([predicted, mean, mean + 2 * sd], axis=1), sample.masses, sample.points[index]
        )
        costs, stated = weighed.value, self.basis.values[row]
        if self.basis.quantities[row].is_yield:
            costs = costs.clip(-HIGHEST_INDEX, -LOWEST_INDEX)
        # As a change to the stated value, which comes from a larger sample.
        _, value, ceiling = (costs - costs[0] + stated).tolist()
        sd = sd + 1e-300 + 1e-9 * np.ptp(mean)
        variance = (tail.measure.relevance(mean - weighed.level[1], 2 * sd) * sd * sd).max(0)
        self._scores[row] = sample.masses * variance / ((sample.masses * variance).max() + 1e-300)
        return Reading(value, 0.0, ceiling, stated, (ceiling - value) / 2)

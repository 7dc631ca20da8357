"""The failure points of some tails at one design, with importance samples of three sizes."""

from functools import cached_property

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.failure_points import find_failure_points
from hpcrobust.optimize.minimax.importance import ImportanceSample, draw_sample, pooled
from hpcrobust.optimize.minimax.limit_states import LimitStates, Tail
from hpcrobust.optimize.problem.tails import Weighed

# Points for each tail: to rank many designs, to follow one, and in each of so many scramblings
# that correct the second for an answer. More are more exact, and slower in proportion.
_COARSE, _FINE, _IN_SCRAMBLING, _SCRAMBLINGS = 24, 160, 768, 8
_CLIMBS, _CLIMBS_FOR_ANSWER = 2, 6
# A sampling error is at least this change of the index, for what scramblings cannot show: the bias
# from smoothing, and a design's distance from its anchor.
_LEAST_ERROR = 1e-3


class Anchor:
    """With ``exact`` it is for an answer, and its failure points are sought with more care."""

    def __init__(self, limits: LimitStates, design: Array, tails: list[Tail], exact: bool) -> None:
        self.limits, self.design, self.tails = limits, design, tails
        climbs = _CLIMBS_FOR_ANSWER if exact else _CLIMBS
        self.found = find_failure_points(limits, design, tails, climbs)

    @cached_property
    def coarse(self) -> ImportanceSample:
        return draw_sample(self.limits.space, self.found, _COARSE)

    @cached_property
    def fine(self) -> ImportanceSample:
        return draw_sample(self.limits.space, self.found, _FINE)

    @cached_property
    def scramblings(self) -> list[tuple[ImportanceSample, Array]]:
        """Independent samples, each with every row's values in it."""
        space, repeats = self.limits.space, range(1, 1 + _SCRAMBLINGS)
        samples = [draw_sample(space, self.found, _IN_SCRAMBLING, i) for i in repeats]
        return [(each, self.limits.values(self.design, each.scenarios)) for each in samples]

    @cached_property
    def exact(self) -> tuple[Array, Array]:
        """Each tail's measure over all the scramblings, and its sampling error."""
        samples, values = zip(*self.scramblings, strict=True)
        together = self.weigh(pooled(list(samples)), np.hstack(values))
        scatter = np.std([self.measure(*each) for each in self.scramblings], axis=0, ddof=1)
        least = _LEAST_ERROR * np.array([each.slope for each in together])
        errors = np.hypot(scatter / np.sqrt(_SCRAMBLINGS), least)
        return np.array([each.value for each in together]), errors

    @cached_property
    def correction(self) -> Array:
        """What the fine sample lacks of the exact measures."""
        values = self.limits.values(self.design, self.fine.scenarios)
        correction: Array = self.exact[0] - self.measure(self.fine, values)
        return correction

    @cached_property
    def nominal_errors(self) -> Array:
        """The surrogates' standard error of every row in the middle scenario, shape (rows, 1)."""
        middle = np.zeros((1, self.limits.space.sources))
        return self.limits.response.mean_and_sd(self.design[None], middle)[1]

    def weigh(self, sample: ImportanceSample, values: Array) -> list[Weighed]:
        return [
            tail.measure.weigh(tail.largest(values), sample.masses, points)
            for tail, points in zip(self.tails, sample.points, strict=True)
        ]

    def measure(self, sample: ImportanceSample, values: Array) -> Array:
        return np.array([each.value for each in self.weigh(sample, values)])

"""What the searches on one set of surrogates share."""

from typing import Any

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.response import Response, pair
from hpcrobust.optimize.problem.sampling import bounded_scenarios, cover

# Standard errors by which a design must clear each constraint (ur Rehman and Langelaar 2017).
CAUTION = 3.0
# Covers rounding, as a share of the constraint's spread, where the surrogate claims no error.
CLEARANCE = 1e-7
# The weight of a violation against the cost, each in units of its spread.
PENALTY = 1e3
_PROBES = 9

# For each component, points at which it could run and their log scores.
Options = dict[str, tuple[Array, Array]]


class Search:
    """Surrogates, a pool of scenarios, and what earlier searches found.

    ``memory`` is plain data: the leading design, its rivals, and the scenarios that decide it.
    """

    def __init__(self, response: Response, memory: dict[str, Any], rng: np.random.Generator):
        self.response, self.memory, self.rng = response, memory, rng
        self.problem, self.space = response.problem, response.space
        self.constrained = response.system.size > 1
        self.caution = CAUTION if self.constrained else 0.0
        self.pool = bounded_scenarios(self.space, min(16 + 8 * self.space.sources, 64), rng)

        # A fixed survey gives each quantity's spread, by which tolerances are set.
        fixed = np.random.default_rng(0)
        self._probes = bounded_scenarios(self.space, _PROBES - 1, fixed)
        self.survey = self.space.snap(cover(24, self.space.size, fixed))
        values = response.grid(self.survey, self._probes)
        self.survey_values = values.max(2)
        ordered = np.sort(values.reshape(len(values), -1), axis=1)
        tenth = ordered.shape[1] // 10
        spread = (ordered[:, -1 - tenth] - ordered[:, tenth]) / 2
        floor = 1e-13 * np.abs(ordered[:, 5 * tenth])
        self.scales: Array = np.where(spread > floor, spread, np.where(floor > 0, 1e7 * floor, 1))

        self.meets_failures = any(fitted.no_go for fitted in response.surrogates.values())
        # Where every design fails in some scenario, judge designs by their share of failures.
        self._strict = True
        self._strict = bool(self.success(self.survey).max() > 0.5)
        self._least_success = 0.5 * self.success(self.survey).max()

    def recall(self, key: str, width: int) -> Array:
        """Designs or scenarios kept in memory, a row for each."""
        rows = self.memory.get(key, [])
        return np.array(rows, dtype=float).reshape(len(rows), width)

    @property
    def leader(self) -> Array:
        """The best design so far: from the last search, or else from the survey."""
        if "leader" in self.memory:
            return np.array(self.memory["leader"])
        best: Array = self.survey[self.merit(self.survey_values).argmin()]
        return best

    def merit(self, values: Array) -> Array:
        """Robust values (quantities, ...) as one number to minimise, where violations dominate."""
        scaled = (values.T / self.scales).T
        merit: Array = scaled[0] + PENALTY * (scaled[1:] + CLEARANCE).max(0, initial=0)
        return merit

    def success(self, designs: Array) -> Array:
        """The chance that the solvers work at each design, across its scenarios."""
        chance = np.ones((len(designs), len(self._probes)))
        for surrogates in self.response.surrogates.values():
            if surrogates.no_go:
                points = surrogates.inputs.from_built(
                    self.space.build(*pair(designs, self._probes))
                )
                chance *= surrogates.no_go.success(points).reshape(-1, *chance.shape).min(0)
        overall: Array = chance.min(1) if self._strict else chance.mean(1)
        return overall

    def is_usable(self, designs: Array) -> Array:
        """Whether each design keeps clear of where the solvers fail."""
        usable: Array = self.success(designs) >= self._least_success
        return usable

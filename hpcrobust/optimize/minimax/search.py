"""What the searches on one set of surrogates share."""

import copy
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.ascent import with_every_choice
from hpcrobust.optimize.minimax.assignment import assign_estimators
from hpcrobust.optimize.prediction.response import NO_PESSIMISM, Pessimism, Response, pair
from hpcrobust.optimize.problem.sampling import bounded_scenarios, cover

# Standard errors by which a design must clear each constraint while runs are being chosen.
CONSTRAINT_ERRORS = 3.0
# Covers rounding, as a share of the constraint's spread, where the surrogate claims no error.
CLEARANCE = 1e-7
# The weight of a violation against the cost, each in units of its spread.
PENALTY = 1e3
# The size of the fixed grid of designs and scenarios on which spreads are measured.
_REFERENCE_DESIGNS, _REFERENCE_SCENARIOS = 24, 9
# A larger pool of random scenarios misses fewer worst cases, and slows every step.
_POOL, _POOL_PER_SOURCE, _LARGEST_POOL = 16, 8, 64
# A spread below this share of a quantity's size is rounding error.
_ROUNDING = 1e-13
# A design is usable if its chance of working is at least this share of the best design's.
_USABLE_SHARE = 0.5

# For each component, points at which it could run and their log scores.
ScoredRuns = dict[str, tuple[Array, Array]]


class Settings(NamedTuple):
    """How a search weighs what it finds."""

    pessimism: Pessimism = NO_PESSIMISM
    penalty: float = PENALTY
    quadrature_points: int | None = None  # for polishing; None for all


CAUTIOUS = Settings(Pessimism(constraints=CONSTRAINT_ERRORS))


@dataclass
class SearchState:
    """What one search leaves for the next to start from."""

    incumbent: list[float] | None = None
    active: list[list[float]] = field(default_factory=list)
    polished_at: int | None = None  # the number of results when the incumbent was last polished
    candidates: list[list[float]] = field(default_factory=list)  # promising, but not the best


class Search:
    """Surrogates, a pool of scenarios, and what earlier searches found."""

    def __init__(
        self,
        response: Response,
        state: SearchState,
        rng: np.random.Generator,
        settings: Settings = CAUTIOUS,
    ) -> None:
        self.response, self.state, self.rng = response, state, rng
        self.problem, self.space = response.problem, response.space
        self.quantities = self.problem.quantities
        self.low, self.high = np.zeros(self.space.size), np.ones(self.space.size)
        if response.reach < 1 and state.incumbent is not None:
            self.confine(self.incumbent, response.reach)
        size = min(_POOL + _POOL_PER_SOURCE * self.space.sources, _LARGEST_POOL)
        self.pool = with_every_choice(self.space, bounded_scenarios(self.space, size, rng), rng)

        fixed = np.random.default_rng(0)
        self._scenarios = bounded_scenarios(self.space, _REFERENCE_SCENARIOS - 1, fixed)
        shares = cover(_REFERENCE_DESIGNS, self.space.size, fixed)
        self._designs = self.space.snap(self.low + (self.high - self.low) * shares)
        if self.space.start is not None and not self.is_confined:
            self._designs = np.concatenate([self._designs, self.space.snap(self.space.start[None])])
        self._values = response.grid(self._designs, self._scenarios)
        self.formula_spreads = _spreads(self._values.reshape(len(self._values), -1))
        self.scales = self.quantities.robust_spreads(self.formula_spreads)
        self._adopt(settings)

        self.meets_failures = any(fitted.no_go for fitted in response.surrogates.values())
        # Where every design fails in some scenario, judge designs by their share of failures.
        self._strict = True
        self._strict = bool(self.success(self._designs).max() > _USABLE_SHARE)
        self._least_success = _USABLE_SHARE * self.success(self._designs).max()

    def confine(self, centre: Array, radius: float) -> None:
        """Keep the search within a box. It holds every text, and the next values on each grid."""
        space = self.space
        self.low, self.high = np.maximum(centre - radius, 0), np.minimum(centre + radius, 1)
        self.low[space.texts], self.high[space.texts] = 0, 1
        if (discrete := np.union1d(space.listed, space.stepped)).size:
            down, up = (space.onto_grid(centre, np.full(space.size, side)) for side in (-1, 1))
            self.low[discrete] = np.minimum(self.low, down)[discrete]
            self.high[discrete] = np.maximum(self.high, up)[discrete]

    @property
    def is_confined(self) -> bool:
        return bool(self.low.any() or (self.high < 1).any())

    def allowed(self, designs: Array) -> Array:
        """The nearest designs in the box, on the grid and within the rules."""
        return self.space.snap(designs.clip(self.low, self.high))

    def with_pessimism(self, pessimism: Pessimism) -> "Search":
        return self.with_settings(self.settings._replace(pessimism=pessimism))

    def with_settings(self, settings: Settings) -> "Search":
        other = copy.copy(self)
        other._adopt(settings)
        return other

    def on(self, response: Response) -> "Search":
        """The same search on other surrogates. Its merits compare with this one's."""
        other = copy.copy(self)
        other.response, other.space = response, response.space
        other._adopt(self.settings)
        return other

    def _adopt(self, settings: Settings) -> None:
        self.settings = settings
        self.estimators = assign_estimators(
            self.response, self.scales, settings.pessimism, settings.quadrature_points
        )

    @property
    def incumbent(self) -> Array:
        """The best design so far: from the last search, or else from the reference grid."""
        if self.state.incumbent is not None:
            return np.array(self.state.incumbent)
        best: Array = self._designs[self.merit(self._values.max(2)).argmin()]
        return best

    @property
    def active(self) -> Array:
        return np.array(self.state.active).reshape(len(self.state.active), self.space.sources)

    @property
    def candidates(self) -> Array:
        return np.array(self.state.candidates).reshape(-1, self.space.size)

    def estimate(self, designs: Array, candidates: Array, points: int | None = None) -> Array:
        """Robust values (quantities, m), over these candidate worst cases and the first
        ``points`` quadrature points."""
        values = np.empty((len(self.quantities), len(designs)))
        for estimator in self.estimators:
            values[estimator.rows] = estimator.estimate(designs, candidates, points)
        return values

    def merit(self, values: Array) -> Array:
        """The exact penalty function R_0 + penalty max(0, R_j) of robust values (quantities, ...),
        each in units of its spread."""
        scaled = (values.T / self.scales).T
        excess = (self.quantities.violations(scaled) + CLEARANCE).max(0, initial=0)
        merit: Array = self.quantities.cost(scaled) + self.settings.penalty * excess
        return merit

    def success(self, designs: Array) -> Array:
        """The chance that the solvers work at each design, across its scenarios."""
        chance = np.ones((len(designs), len(self._scenarios)))
        for surrogates in self.response.surrogates.values():
            if surrogates.no_go:
                built = self.space.build(*pair(designs, self._scenarios))
                success = surrogates.no_go.success(surrogates.inputs.from_built(built))
                chance *= success.reshape(-1, *chance.shape).min(0)
        overall: Array = chance.min(1) if self._strict else chance.mean(1)
        return overall

    def is_usable(self, designs: Array) -> Array:
        """Whether each design keeps clear of where the solvers fail."""
        usable: Array = self.success(designs) >= self._least_success
        return usable


def _spreads(values: Array) -> Array:
    """Half of each row's range from its first to its ninth decile, and never zero."""
    ordered = np.sort(values, axis=1)
    tenth = ordered.shape[1] // 10
    spread = (ordered[:, -1 - tenth] - ordered[:, tenth]) / 2
    floor = _ROUNDING * np.abs(ordered[:, 5 * tenth])
    return np.where(spread > floor, spread, np.where(floor > 0, 1e7 * floor, 1))

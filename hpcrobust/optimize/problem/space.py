"""Designs and scenarios, and the values as built that they give."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.distribution import ScenarioDistribution
from hpcrobust.optimize.problem.marginals import CutNormal
from hpcrobust.study import Study
from hpcrobust.study.variables import DesignVariable

# A solver is not asked for an unbounded error beyond this many standard deviations.
NORMAL_REACH = 3.0
# If the study asks about failures rarer than the first figure, runs reach past their quantile by
# the second, so that the likeliest failure lies between runs.
_RARE, _PAST_QUANTILE = 0.9999e-3, 1.0
_STEP = 1e-6
_FAINT_ERROR = 0.02  # as a share of a variable's shifts


class Slopes(NamedTuple):
    """Derivatives of each built design variable by its own design, error and shift."""

    design: Array
    error: Array
    shift: Array


class Space:
    """The map from a design and a scenario to every variable as built.

    A scenario lists the design variables' own errors, then the uncertain variables. Under the
    nominal measure it is empty. Each runs from -1 to 1 if it is bounded. If not (``is_normal``,
    whatever its distribution), it counts standard deviations from the mean.
    """

    def __init__(self, study: Study) -> None:
        self.variables = variables = list(study.design.values())
        uncertain = list(study.uncertain.values())
        self.names = [*study.design, *study.uncertain]
        self.size = len(variables)
        self.low, self.high = np.array([v.range for v in variables]).T
        self.is_log = np.array([v.scale == "log" for v in variables])
        self.is_lognormal = np.array([v.distribution == "lognormal" for v in uncertain], dtype=bool)
        self.stepped = np.flatnonzero([bool(v.step) for v in variables])
        self._any_log = bool(self.is_log.any())
        self._origin = self._stretch(self.low)
        self._extent = self._stretch(self.high) - self._origin

        varies = study.objective.measure != "nominal"
        errors = [v.error if varies else None for v in variables]
        self.erring = np.flatnonzero([error is not None for error in errors])
        self.error_size = np.array([e.amount if e and not e.relative else 0.0 for e in errors])
        self.error_share = np.array([e.amount if e and e.relative else 0.0 for e in errors])
        self.error_is_normal = np.array([v.is_unbounded for v in variables])
        self._cuts = np.array([v.cut for v in variables])
        sources = uncertain if varies else []
        self.sources = len(self.erring) + len(sources)
        named = {self.names[i]: variables[i] for i in self.erring}
        self.distribution = ScenarioDistribution(
            {**named, **study.uncertain} if varies else {}, study.correlation if varies else {}
        )
        self.is_normal = self.distribution.is_unbounded
        rarest = study.objective.rarest_failure or 1.0
        self.normal_reach = _PAST_QUANTILE - ndtri(rarest) if rarest < _RARE else NORMAL_REACH
        self.ball = len(self.erring) if study.objective.tolerances == "ball" else 0
        self._conditions = study.objective.is_statistical

        # Matrices that take a scenario to own errors, to uncertain values and to shifts.
        self._to_errors = np.zeros((self.sources, self.size))
        self._to_errors[np.arange(len(self.erring)), self.erring] = 1
        self._to_uncertain = np.zeros((self.sources, len(uncertain)))
        self._to_uncertain[len(self.erring) :, : len(sources)] = np.diag(
            [v.spread for v in sources]
        )
        self._nominal = np.array([v.nominal for v in uncertain])
        moves = [[v.shifts.get(name, 0.0) for name in study.design] for v in uncertain]
        self.moves = np.array(moves).reshape(len(uncertain), self.size)
        self.is_shifted = (self._to_uncertain @ self.moves).any(0) | (
            self._nominal @ self.moves != 0
        )
        self.edges = study.objective.edges if self.sources or self.is_shifted.any() else "extend"

    def to_values(self, designs: Array) -> Array:
        """Designs in the user's units."""
        values: Array = self._origin + designs * self._extent
        if self._any_log:
            values[..., self.is_log] = np.exp(values[..., self.is_log])
        # A grid value on a constraint's limit, as 0.3 is in x <= 0.3, must not miss it by rounding.
        for i in self.stepped:
            values[..., i] = values[..., i].round(_decimals(self.variables[i]))
        return values

    def to_designs(self, values: Array) -> Array:
        designs: Array = (self._stretch(values) - self._origin) / self._extent
        return designs

    def exact_values(self, design: Array) -> Array:
        """One design in the user's units, with no rounding past a bound or off the grid."""
        values = np.clip(self.to_values(design), self.low, self.high)
        values = np.where(design > 1 - 1e-12, self.high, np.where(design < 1e-12, self.low, values))
        for i in self.stepped:
            values[i] = on_grid(self.variables[i], values[i])
        return values

    def snap(self, designs: Array, steps: Array | None = None) -> Array:
        """The nearest allowed designs, moved by ``steps`` along the stepped variables."""
        designs = np.clip(designs, 0, 1)
        if not self.stepped.size:
            return designs
        values = self.to_values(designs)
        for i in self.stepped:
            low, step = self.low[i], self.variables[i].step
            count = np.rint((values[..., i] - low) / step) + (0 if steps is None else steps[..., i])
            last = np.floor((self.high[i] - low) / step + 1e-9)
            values[..., i] = low + step * np.clip(count, 0, last)
        return np.clip(self.to_designs(values), 0, 1)

    def project(self, scenarios: Array) -> Array:
        """The nearest scenarios inside the bounded uncertainty set."""
        inside: Array = np.minimum(np.maximum(scenarios, -1), 1)
        if self.ball:
            errors = scenarios[..., : self.ball]
            inside[..., : self.ball] = errors / np.sqrt(
                np.maximum(np.vecdot(errors, errors), 1)[..., None]
            )
        return inside

    def build(self, designs: Array, scenarios: Array) -> Array:
        """Every variable as built, for matching rows of designs and scenarios."""
        return self.build_values(self.to_values(designs), scenarios)

    def build_values(self, values: Array, scenarios: Array) -> Array:
        uncertain = self._nominal + scenarios @ self._to_uncertain
        built = self._make(values, scenarios @ self._to_errors, uncertain @ self.moves)[0]
        return np.concatenate([built, uncertain], axis=-1)

    def chance_inside(self, designs: Array, scenarios: Array) -> Array:
        """For each design variable, the chance that its error leaves it inside its range."""
        shifts = (self._nominal + scenarios @ self._to_uncertain) @ self.moves
        return self._make(self.to_values(designs), scenarios @ self._to_errors, shifts)[1]

    def share_inside(self, designs: Array, scenarios: Array) -> Array:
        """The factor on the cost for each row: below 1 only with ``edges = "zero"``."""
        if self.edges != "zero":
            return np.ones(len(designs))
        share: Array = self.chance_inside(designs, scenarios).prod(-1)
        return share

    def pull_back(self, designs: Array, scenarios: Array, by_built: Array) -> tuple[Array, Array]:
        """Turn derivatives by built values, (quantities, m, variables), into those by designs
        and by scenarios."""
        slopes = self._slopes(designs, scenarios)
        by_made, by_uncertain = by_built[..., : self.size], by_built[..., self.size :]
        by_uncertain = by_uncertain + (by_made * slopes.shift) @ self.moves.T
        by_scenario = (by_made * slopes.error) @ self._to_errors.T
        return by_made * slopes.design, by_scenario + by_uncertain @ self._to_uncertain.T

    def reach(self, deviations: float) -> tuple[Array, Array]:
        """The least and greatest built values, with unbounded errors as far out as a normal one
        is at so many ``deviations``."""
        least, most = self.scenario_limits(deviations)
        extent, middle = (most - least) / 2, self._nominal + (most + least) / 2 @ self._to_uncertain
        own = extent @ self._to_errors
        shift = extent @ np.abs(self._to_uncertain @ self.moves)
        centre = middle @ self.moves
        low = self.low + centre - shift - own * self.error_at(self.low)
        high = self.high + centre + shift + own * self.error_at(self.high)
        if self.edges != "extend":
            low, high = np.clip(low, self.low, self.high), np.clip(high, self.low, self.high)
        spread = extent @ self._to_uncertain
        return np.append(low, middle - spread), np.append(high, middle + spread)

    def scenario_limits(self, deviations: float) -> tuple[Array, Array]:
        """The least and greatest scenario, with unbounded errors as in ``reach``."""
        signs = np.repeat([[-1.0], [1.0]], self.sources, axis=1)
        low, high = np.where(self.is_normal, self.distribution.marginal(deviations * signs), signs)
        return low, high

    def runnable(self, scenarios: Array) -> Array:
        """The nearest scenarios in which the solver may be run."""
        return scenarios.clip(*self.scenario_limits(self.normal_reach))

    def error_at(self, values: Array) -> Array:
        """Each design variable's tolerance or standard deviation at these nominal values."""
        size: Array = self.error_size + self.error_share * np.abs(values)
        return size

    def _stretch(self, values: Array) -> Array:
        return np.where(self.is_log, np.log(np.where(self.is_log, values, 1.0)), values)

    def _make(self, values: Array, errors: Array, shifts: Array) -> tuple[Array, Array]:
        size, centre = self.error_at(values), values + shifts
        if self.edges == "extend":
            return centre + size * errors, size
        if not self._conditions:
            return np.clip(centre + size * errors, self.low, self.high), size
        # The error's distribution given that it stays inside. A variable that is only shifted
        # gets a faint error here, so that its chance of staying inside has a slope.
        width = np.where(
            size > 0, size, _FAINT_ERROR * np.abs(self._to_uncertain @ self.moves).sum(0)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            below = np.where(width > 0, self._cumulative((self.low - centre) / width), 0.0)
            above = np.where(width > 0, self._cumulative((self.high - centre) / width), 1.0)
        level = np.clip(below + (above - below) * self._cumulative(errors), 1e-15, 1 - 1e-15)
        errors = np.where(self.error_is_normal, ndtri(level), 2 * level - 1)
        for i in np.flatnonzero(self._cuts):
            errors[..., i] = CutNormal(self._cuts[i]).quantile(level[..., i])
        return np.clip(centre + size * errors, self.low, self.high), above - below

    def _cumulative(self, errors: Array) -> Array:
        uniform = np.clip((errors + 1) / 2, 0, 1)
        chance: Array = np.where(self.error_is_normal, ndtr(errors), uniform)
        for i in np.flatnonzero(self._cuts):
            chance[..., i] = CutNormal(self._cuts[i]).cumulative(errors[..., i])
        return chance

    def _slopes(self, designs: Array, scenarios: Array) -> Slopes:
        values, errors = self.to_values(designs), scenarios @ self._to_errors
        rate = self._extent * np.where(self.is_log, values, 1.0) if self._any_log else self._extent
        if self.edges == "extend":
            growth = 1 + self.error_share * np.sign(values) * errors
            return Slopes(rate * growth, self.error_at(values), np.ones(self.size))
        shifts = (self._nominal + scenarios @ self._to_uncertain) @ self.moves
        step = _STEP * rate

        def change(value: Array | float, error: float, shift: Array | float) -> Array:
            ahead = self._make(values + value, errors + error, shifts + shift)[0]
            behind = self._make(values - value, errors - error, shifts - shift)[0]
            difference: Array = (ahead - behind) / (2 * _STEP)
            return difference

        return Slopes(change(step, 0, 0), change(0, _STEP, 0), change(0, 0, step) / rate)


def _decimals(variable: DesignVariable) -> int:
    return 10 - int(np.floor(np.log10(variable.step or 1.0)))


def on_grid(variable: DesignVariable, value: float) -> float:
    """The nearest value of a stepped variable, as the short decimal that a person would write."""
    (low, high), step = variable.range, variable.step or 1.0
    count = min(max(round((value - low) / step), 0), int((high - low) / step + 1e-9))
    exact = round(low + count * step, _decimals(variable))
    return float(min(max(exact, low), high))

"""Designs and scenarios, and the values as built that they give."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.variables.distribution import ScenarioDistribution
from hpcrobust.optimize.problem.variables.grid import DesignGrid, nearest_index
from hpcrobust.optimize.problem.variables.marginals import CutNormal, choice_order
from hpcrobust.optimize.problem.variables.scaling import ErrorScaling, Factors
from hpcrobust.study import Study

# A solver is not asked for an unbounded error beyond this many standard deviations.
_NORMAL_REACH = 3.0
# If the study asks about failures rarer than the first figure, runs reach past their quantile by
# the second, so that the likeliest failure lies between runs.
_RARE, _PAST_QUANTILE = 0.9999e-3, 1.0
# The surrogates are scaled to errors of one standard deviation, or else of this share of the
# distance to the likeliest failures, at which no one error is all the way out.
_TYPICAL_SHARE = 0.7
_STEP = 1e-6
_FAINT_ERROR = 0.02  # as a share of a variable's shifts


class Slopes(NamedTuple):
    """Derivatives of each built design variable by its own design, error and shift."""

    design: Array
    error: Array
    shift: Array


class BuildMap(DesignGrid):
    """The map from a design and a scenario to every variable as built.

    A scenario lists the design variables' own errors, then the uncertain variables. Under the
    nominal measure it is empty. Each runs from -1 to 1 if it is bounded. If not (``is_normal``,
    whatever its distribution), it counts standard deviations from the mean. The choices of an
    uncertain variable (``is_choice``) have evenly spaced ``choice_places``, and no slope.
    """

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        variables, uncertain = self.variables, list(study.uncertain.values())
        self.names = [*study.design, *study.uncertain]
        self.is_lognormal = np.array([v.distribution == "lognormal" for v in uncertain], dtype=bool)

        varies = study.objective.measure != "nominal"
        errors = [v.error if varies else None for v in variables]
        self.erring = np.flatnonzero([error is not None for error in errors])
        self.error_size = np.array([e.amount if e and not e.relative else 0.0 for e in errors])
        self.error_share = np.array([e.amount if e and e.relative else 0.0 for e in errors])
        self._offset = np.array([e.centre if e and not e.relative else 0.0 for e in errors])
        self._offset_share = np.array([e.centre if e and e.relative else 0.0 for e in errors])
        self.scaling = ErrorScaling(study)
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
        self.normal_reach = _PAST_QUANTILE - ndtri(rarest) if rarest < _RARE else _NORMAL_REACH
        is_yield = study.objective.measure == "yield"
        index = _NORMAL_REACH if is_yield else -ndtri(min(rarest, 0.5))
        self.typical_reach = max(1.0, _TYPICAL_SHARE * index)
        self.ball = len(self.erring) if study.objective.tolerances == "ball" else 0
        self._conditions = study.objective.is_statistical

        # Matrices that take a scenario to own errors, to uncertain values and to shifts.
        self._to_errors = np.zeros((self.sources, self.size))
        self._to_errors[np.arange(len(self.erring)), self.erring] = 1
        self._to_uncertain = np.zeros((self.sources, len(uncertain)))
        self._to_uncertain[len(self.erring) :, : len(sources)] = np.diag(
            [v.spread for v in sources]
        )
        self._nominal = np.array([v.middle if varies else v.nominal for v in uncertain])
        # By source: the place and the value of each choice.
        self.choice_places, self._choice_values = dict[int, Array](), dict[int, Array]()
        for source, variable in enumerate(sources, len(self.erring)):
            if variable.choices:
                self.choice_places[source], order = choice_order(variable)
                self._choice_values[source] = np.array(variable.numbers)[order]
        self.is_choice = np.isin(np.arange(self.sources), list(self.choice_places))
        moves = [[v.shifts.get(name, 0.0) for name in study.design] for v in uncertain]
        self.moves = np.array(moves).reshape(len(uncertain), self.size)
        self.is_shifted = (self._to_uncertain @ self.moves).any(0) | (
            self._nominal @ self.moves != 0
        )
        self.edges = study.objective.edges if self.sources or self.is_shifted.any() else "extend"
        # Whether each build is its design, plus errors that vary freely and in proportion to it.
        self.is_linear = not (
            self.ball
            or self.edges != "extend"
            or self.scaling.read
            or self.distribution.tables
            or self._offset_share.any()
        )
        # Only a range that the study states has edges.
        has_range = np.array(["range" in v.given for v in variables])
        self._floor = np.where(has_range, self.low, -np.inf)
        self._ceiling = np.where(has_range, self.high, np.inf)

    def project(self, scenarios: Array) -> Array:
        """The nearest scenarios inside the bounded uncertainty set."""
        inside: Array = np.minimum(np.maximum(scenarios, -1), 1)
        if self.ball:
            errors = scenarios[..., : self.ball]
            inside[..., : self.ball] = errors / np.sqrt(
                np.maximum(np.vecdot(errors, errors), 1)[..., None]
            )
        for source, places in self.choice_places.items():
            inside[..., source] = places[nearest_index(places, inside[..., source])]
        for table in self.distribution.tables:
            inside[..., table.sources] = table.places[table.nearest(scenarios)]
        return inside

    def build(self, designs: Array, scenarios: Array) -> Array:
        """Every variable as built, for matching rows of designs and scenarios."""
        return self.build_values(self.to_values(designs), scenarios)

    def build_values(self, values: Array, scenarios: Array) -> Array:
        return self._built(values, scenarios, self.scaling(values))

    def _built(self, values: Array, scenarios: Array, factors: Factors) -> Array:
        uncertain = self._uncertain(scenarios, factors)
        shifts = self._shifts(uncertain, factors)
        made = self._make(values, scenarios @ self._to_errors, shifts, factors)[0]
        return np.concatenate([made, uncertain], axis=-1)

    def shifts_at(self, values: Array, uncertain: Array) -> Array:
        """How far the uncertain variables move each design variable."""
        return self._shifts(uncertain, self.scaling(values))

    def _shifts(self, uncertain: Array, factors: Factors) -> Array:
        moves = self.moves * factors.shifts
        shifts: Array = (
            uncertain @ moves if moves.ndim == 2 else (uncertain[..., None] * moves).sum(-2)
        )
        return shifts

    def chance_inside(self, designs: Array, scenarios: Array) -> Array:
        """For each design variable, the chance that its error leaves it inside its range."""
        factors = self.scaling(values := self.to_values(designs))
        shifts = self._shifts(self._uncertain(scenarios, factors), factors)
        return self._make(values, scenarios @ self._to_errors, shifts, factors)[1]

    def share_inside(self, designs: Array, scenarios: Array) -> Array:
        """The factor on the cost for each row: below 1 only with ``edges = "zero"``."""
        if self.edges != "zero":
            return np.ones(len(designs))
        share: Array = self.chance_inside(designs, scenarios).prod(-1)
        return share

    def pull_back(self, designs: Array, scenarios: Array, by_built: Array) -> tuple[Array, Array]:
        """Turn derivatives by built values, (quantities, m, variables), into those by designs
        and by scenarios."""
        factors = self.scaling(values := self.to_values(designs))
        slopes, moves = self._slopes(values, scenarios, factors), self.moves * factors.shifts
        by_made, by_uncertain = by_built[..., : self.size], by_built[..., self.size :]
        by_shift = by_made * slopes.shift
        shifted = (
            by_shift @ moves.T if moves.ndim == 2 else np.vecdot(by_shift[..., None, :], moves)
        )
        by_scenario = (by_made * slopes.error) @ self._to_errors.T
        by_scenario += ((by_uncertain + shifted) * factors.spreads) @ self._to_uncertain.T
        if self.choice_places:
            by_scenario[..., self.is_choice] = 0
        by_design = by_made * slopes.design
        for i in self.scaling.read:
            step = _STEP * self.rate(values) * (np.arange(self.size) == i)
            ahead, behind = (
                self._built(values, scenarios, self.scaling(values + s)) for s in (step, -step)
            )
            by_design[..., i] += np.vecdot(by_built, np.nan_to_num(ahead - behind)) / (2 * _STEP)
        return by_design, by_scenario

    def reach(self, deviations: float) -> tuple[Array, Array]:
        """The least and greatest built values, with unbounded errors as far out as a normal one
        is at so many ``deviations``."""
        low, high = self.design_reach(self.low, self.high, deviations)
        extent, middle = self._extent_and_middle(deviations)
        spread = extent @ self._to_uncertain
        least, most = middle - spread, middle + spread
        for source, values in self._choice_values.items():
            i = source - len(self.erring)
            least[i], most[i] = values.min(), values.max()
        return np.append(low, least), np.append(high, most)

    def design_reach(self, low: Array, high: Array, deviations: float) -> tuple[Array, Array]:
        """The same for the design variables alone, when they are chosen between these values."""
        extent, middle = self._extent_and_middle(deviations)
        factors = self.scaling(values := self.scaling.designs_between(low, high))
        spreads = extent @ self._to_uncertain * factors.spreads
        reach = (spreads[..., None] * np.abs(self.moves * factors.shifts)).sum(-2)
        reach = reach + extent @ self._to_errors * self.error_at(values) * factors.errors
        centres = values + self._offset_at(values) + self._shifts(middle, factors)
        low, high = (centres - reach).min(0), (centres + reach).max(0)
        if self.edges != "extend":
            low, high = (np.clip(end, self._floor, self._ceiling) for end in (low, high))
        return low, high

    def _extent_and_middle(self, deviations: float) -> tuple[Array, Array]:
        """Half of each source's span, and the uncertain values in the middle of it."""
        least, most = self.scenario_limits(deviations)
        return (most - least) / 2, self._nominal + (most + least) / 2 @ self._to_uncertain

    def scenario_limits(self, deviations: float) -> tuple[Array, Array]:
        """The least and greatest scenario, with unbounded errors as in ``reach``."""
        signs = np.repeat([[-1.0], [1.0]], self.sources, axis=1)
        low, high = np.where(self.is_normal, self.distribution.marginal(deviations * signs), signs)
        return low, high

    def runnable(self, scenarios: Array) -> Array:
        """The nearest scenarios in which the solver may be run."""
        return scenarios.clip(*self.scenario_limits(self.normal_reach))

    def error_at(self, values: Array) -> Array:
        """Each design variable's tolerance or standard deviation at these nominal values. That
        of a formula is its largest."""
        size: Array = self.error_size + self.error_share * np.abs(values)
        return size

    def _offset_at(self, values: Array) -> Array:
        offset: Array = self._offset + self._offset_share * np.abs(values)
        return offset

    def sources_of(self, variables: list[int]) -> Array:
        """The sources of error that move any of these variables."""
        made = self._to_errors + np.abs(self._to_uncertain @ self.moves)
        return np.flatnonzero(np.hstack([made, self._to_uncertain])[:, variables].any(1))

    def places_of(self, uncertain: Array) -> Array:
        """The part of a scenario that gives the uncertain variables these values."""
        first = len(self.erring)
        spreads = np.where(self.is_choice[first:], 1.0, self._to_uncertain[first:].diagonal())
        places: Array = (uncertain - self._nominal) / spreads
        for source, values in self._choice_values.items():
            nearest = np.abs(values - uncertain[source - first]).argmin()
            places[source - first] = self.choice_places[source][nearest]
        return places

    def _uncertain(self, scenarios: Array, factors: Factors) -> Array:
        values: Array = self._nominal + scenarios @ self._to_uncertain * factors.spreads
        for table in self.distribution.tables:
            columns = np.subtract(table.sources, len(self.erring))
            values[..., columns] = table.values[table.nearest(scenarios)]
        for source, places in self.choice_places.items():
            index = nearest_index(places, scenarios[..., source])
            values[..., source - len(self.erring)] = self._choice_values[source][index]
        return values

    def _make(
        self, values: Array, errors: Array, shifts: Array, factors: Factors
    ) -> tuple[Array, Array]:
        size = self.error_at(values) * factors.errors
        centre = values + shifts + self._offset_at(values)
        if self.edges == "extend":
            return centre + size * errors, size
        if not self._conditions:
            return np.clip(centre + size * errors, self._floor, self._ceiling), size
        # The error's distribution given that it stays inside. A variable that is only shifted
        # gets a faint error here, so that its chance of staying inside has a slope.
        width = np.where(
            size > 0, size, _FAINT_ERROR * np.abs(self._to_uncertain @ self.moves).sum(0)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            below = np.where(width > 0, self._cumulative((self._floor - centre) / width), 0.0)
            above = np.where(width > 0, self._cumulative((self._ceiling - centre) / width), 1.0)
        level = np.clip(below + (above - below) * self._cumulative(errors), 1e-15, 1 - 1e-15)
        errors = np.where(self.error_is_normal, ndtri(level), 2 * level - 1)
        for i in np.flatnonzero(self._cuts):
            errors[..., i] = CutNormal(self._cuts[i]).quantile(level[..., i])
        return np.clip(centre + size * errors, self._floor, self._ceiling), above - below

    def _cumulative(self, errors: Array) -> Array:
        uniform = np.clip((errors + 1) / 2, 0, 1)
        chance: Array = np.where(self.error_is_normal, ndtr(errors), uniform)
        for i in np.flatnonzero(self._cuts):
            chance[..., i] = CutNormal(self._cuts[i]).cumulative(errors[..., i])
        return chance

    def _slopes(self, values: Array, scenarios: Array, factors: Factors) -> Slopes:
        errors, rate = scenarios @ self._to_errors, self.rate(values)
        if self.edges == "extend":
            growth = 1 + np.sign(values) * (self.error_share * errors + self._offset_share)
            return Slopes(rate * growth, self.error_at(values) * factors.errors, np.ones(self.size))
        shifts = self._shifts(self._uncertain(scenarios, factors), factors)
        # A fixed variable has no rate, and may still be shifted.
        unit = np.where(rate > 0, rate, np.abs(values) + self.error_at(values) + 1e-30)

        def change(value: Array | float, error: float, shift: Array | float) -> Array:
            ahead = self._make(values + value, errors + error, shifts + shift, factors)[0]
            behind = self._make(values - value, errors - error, shifts - shift, factors)[0]
            difference: Array = (ahead - behind) / (2 * _STEP)
            return difference

        return Slopes(
            change(_STEP * rate, 0, 0), change(0, _STEP, 0), change(0, 0, _STEP * unit) / unit
        )

"""Quantiles, CVaR and yields on the surrogates, by importance sampling.

A sample is drawn for one design, its anchor, and serves the designs near it unchanged. That keeps
a robust value smooth for the search, which then converges as on fixed quadrature points.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.anchor import Anchor
from hpcrobust.optimize.minimax.estimators import DECIDING_POINTS, DecidingPieces, Estimator, Terms
from hpcrobust.optimize.minimax.guards import Guards
from hpcrobust.optimize.minimax.limit_states import LimitStates, Tail
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.problem.system import UNDEFINED
from hpcrobust.optimize.problem.tails import Weighed

# An anchor serves designs within this share of each range: during a campaign, and for an answer.
_REACH, _REACH_FOR_ANSWER = 0.03, 0.004
# Up to so many designs get anchors of their own. More share a few, and the coarse sample.
_FEW_DESIGNS, _SHARED_ANCHORS = 8, 3
# A step follows only so many quantities beside one for each design variable: the most urgent.
_SPARE_TERMS = 8
# An answer clears a limit by so many errors of the sampling.
_SAMPLING_ERRORS = 3.5
# The best of many unsure yields flatters, and many designs often tie. So an answer's yield is
# charged this share of the standard errors that its constraints must clear.
_CAUTION_FOR_YIELD = 0.5
# A scenario may decide a tail if it is within so many of the surrogates' errors of its level.
_ERRORS_TO_DECIDE = 2.0


class Deciding(NamedTuple):
    """Scenarios that stand for the tails: R changes by the weighted sum of their changes."""

    scenarios: Array  # (s, sources)
    tails: Array  # (s,): the index of each one's tail
    states: Array  # (s,): the largest limit state in each
    units: Array  # (s,): of that limit state
    weights: Array  # (s,)
    values: Array  # (s,): that largest limit state, in its unit


class TailEstimator(Estimator):
    """With no number of quadrature ``points`` its values are exact enough to be stated."""

    limits: LimitStates  # from the first design that it is asked about
    tails: list[Tail]

    def estimate(self, designs: Array, candidates: Array, points: int | None) -> Array:
        if len(designs) <= _FEW_DESIGNS:
            return np.transpose([self._measure(design, points is None) for design in designs])
        distances = np.zeros((0, len(designs)))
        anchors = [self.anchor(designs[0], False)]
        while True:
            distances = np.vstack([distances, np.abs(designs - anchors[-1].design).max(1)])
            if len(anchors) == _SHARED_ANCHORS:
                break
            anchors.append(self.anchor(designs[distances.min(0).argmax()], False))
        values = np.empty((len(self.rows), len(designs)))
        for i in np.unique(nearest := distances.argmin(0)):
            values[:, nearest == i] = self._coarsely(anchors[i], designs[nearest == i], False)[0]
        return values

    def screen(self, designs: Array, candidates: Array) -> tuple[Array, Array, Array]:
        exact = self.points is None
        anchor = self.anchor(designs[0], exact)
        values, weighed = self._coarsely(anchor, designs, exact)
        errors = np.empty(values.shape)
        # An error costs far more than a mean, so it is found only in the weightiest scenario.
        for i, (tail, each) in enumerate(zip(self.tails, weighed, strict=True)):
            scenarios = anchor.coarse.scenarios[each.weights.argmax(1)]
            mean, sd = map(tail.scaled, self.limits.response.mean_and_sd(designs, scenarios))
            errors[i] = each.weights.sum(1) * sd[mean.argmax(0), np.arange(len(designs))]
        return values, errors, np.empty((0, len(designs)), int)

    def examine(
        self, design: Array, active: Array, pool: Array, climbs: int
    ) -> tuple[Array, Array]:
        anchor = self.anchor(design, self.points is None)
        return self._follow(design, anchor, np.arange(len(self.rows))).values, active

    def terms_near(self, designs: list[Array], active: Array) -> Callable[[Array], Terms]:
        exact, chosen = self.points is None, np.arange(len(self.rows))
        anchors = [self.anchor(design, exact) for design in designs]
        if len(chosen) > (most := len(designs[0]) + _SPARE_TERMS):
            urgency = np.max([self._measure(design, False) for design in designs], axis=0)
            urgency[[tail.is_objective for tail in self.tails]] = np.inf
            chosen = np.argsort(-urgency / self.scales[self.rows], kind="stable")[:most]

        def measures(design: Array) -> Terms:
            nearest = min(anchors, key=lambda anchor: np.abs(anchor.design - design).max())
            return self._follow(design, self._known(design, exact) or nearest, chosen)

        several = [i for i in chosen.tolist() if len(anchors[0].found[i].watched.pieces) > 1]
        if not several:
            return measures
        levels = self._follow(designs[0], anchors[0], np.array(several))
        guards = Guards(anchors[0], several, designs[0], levels)

        def terms(design: Array) -> Terms:
            return Terms(*map(np.concatenate, zip(measures(design), guards(design), strict=True)))

        return terms

    def refine(self, design: Array, values: Array) -> tuple[Array, Array]:
        return values, self.anchor(design, True).exact[1]

    def deciding(self, design: Array, count: int) -> Deciding:
        """``count`` scenarios, shared among the tails that matter and at least one for each.

        Half are drawn by their weights in the measure. The others are drawn by the weights that
        they may have, given the surrogates' errors, so a region that only may fail has its share.
        """
        anchor = self.anchor(design, self.points is None)
        sample = anchor.fine
        mean, sd = self.limits.response.mean_and_sd(*pair(design[None], sample.scenarios))
        needs = sample.points * [each.matters for each in anchor.found]
        needs = np.cumsum([0, *(needs if needs.any() else sample.points)])
        counts = 1 + np.diff(np.rint(needs / needs[-1] * (count - len(self.rows)))).astype(int)
        parts = []
        for i, (tail, weighed) in enumerate(
            zip(self.tails, anchor.weigh(sample, mean), strict=True)
        ):
            scaled, columns = tail.scaled(mean), np.arange(len(sample.masses))
            # The limit state that may be highest, and not only the one that is.
            errors = _ERRORS_TO_DECIDE * tail.scaled(sd)
            states = (scaled + errors).argmax(0)
            excess = scaled[states, columns] - weighed.level
            smoothing = np.average(np.abs(scaled.max(0) - weighed.level), weights=weighed.weights)
            widths = np.hypot(errors[states, columns], smoothing) + 1e-150
            chances = sample.masses * tail.measure.relevance(excess, widths)
            chances = chances / (chances.sum() + 1e-300) + weighed.weights / weighed.weights.sum()
            levels = (np.arange(counts[i]) + 0.5) / counts[i] * chances.sum()
            chosen = np.searchsorted(chances.cumsum(), levels)
            weights = np.full(counts[i], weighed.weights.sum() / counts[i])
            own = (
                tail.states[states[chosen]],
                tail.units[states[chosen]],
                weights,
                scaled.max(0)[chosen],
            )
            parts.append((sample.scenarios[chosen], np.full(counts[i], i), *own))
        return Deciding(*map(np.concatenate, zip(*parts, strict=True)))

    def deciding_pieces(
        self, design: Array, active: Array, rng: np.random.Generator
    ) -> DecidingPieces:
        """The deciding scenarios, each with the piece of its own quantity that fails in it."""
        found = self.deciding(design, DECIDING_POINTS + len(self.rows))
        pieces, columns = self.response.problem.pieces, np.arange(len(found.tails))
        built = self.response.space.build(*pair(design[None], found.scenarios))
        states = self.limits.values(design, found.scenarios)[found.states, columns]
        misses = np.nan_to_num(np.abs(pieces(self.response.table(built)) - states), nan=UNDEFINED)
        is_own = pieces.owners[:, None] == np.array(self.rows)[found.tails]
        rates = found.weights * np.bincount(found.tails)[found.tails] / found.units
        room = np.maximum(-self._measure(design, False), 0)
        room[[tail.is_objective for tail in self.tails]] = 0
        chosen = np.where(is_own, misses, np.inf).argmin(0)
        return DecidingPieces(chosen, found.scenarios, room[found.tails] / rates, rates)

    def from_deciding(self, design: Array, deciding: Deciding, samples: Array) -> Array:
        """Samples of robust values (rows, samples), from those of every row of ``limits`` in the
        deciding scenarios (rows, s, samples)."""
        robust = self._measure(design, self.points is None)[:, None].repeat(samples.shape[2], 1)
        for i, tail in enumerate(self.tails):
            own = deciding.tails == i
            changes = tail.largest(samples[:, own]) - deciding.values[own, None]
            robust[i] += deciding.weights[own] @ changes
        return robust

    def clearance(self, design: Array) -> Array:
        """By how much each constraint must clear its limit beside the usual standard errors."""
        return self._clearance(self.anchor(design, self.points is None))

    def anchor(self, design: Array, exact: bool) -> Anchor:
        """The first anchor that serves this design, or a new one on it."""
        if not any(self._anchors.values()):
            self.limits = LimitStates(self.response, design)
            self.tails = [self.limits.tail_of(self.response.quantities[row]) for row in self.rows]
        if not (anchor := self._known(design, exact)):
            anchor = Anchor(self.limits, design.copy(), self.tails, exact)
            self._anchors[exact].append(anchor)
        return anchor

    @cached_property
    def _anchors(self) -> dict[bool, list[Anchor]]:
        return {False: [], True: []}

    def _standard_errors(self, tail: Tail) -> float:
        cost, constraints = self.pessimism
        if not tail.is_objective:
            return constraints
        is_stated_yield = tail.measure.index is None and self.points is None
        return max(cost, _CAUTION_FOR_YIELD * constraints * is_stated_yield)

    def _clearance(self, anchor: Anchor) -> Array:
        if self.points is not None or not self.pessimism.constraints:
            return np.zeros(len(self.rows))
        clearance: Array = _SAMPLING_ERRORS * anchor.exact[1]
        for i, tail in enumerate(self.tails):
            if tail.is_rigid:
                # Past such a limit every part fails at once, so it is kept twice as far away.
                clearance[i] += self.pessimism.constraints * tail.largest(anchor.nominal_errors)[0]
        return clearance * [not tail.is_objective for tail in self.tails]

    def _known(self, design: Array, exact: bool) -> Anchor | None:
        reach = _REACH_FOR_ANSWER if exact else _REACH
        near = (a for a in self._anchors[exact] if np.abs(a.design - design).max() <= reach)
        return next(near, None)

    def _measure(self, design: Array, exact: bool) -> Array:
        anchor = self.anchor(design, exact)
        values = anchor.measure(anchor.fine, self.limits.values(design, anchor.fine.scenarios))
        return values + anchor.correction if exact else values

    def _coarsely(self, anchor: Anchor, designs: Array, exact: bool) -> tuple[Array, list[Weighed]]:
        """Measures on the coarse sample, shifted so that they are right at the anchor."""
        grid = self.limits.response.grid(
            np.vstack([anchor.design, designs]), anchor.coarse.scenarios
        )
        weighed = anchor.weigh(anchor.coarse, grid)
        values = np.array([each.value for each in weighed])
        values += self._measure(anchor.design, exact)[:, None] - values[:, :1]
        return values[:, 1:], [Weighed(*(part[1:] for part in each)) for each in weighed]

    def _follow(self, design: Array, anchor: Anchor, chosen: Array) -> Terms:
        """The chosen tails' pessimistic measures, with their gradients."""
        sample, exact = anchor.fine, self.points is None
        rows = self.limits.values(design, sample.scenarios)
        values = self._clearance(anchor) + (anchor.correction if exact else 0)
        gradients = np.zeros((len(self.rows), len(design)))
        by_errors: dict[float, list[tuple[Array, ...]]] = {}
        for i in chosen:
            tail = self.tails[i]
            scaled = tail.scaled(rows)
            weighed = tail.measure.weigh(scaled.max(0), sample.masses, sample.points[i])
            values[i] += weighed.value
            columns = np.flatnonzero(weighed.weights)
            states = scaled[:, columns].argmax(0)
            factors = weighed.weights[columns] / tail.units[states]
            part = np.full(len(columns), i), columns, tail.states[states], factors
            by_errors.setdefault(self._standard_errors(tail), []).append(part)
        for errors, parts in by_errors.items():
            owners, columns, states, factors = map(np.concatenate, zip(*parts, strict=True))
            found = self.limits.gradients(design, sample.scenarios[columns], states, errors)
            np.add.at(gradients, owners, factors[:, None] * found.by_design)
            if errors:
                margins = np.where(
                    found.values < UNDEFINED, found.values - rows[states, columns], 0
                )
                side = np.sign(errors)  # an optimistic search asks for negative errors
                np.add.at(values, owners, factors * side * np.maximum(side * margins, 0))
        return Terms(np.array(self.rows)[chosen], values[chosen], gradients[chosen])


def tail_estimator_of(estimators: list[Estimator]) -> TailEstimator | None:
    return next((each for each in estimators if isinstance(each, TailEstimator)), None)

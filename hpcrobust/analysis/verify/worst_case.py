"""Search on the solver for scenarios that are worse than the predicted worst cases.

The first round runs those, a few that the surrogates suspect, and a design of scenarios that owes
nothing to the surrogates. Later rounds are Bayesian optimisation over the scenarios, on the
``Correction`` of every smooth piece of the formulas, such as each element of an array.
"""

import math

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import stdtrit

from hpcrobust.analysis.corners import each_at_its_ends, uphill
from hpcrobust.analysis.verify.cases import Measurements
from hpcrobust.analysis.verify.correction import Correction, spread_out
from hpcrobust.analysis.verify.judgement import highest, resolution
from hpcrobust.analysis.verify.probe import Probe, Reading
from hpcrobust.arrays import Array
from hpcrobust.optimize.acquisition.improvement import log_improvement, log_student_improvement
from hpcrobust.optimize.minimax.ascent import mirrored, separate
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.problem.sampling import bounded_scenarios, cover, scatter

# Scenarios for d sources of error. More of any kind miss fewer worst cases, and cost solver time.
# Predicted worst cases: up to d + _PREDICTED. Corners: 2 d + 2, up to d + _SPARE_CORNERS.
_PREDICTED, _SUSPECTED, _SPARE_CORNERS, _INSIDE = 6, 2, 8, 3
# Those inside keep to this share of each range, so that they differ from the corners.
_INSIDE_REACH = 0.8
# Later rounds add up to _LATER_PER_SOURCE d + _LATER. Each round costs a solver's wall time.
_LATER_PER_SOURCE, _LATER, _LATER_ROUNDS = 2, 8, 5
# The least distances, where a source spans 2: between the runs of a round, and from earlier runs.
_APART, _NEW = 0.3, 0.02
# The ceiling is this quantile of the worst scenario's value under the correction.
_CONFIDENCE = 0.975
# Candidate scenarios cost no solver time: a pool, and then steps uphill from the best of them.
_POOL, _CLIMBERS, _CLIMBS, _NEIGHBOURS = 256, 12, 3, 8
# Of the objective's pieces, and of the constraints', only so many of the highest are modelled.
_MOST_PIECES = 96
# Once a piece has a run in a round, its other candidates count for this much.
_LOG_DISCOUNT = math.log(0.3)


class WorstCaseProbe(Probe):
    """The measured worst case is the worst that any scenario gave, so it can only be too low."""

    def open(self) -> None:
        basis, book, size = self.basis, self.book, self.basis.space.sources
        self._deciding = {}
        for row in basis.by_urgency(self.rows)[: size + _PREDICTED]:
            purpose = f"worst case of {basis.name_of(row)}".removesuffix(" of the objective")
            self._deciding[row] = book.add(purpose, basis.worst[row], basis.worst_built[row])
        corners = min(2 * size + 2, size + _SPARE_CORNERS)
        inside, suspected, later = _INSIDE, _SUSPECTED, _LATER_PER_SOURCE * size + _LATER
        if self.allowance:
            share = self.allowance / (corners + inside + suspected + later)
            corners, inside = math.ceil(share * corners), int(share * inside)
            suspected = int(share * suspected)
        before = len(book.cases)
        self._add_independent(corners, inside)
        self._add_suspected(suspected)
        self.left = self.allowance - (len(book.cases) - before) if self.allowance else later
        self._batch = max(math.ceil(self.left / _LATER_ROUNDS), 1)
        self.rounds = 1 + math.ceil(self.left / self._batch)
        self._worst_so_far = np.full(len(self.rows), -np.inf)

    def read(self, found: Measurements) -> list[Reading]:
        self._candidates = np.empty((0, self.basis.space.sources))
        known = np.all(~np.isnan(found.measured[self.rows]), axis=0)
        if not known.any():
            return [Reading()] * len(self.rows)
        values, sds = np.zeros((2, len(found.measured)))
        values[self.rows] = found.measured[self.rows][:, known].max(1)
        at_runs = self._fit(known, values)
        for row in np.unique(self._owners[at_runs.noise.any(1)]):
            # The worst of many noisy results is too high, so the model's mean stands for them.
            means, errors = self._model.predict(self.book.scenarios[known], at_runs.predicted)
            worst = np.where((self._owners == row)[:, None], means, -np.inf).argmax()
            values[row], sds[row] = means.flat[worst], errors.flat[worst]
        ceilings = self._search(values, self.book.scenarios[known], at_runs.measured)
        predicted = np.fmax.reduce(found.predicted[:, known], axis=1)
        return [
            Reading()
            if np.isnan(found.measured[row, self._deciding.get(row, known.argmax())])
            else Reading(
                values[row],
                sds[row],
                ceilings[row],
                # A constraint whose worst case was not run is compared over the cases that were.
                self.basis.values[row] if row in self._deciding else predicted[row],
            )
            for row in self.rows
        ]

    def follow_up(self, readings: list[Reading]) -> None:
        if not (self.allowance or self._is_open(readings)):
            return
        candidates, book = self._candidates, self.book
        if not len(candidates):
            return
        is_new = cdist(candidates, book.scenarios, "chebyshev").min(1) > _NEW
        scores = np.where(is_new, self._scores, -np.inf)
        for _ in range(min(self._batch, self.left)):
            if scores.max() == -np.inf:
                break
            piece, best = np.unravel_index(scores.argmax(), scores.shape)
            book.add("search", candidates[best])
            self.left -= 1
            scores[piece] += _LOG_DISCOUNT
            scores[:, np.abs(candidates - candidates[best]).max(1) < _APART] = -np.inf

    def _is_open(self, readings: list[Reading]) -> bool:
        """Whether a worse scenario is plausible, or the last round has only just found one."""
        basis, is_open = self.basis, False
        for i, (row, reading) in enumerate(zip(self.rows, readings, strict=True)):
            step = resolution(basis, row)
            level = max(reading.value, self._floor(row))
            is_open |= reading.ceiling > max(highest(basis, row, reading), level + step)
            is_open |= reading.value <= highest(basis, row, reading) < reading.ceiling
            is_open |= level > self._worst_so_far[i] + min(step, basis.negligible[row])
            self._worst_so_far[i] = level
        return bool(is_open)

    def _floor(self, row: int) -> float:
        """The value below which it no longer matters how bad a quantity is."""
        return 0.0 if self.basis.quantities[row].role == "constraint" else -np.inf

    def _levels(self, values: Array) -> Array:
        """What a scenario must exceed to matter, from every quantity's worst value so far."""
        levels: Array = np.maximum(values, [self._floor(q.row) for q in self.basis.quantities])
        return levels

    def _add_independent(self, corners: int, inside: int) -> None:
        space = self.basis.space
        spread = 2 * cover(_POOL, space.sources, self.rng) - 1
        signs = np.unique(np.where(self.rng.random(spread.shape) < 0.5, -1.0, 1.0), axis=0)
        for pool, count in (
            (self.rng.permutation(signs), corners),
            (_INSIDE_REACH * spread, inside),
        ):
            pool = space.project(pool)
            for index in spread_out(pool, self.book.scenarios, count):
                self.book.add("independent", pool[index])

    def _add_suspected(self, count: int) -> None:
        """The scenarios with the largest expected excess over any predicted worst case."""
        basis, space, known = self.basis, self.basis.space, self.book.scenarios
        worst = known[list(self._deciding.values())]
        spread = bounded_scenarios(space, _POOL, self.rng)
        pool = space.project(np.concatenate([basis.active, mirrored(worst[:_PREDICTED]), spread]))
        pool = pool[cdist(pool, known, "chebyshev").min(1) > _APART]
        if not (count and len(pool)):
            return
        means, errors = basis.response.mean_and_sd(*pair(basis.design[None], pool))
        levels = self._levels(basis.values)
        excess = (means - levels[:, None]) / basis.spreads[:, None]
        # The floor ranks scenarios by their mean where the surrogates claim to be exact.
        sd = np.maximum(errors, basis.negligible[:, None]) / basis.spreads[:, None]
        scores = log_improvement(excess[self.rows], sd[self.rows]).max(0)
        for index in separate(pool, np.nan_to_num(scores), count, _APART):
            self.book.add("may be worse", pool[index])

    def _fit(self, known: Array, values: Array) -> Measurements:
        """Model the pieces that could decide a quantity, and return their measurements."""
        basis, pieces = self.basis, self.basis.problem.pieces
        measured, predicted, noise = (
            part[:, known] for part in self.book.measure(pieces, pieces.owners)
        )
        # Where a quantity is finite, a piece that is not lies far below it, as log(0) does.
        measured = np.where(np.isnan(measured), np.fmin.reduce(measured, axis=1)[:, None], measured)
        predicted = np.where(np.isnan(predicted), measured, predicted)
        owners, runs = pieces.owners, self.book.scenarios[known]
        usable = np.flatnonzero(np.isin(owners, self.rows) & ~np.isnan(measured[:, 0]))
        levels = self._levels(values)[owners[usable]]
        room = (levels - _linear_bounds(runs, measured[usable])) / basis.spreads[owners[usable]]
        ranked = usable[np.argsort(room, kind="stable")]
        is_cost = owners[ranked] == basis.quantities.objective.row
        self._pieces = np.append(ranked[is_cost][:_MOST_PIECES], ranked[~is_cost][:_MOST_PIECES])
        self._owners = owners[self._pieces]
        kept = Measurements(*(part[self._pieces] for part in (measured, predicted, noise)))
        self._model = Correction(runs, kept)
        return kept

    def _search(self, values: Array, runs: Array, measured: Array) -> Array:
        """Every quantity's ceiling. It leaves the candidate scenarios and their log scores."""
        basis, space, owners = self.basis, self.basis.space, self._owners
        levels = self._levels(values)[owners, None]
        steps = np.array([resolution(basis, row) for row in owners])[:, None]
        deviations = stdtrit(max(len(runs) - 1, 1), _CONFIDENCE)
        visited, bounds, scores = list[Array](), list[Array](), list[Array]()

        def visit(scenarios: Array) -> Array:
            predicted = basis.predict_pieces(scenarios)[self._pieces]
            # A piece that the surrogates cannot predict is taken to be as bad as the worst.
            predicted = np.where(np.isfinite(predicted), predicted, levels)
            mean, sd = self._model.predict(scenarios, predicted)
            visited.append(scenarios)
            bounds.append(mean + deviations * sd)
            scores.append(log_student_improvement((mean - levels) / steps, sd / steps))
            return bounds[-1]

        worst_runs = runs[np.unique(measured.argmax(1))]
        pool = [worst_runs, mirrored(worst_runs[:_CLIMBERS]), -worst_runs, basis.active]
        visit(np.concatenate([*pool, bounded_scenarios(space, _POOL, self.rng)]))
        for _ in range(_CLIMBS):
            excess = (np.concatenate(bounds, axis=1) - levels) / steps
            pieces = np.argsort(-excess.max(1), kind="stable")[:_CLIMBERS]
            starts = np.concatenate(visited)[excess[pieces].argmax(1)]
            near = scatter(starts.repeat(_NEIGHBOURS, 0), _NEW, 1.0, self.rng)
            ends = visit(space.project(each_at_its_ends(starts)))
            ends = ends.reshape(len(owners), len(starts), 2, -1)[pieces, np.arange(len(starts))]
            visit(space.project(np.concatenate([near, uphill(space, ends[:, 1] - ends[:, 0])])))
        self._candidates, self._scores = np.concatenate(visited), np.concatenate(scores, axis=1)
        ceilings = values.copy()
        np.maximum.at(ceilings, owners, np.concatenate(bounds, axis=1).max(1))
        return ceilings


def _linear_bounds(scenarios: Array, measured: Array) -> Array:
    """Roughly the most that each row can be: a fitted plane's top corner plus its worst miss."""
    terms = np.column_stack([np.ones(len(scenarios)), scenarios])
    factors = np.linalg.lstsq(terms, measured.T)[0]
    misses = np.abs(measured.T - terms @ factors).max(0)
    bounds: Array = factors[0] + np.abs(factors[1:]).sum(0) + misses
    return bounds

"""For a large study: a few models, each shared by many outputs, of the runs near the incumbent."""

import copy
from typing import Self

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.surrogates import ROUGH, Surrogates, SurrogatesState
from hpcrobust.optimize.problem.problem import FEWEST_RESULTS
from hpcrobust.surrogate.log_inputs import LogInputs
from hpcrobust.surrogate.mesh import FittedOutput
from hpcrobust.surrogate.selection import Family
from hpcrobust.surrogate.shared.fit import SharedFitState, fit_shared
from hpcrobust.surrogate.shared.folds import reaches_zero, unfold_shared
from hpcrobust.surrogate.spacing import farthest_first

# More samples tell more, until the far ones bend the model. A fit costs their cube.
_SAMPLES_PER_INPUT, _FEWEST_SAMPLES, _MOST_SAMPLES = 14, 60, 400
# Back at an earlier optimum, the runs made since count only within this root mean square distance.
# The latest runs set a model's errors, and distant ones would spoil what was known there.
_NEAR = 0.2
# Neighbouring elements share a model. More groups fit better, and cost in proportion.
_MOST_GROUPS, _SMALLEST_GROUP = 8, 3
# In more inputs than this, free signs fit the runs of a smooth output too, and mislead.
_MOST_INPUTS_FOR_FOLD = 10


class LocalSurrogates(Surrogates):
    """``models[i]`` predicts the elements ``groups[i]``. With no incumbent, the samples are
    spread over the whole space."""

    def _fit(self, samples: Array, outputs: Array, family: Family, state: SurrogatesState) -> Array:
        component = self.inputs.component
        names = self.problem.system.modelled[self.component]
        sizes = [component.sizes[name] for name in names]
        lengths = np.maximum(sizes, 1)
        self._columns = {
            name: slice(end - size, end) if size else end - 1
            for name, size, end in zip(names, sizes, lengths.cumsum().tolist(), strict=True)
        }
        bounds = [component.simulator.outputs[name].bounds or (-np.inf, np.inf) for name in names]
        self.low, self.high = np.repeat(bounds, lengths, axis=0).T[..., None]
        self.groups = _groups(sizes)
        self._validation: Array | None = None
        return self._fit_models(samples, outputs, state, LogInputs.of(self._zeros()))

    def _fit_models(
        self, samples: Array, outputs: Array, state: SurrogatesState, logs: LogInputs | None
    ) -> Array:
        """Fit a model to each group. Returns the rows that they hold."""
        if len(state.shared_fits) != len(self.groups):
            seeks = self.problem.suits_scouting and bool(self.problem.quantities.tails)
            state.shared_fits = [SharedFitState(seeks_ripples=seeks) for _ in self.groups]
        rows = self._window(samples, self._ids, state)
        self.models = [
            fit_shared(samples[rows], outputs[rows, group], fit, len(samples), logs)
            for group, fit in zip(self.groups, state.shared_fits, strict=True)
        ]
        self._unfold_cost(outputs, rows, state, logs)
        return rows

    def _window(self, samples: Array, ids: Array, state: SurrogatesState) -> Array:
        """The rows to fit, in their order."""
        count = int(np.clip(_SAMPLES_PER_INPUT * self.inputs.size, _FEWEST_SAMPLES, _MOST_SAMPLES))
        if state.incumbent is None:
            return np.unique(farthest_first(samples, min(2 * count, _MOST_SAMPLES)))
        distances = self._distances(samples, state.incumbent)
        order = np.argsort(distances, kind="stable")
        if state.left_at is not None:
            is_near = distances <= _NEAR**2 * self.inputs.size
            is_kept = ((ids < state.left_at) | is_near)[order]
            is_kept[:FEWEST_RESULTS] = True
            order = order[is_kept]
        return np.sort(order[:count])

    def _unfold_cost(
        self, outputs: Array, rows: Array, state: SurrogatesState, logs: LogInputs | None
    ) -> None:
        """A cost that reaches zero may be the size of a deviation, with a kink there."""
        column = self._columns.get(self.problem.cost_output or "")
        for i, group in enumerate(self.groups if self.inputs.size <= _MOST_INPUTS_FOR_FOLD else []):
            is_cost = group.start == group.stop - 1 == column
            if is_cost and reaches_zero(outputs[:, column]):
                plain, centre = self.models[i], state.incumbent or [0.5] * self.problem.space.size
                place = rows, self._distances(plain.samples, centre), len(outputs)
                self.models[i] = unfold_shared(plain, *place, logs, state.shared_fold)

    def _zeros(self) -> Array:
        """The point at which each input is 0. It is 0 for one that is in logarithms already."""
        ends = np.array([self.inputs.low, self.inputs.high])
        low, high = self.inputs.rate(ends) * np.ones(ends.shape)
        return np.where(low == high, self.inputs.to_points(np.zeros(self.inputs.size)), 0.0)

    def _cost(self) -> float:
        return sum(model.cost for model in self.models)

    def _roughest(self, anyway: bool) -> FittedOutput | None:
        model = max(self.models, key=lambda each: each.nugget * each.element_errors.max() ** 2)
        if not anyway and model.nugget * model.element_errors.max() ** 2 < ROUGH**2:
            return None
        # The basis ends with the leading principal component.
        leading = np.eye(len(model.basis))[[-1] * len(model.samples)]
        gradients = model.gradient(model.predict(model.samples, with_gradient=True), leading)
        return FittedOutput(model.scores[:, -1], gradients, model.whiten)

    def with_pending(self, points: Array) -> Self:
        other = copy.copy(self)
        other.models = [model.with_pending(points) for model in self.models]
        return other

    def leave_one_out(self, output: str) -> tuple[Array, Array, Array]:
        if self._validation is None:
            parts = [(model.values, *model.leave_one_out()) for model in self.models]
            self._validation = np.concatenate(parts, axis=2)
            self._validation[1] = self._validation[1].clip(self.low.T, self.high.T)
        measured, predicted, sd = self._validation[..., self._columns[output]]
        return measured, predicted, sd

    def noise(self, output: str) -> Array | float:
        parts = []
        for model in self.models:
            points = model.samples[: len(model.values)][-len(self._moves) :]
            steps = model.predict(points).outputs - model.predict(points - self._moves).outputs
            parts.append(np.sqrt(model.noise**2 + np.square(steps).mean(1)))
        noise: Array = np.concatenate(parts)
        return noise[self._columns[output]]

    def _relative_error(self, points: Array) -> float:
        return max(
            float(
                np.sqrt(model.variance(model.predict(points))).mean() * model.element_errors.max()
            )
            for model in self.models
        )


def _groups(sizes: list[int]) -> list[slice]:
    """Ranges of elements, for outputs of these sizes. Too many outputs are taken as one array."""
    lengths = [max(size, 1) for size in sizes]
    if len(lengths) > _MOST_GROUPS:
        lengths = [sum(lengths)]
    parts = np.ones(len(lengths), dtype=int)
    while parts.sum() < _MOST_GROUPS and (lengths / (parts + 1)).max() >= _SMALLEST_GROUP:
        parts[(lengths / (parts + 1)).argmax()] += 1
    starts = np.cumsum([0, *lengths])
    return [
        slice(start + length * i // count, start + length * (i + 1) // count)
        for start, length, count in zip(starts, lengths, parts, strict=False)
        for i in range(count)
    ]

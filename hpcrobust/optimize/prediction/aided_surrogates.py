"""The local surrogates of a solver that gives gradients, or has cheap levels."""

import copy
from typing import NamedTuple, Self

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.local_surrogates import LocalSurrogates
from hpcrobust.optimize.prediction.surrogates import SurrogatesState
from hpcrobust.optimize.prediction.suspects import find_usable
from hpcrobust.optimize.problem.problem import FEWEST_RESULTS, RobustProblem
from hpcrobust.surrogate.aided.fit import AidedFitState, fit_aided
from hpcrobust.surrogate.aided.observations import AidedRuns
from hpcrobust.surrogate.aided.posterior import AidedPosterior
from hpcrobust.surrogate.failures import FailureModel
from hpcrobust.surrogate.log_inputs import LogInputs
from hpcrobust.surrogate.mesh import FittedOutput
from hpcrobust.surrogate.selection import Family
from hpcrobust.surrogate.shared.posterior import SharedPosterior
from hpcrobust.surrogate.spacing import GOLDEN, farthest_first

# A model holds the gradients of so many runs, or more or fewer to stay within these
# numbers of derivatives. Each derivative costs as much as a run.
_RUNS_WITH_GRADIENTS, _FEWEST_SLOPES, _MOST_SLOPES = 20, 200, 600
# They are spread over so many times more of the nearest, since runs that crowd all say the same.
_POOL = 2


class _LevelRuns(NamedTuple):
    """The usable runs at one level."""

    samples: Array
    outputs: Array
    ids: Array  # of their trials


class AidedSurrogates(LocalSurrogates):
    """``levels`` are the positions of those in the models, of which the last is the truth."""

    def __init__(
        self,
        problem: RobustProblem,
        component: str,
        family: Family,
        state: SurrogatesState,
        levels: list[int],
    ) -> None:
        history, inputs = problem.histories[component], problem.inputs[component]
        self._runs: dict[int, _LevelRuns] = {}
        # Where each cheap level fails. That says nothing against a design.
        self.cheap_failures: dict[int, FailureModel] = {}
        for level in levels:
            values, outputs = problem.modelled_results(component, level)
            if np.isfinite(outputs[:, 0]).sum() >= FEWEST_RESULTS:
                usable, points = find_usable(problem, component, outputs), inputs.to_points(values)
                ids = np.array(history.finished_ids(level))[usable]
                self._runs[level] = _LevelRuns(points[usable], outputs[usable], ids)
                if level != levels[-1] and not usable.all():
                    self.cheap_failures[level] = FailureModel(points, ~usable)
        self.levels = list(self._runs)
        super().__init__(problem, component, family, state)

    @property
    def aided_models(self) -> list[AidedPosterior]:
        return [model for model in self.models if isinstance(model, AidedPosterior)]

    def _fit_models(
        self, samples: Array, outputs: Array, state: SurrogatesState, logs: LogInputs | None
    ) -> Array:
        rows = [self._window(each.samples, each.ids, state) for each in self._runs.values()]
        pairs = [*zip(self._runs.values(), rows, strict=True)]
        samples, outputs, ids = (
            np.concatenate([each[part][kept] for each, kept in pairs]) for part in range(3)
        )
        levels = np.repeat(np.arange(len(rows)), [*map(len, rows)])
        nearness = self._nearness(samples, state)
        near, slopes = self._slopes(samples, ids, nearness)
        self.groups = _split_by_known(self.groups, slopes)
        if len(state.aided_fits) != len(self.groups):
            state.aided_fits = [AidedFitState() for _ in self.groups]
        counts = [len(each.ids) for each in self._runs.values()]
        self.models = []
        for group, fit in zip(self.groups, state.aided_fits, strict=True):
            known = np.zeros(samples.shape, bool)
            known[near] = np.isfinite(slopes[..., group]).all(2)
            own = slopes[..., group][known[near]]
            runs = AidedRuns(samples, outputs[:, group], levels, known, own)
            self.models.append(fit_aided(runs, nearness, fit, counts, logs))
        return rows[-1]

    def _nearness(self, samples: Array, state: SurrogatesState) -> Array:
        """Runs with less are preferred. With no incumbent, those are spread evenly."""
        if state.incumbent is None:
            return np.asarray(np.arange(len(samples)) * GOLDEN % 1)
        return self._distances(samples, state.incumbent)

    def _slopes(self, samples: Array, ids: Array, nearness: Array) -> tuple[Array, Array]:
        """The rows whose gradients are used, and those by the points: (rows, inputs, elements)."""
        history, inputs = self.problem.histories[self.component], self.inputs
        columns = history.columns_of(self.problem.system.modelled[self.component])
        count = np.clip(_RUNS_WITH_GRADIENTS * inputs.count, _FEWEST_SLOPES, _MOST_SLOPES)
        order = [i for i in np.argsort(nearness, kind="stable") if history.has_gradients(ids[i])]
        wanted = count // inputs.count
        pool = np.array(order[: _POOL * wanted], int)
        near = np.sort(pool[farthest_first(samples[pool], wanted)])
        slopes = np.empty((len(near), inputs.size, len(columns)))
        for place, row in enumerate(near):
            slopes[place] = history.gradients(ids[row])[:, columns]
        rates = inputs.rate(inputs.to_values(samples[near])) * (inputs.high > inputs.low)
        return near, slopes / np.where(rates > 0, rates, np.nan)[..., None]

    def _roughest(self, anyway: bool) -> FittedOutput | None:
        """No mesh is looked for. The nugget smooths its steps."""
        return None

    def with_pending_runs(self) -> Self:
        history = self.problem.histories[self.component]
        pending = [self.inputs.to_points(history.pending(level)) for level in self.levels]
        levels = np.repeat(np.arange(len(pending)), [*map(len, pending)])
        points = np.concatenate(pending)
        return self._with([model.with_pending(points, levels) for model in self.aided_models])

    def at_level(self, level: int) -> Self:
        """The same surrogates, predicting one of ``levels``."""
        return self._with([model.at_level(self.levels.index(level)) for model in self.aided_models])

    def without_cheap_runs(self) -> Self:
        return self._with([model.without_cheap_runs() for model in self.aided_models])

    def _with(self, models: list[SharedPosterior]) -> Self:
        other = copy.copy(self)
        other.models, other._validation = models, None
        return other


def _split_by_known(groups: list[slice], slopes: Array) -> list[slice]:
    """Outputs share a model only if the solver differentiates them by the same inputs."""
    known = np.asarray(np.isfinite(slopes).any(0))
    changes = 1 + np.flatnonzero((known[:, 1:] != known[:, :-1]).any(0))
    ends = sorted({0, *changes.tolist(), *(int(group.stop) for group in groups)})
    return [*map(slice, ends[:-1], ends[1:])]

"""For a small study: a model of its own for each output, over the whole space."""

import copy
from collections.abc import Callable
from typing import Self

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.surrogates import ROUGH, Surrogates, SurrogatesState
from hpcrobust.surrogate.folds import FoldState, unfold
from hpcrobust.surrogate.mesh import FittedOutput
from hpcrobust.surrogate.selection import Family, FitState, Model, fit_model

# A prediction's error costs the square of the samples, and a fit their cube.
MOST_SAMPLES = 1200


class GlobalSurrogates(Surrogates):
    def _fit(self, samples: Array, outputs: Array, family: Family, state: SurrogatesState) -> Array:
        runs, rules = len(samples), self.inputs.component.simulator.outputs
        rows = (
            self._most_useful(samples, state.incumbent) if runs > MOST_SAMPLES else np.arange(runs)
        )
        samples, outputs = samples[rows], outputs[rows]
        self.models: dict[str, Model] = {}
        for name, values in zip(
            self.problem.system.modelled[self.component], outputs.T, strict=True
        ):
            fit = state.fits.setdefault(name, FitState())
            model = fit_model(samples, values, family, fit, runs)
            model = unfold(model, values, family, fit, state.folds.setdefault(name, FoldState()))
            self.models[name] = model.bounded(rules[name].bounds)
        return rows

    def _cost(self) -> float:
        return sum(model.cost for model in self.models.values())

    def _roughest(self, anyway: bool) -> FittedOutput | None:
        posterior = max((m.posterior for m in self.models.values()), key=lambda p: p.noise_variance)
        if anyway or posterior.noise_variance > ROUGH**2 or posterior.hyper.kernel != "gaussian":
            gradients = posterior.mean_and_gradient(posterior.samples)[1]
            return FittedOutput(posterior.latent, gradients, posterior.whiten)
        return None

    def with_pending(self, points: Array) -> Self:
        return self._changed(lambda model: model.with_pending(points))

    def with_rough_kernel(self) -> Self:
        return self._changed(Model.with_rough_kernel)

    def leave_one_out(self, output: str) -> tuple[Array, Array, Array]:
        model = self.models[output]
        latent, (misses, sd) = model.posterior.latent, model.posterior.leave_one_out()
        predicted = model.to_output(latent - misses)
        return model.unbounded(latent), predicted, sd * model.warp.slope(predicted)

    def noise(self, output: str) -> float:
        model, samples = self.models[output], len(self.models[output].posterior.latent)
        latent, gradients = model.posterior.mean_and_gradient(
            model.posterior.samples[samples - len(self._moves) : samples]
        )
        steps = model.warp.slope(model.to_output(latent)) * np.vecdot(gradients, self._moves)
        return float(np.sqrt(model.noise**2 + np.square(steps).mean()))

    def _relative_error(self, points: Array) -> float:
        return max(float(model.posterior.sd(points).mean()) for model in self.models.values())

    def _changed(self, change: Callable[[Model], Model]) -> Self:
        other = copy.copy(self)
        other.models = {name: change(model) for name, model in self.models.items()}
        return other

    def _most_useful(self, samples: Array, incumbent: list[float] | None) -> Array:
        """Rows to keep: the latest, those nearest the incumbent, and an even share of the rest."""
        keep = np.zeros(len(samples), dtype=bool)
        keep[-MOST_SAMPLES // 4 :] = True
        if incumbent is not None:
            nearest = np.argsort(self._distances(samples, incumbent), kind="stable")
            keep[nearest[: MOST_SAMPLES // 3]] = True
        rest = np.flatnonzero(~keep)
        keep[rest[np.linspace(0, len(rest) - 1, MOST_SAMPLES - keep.sum()).astype(int)]] = True
        return np.flatnonzero(keep)

"""Choose the kernel and warp by evidence, a little at a time as runs arrive."""

import math
from dataclasses import dataclass, replace
from itertools import product
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.surrogate.kernels import KERNELS
from hpcrobust.surrogate.likelihood import (
    SMALLEST_NUGGET,
    Hyperparameters,
    Likelihood,
    Noise,
    first_guess,
)
from hpcrobust.surrogate.posterior import Posterior
from hpcrobust.surrogate.sparsity import log_choices, select_terms
from hpcrobust.surrogate.warps import WARPS, Warp

_MOST_SAMPLES_FITTED = 400
_GROWTH_BEFORE_REFIT = 1.04
# Evidence, in nats, that each must add before it replaces the simplest model.
_WARP_HANDICAP = 8.0
_SPARSE_HANDICAP = 5.0
_ROUGH_HANDICAP = 1.5


@dataclass(frozen=True)
class Family:
    """The models among which to choose. ``noise`` is in the output's units."""

    noise: Noise = 0.0
    kernels: tuple[str, ...] = tuple(KERNELS)
    warps: tuple[str, ...] = tuple(WARPS)
    trend: bool = True


@dataclass(frozen=True)
class Model:
    """One output's surrogate."""

    posterior: Posterior
    warp: Warp

    @property
    def noise(self) -> float:
        """A noisy output's standard deviation, in its own units."""
        return self.warp.spread * math.sqrt(self.posterior.noise_variance)

    def with_pending(self, points: Array) -> "Model":
        return replace(self, posterior=self.posterior.with_pending(points))

    def doubted(self) -> "Model":
        return replace(self, posterior=self.posterior.doubted())


class _Choice(NamedTuple):
    kernel: str
    warp: str
    terms: list[int] | None  # of the trend; None for all
    vector: list[float] | None  # of hyperparameters; None before a fit


def fit_model(
    samples: Array, values: Array, family: Family, memory: dict[str, Any], runs: int | None = None
) -> Model:
    """Fit one output. ``memory`` is plain data that carries warm starts to the next fit.

    ``runs`` counts all results so far, where ``samples`` holds only some of them.
    """
    runs = runs or len(values)
    # Noise that is even in the output would not be even in a warp of it.
    names = family.warps if family.noise == 0 else ("plain",)
    warps = [name for name in names if WARPS[name].suits(values)]
    if "choice" in memory and _Choice(*memory["choice"]).warp not in warps:
        del memory["choice"], memory["runs"]
    if runs >= _GROWTH_BEFORE_REFIT * memory.get("runs", 0) and np.ptp(values) > 0:
        _refit(samples, values, family, warps, memory, runs)
    choice = _Choice(*memory.get("choice", _simplest(family)))
    warp = WARPS[choice.warp](values)
    noise = _latent_noise(family.noise, warp)
    vector = np.array(choice.vector) if choice.vector else _fresh(samples, noise, 0)
    hyper = Hyperparameters.from_vector(choice.kernel, vector, choice.terms)
    return Model(Posterior(samples, warp.to_latent(values), hyper, noise), warp)


def _simplest(family: Family) -> _Choice:
    return _Choice(family.kernels[0], "plain", None if family.trend else [], None)


def _refit(
    samples: Array,
    values: Array,
    family: Family,
    warps: list[str],
    memory: dict[str, Any],
    runs: int,
) -> None:
    """Improve the present model, and let a few rivals challenge it."""
    turn = memory["turn"] = memory.get("turn", -1) + 1
    starts = memory.setdefault("starts", {})
    rows = np.linspace(0, len(values) - 1, min(len(values), _MOST_SAMPLES_FITTED)).astype(int)
    dimension, simplest = samples.shape[1], _simplest(family)

    # A kink, once found among many runs, does not go away.
    was_rough = len(values) >= 20 and memory.get("choice", simplest)[0] != "gaussian"
    handicap = -_ROUGH_HANDICAP if was_rough else _ROUGH_HANDICAP

    def attempt(choice: _Choice) -> tuple[float, _Choice]:
        warp = WARPS[choice.warp](values)
        noise, latent = _latent_noise(family.noise, warp), warp.to_latent(values[rows])
        likelihood = Likelihood(samples[rows], latent, choice.kernel, noise, choice.terms)
        start = np.array(choice.vector) if choice.vector else _fresh(samples, noise, turn)
        cost, vector = likelihood.minimize(start, (10 + dimension) * (1 if choice.vector else 2))
        cost += float(np.log(warp.slope(values[rows])).sum())
        cost += _WARP_HANDICAP * (choice.warp != "plain")
        cost += handicap * (choice.kernel != "gaussian")
        if choice.terms:
            cost += _SPARSE_HANDICAP + log_choices(choice.terms, dimension)
        else:
            starts[f"{choice.kernel} {choice.warp}"] = vector.tolist()
        return cost, choice._replace(vector=vector.tolist())

    if runs > 1.5 * memory.get("runs", 0):
        pairs = product(family.kernels, warps)
        choices = [simplest._replace(kernel=kernel, warp=warp) for kernel, warp in pairs]
    else:
        present = _Choice(*memory["choice"])
        rivals = _rivals(present, family, warps, starts)
        count = 1 if len(values) < 50 else 2
        choices = [present, *(rivals[(count * turn + i) % len(rivals)] for i in range(count))]
    results = [attempt(choice) for choice in choices]
    if family.trend and dimension > 2 and len(values) > 2 * dimension + 4:
        best = min(results, key=itemgetter(0))[1]
        terms = select_terms(samples[rows], WARPS["plain"](values).to_latent(values[rows]))
        if terms and terms != best.terms:
            vector = (
                first_guess(dimension, SMALLEST_NUGGET, 1e-5).tolist()
                if family.noise == 0
                else best.vector
            )
            results.append(attempt(simplest._replace(terms=terms, vector=vector)))
    memory.update(runs=runs, choice=list(min(results, key=itemgetter(0))[1]))


def _rivals(
    present: _Choice, family: Family, warps: list[str], starts: dict[str, list[float]]
) -> list[_Choice]:
    """Models that differ in one respect, each resumed from where its last fit ended."""
    simplest = _simplest(family)
    others = [(kernel, present.warp) for kernel in family.kernels if kernel != present.kernel]
    others += [(present.kernel, warp) for warp in warps if warp != present.warp]
    if present.warp != "plain":
        others.insert(1, (simplest.kernel, "plain"))
    rivals = [
        _Choice(kernel, warp, simplest.terms, starts.get(f"{kernel} {warp}", present.vector))
        for kernel, warp in others
    ]
    # Fresh starts of the smoothest model leave local optima that warm starts cannot.
    rivals.insert(len(rivals) // 2, simplest._replace(warp=present.warp))
    return [*rivals, simplest]


def _fresh(samples: Array, noise: Noise, turn: int) -> Array:
    """A starting vector. Successive turns try other length scales and nuggets."""
    if noise == "fit":
        nugget = (1e-3, 1e-6, 3e-2)[turn % 3]
    else:
        nugget = min(max(noise**2, (SMALLEST_NUGGET, SMALLEST_NUGGET, 1e-7)[turn % 3]), 1.0)
    vector = first_guess(samples.shape[1], nugget)
    vector[: samples.shape[1]] -= 2 * ((0.3 + turn * (math.sqrt(5) - 1) / 2) % 1) - 0.6
    return vector


def _latent_noise(noise: Noise, warp: Warp) -> Noise:
    if noise == "fit":
        return noise
    # Noise this faint is lost in the smallest nugget.
    return noise / warp.spread if noise > 1e-5 * warp.spread else 0.0

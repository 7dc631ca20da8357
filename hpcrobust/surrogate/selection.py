"""Choose the kernel and warp by evidence, a little at a time as runs arrive."""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from hpcrobust._tune import T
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
from hpcrobust.surrogate.warps import WARPS, Warp

_MOST_SAMPLES_FITTED = 400
_GROWTH_BEFORE_REFIT = 1.04
# Evidence, in nats, that a warp must add before it replaces the plain output.
_WARP_HANDICAP = T("wh", 4.0)
_ROUGH_HANDICAP = T("kh", 1.5)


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

    def with_pending(self, points: Array) -> "Model":
        return replace(self, posterior=self.posterior.with_pending(points))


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
    if memory.get("warp") not in warps or memory["kernel"] not in family.kernels:
        memory.pop("runs", None)
    if runs >= _GROWTH_BEFORE_REFIT * memory.get("runs", 0) and np.ptp(values) > 0:
        _refit(samples, values, family, warps, memory, runs)
    if "runs" not in memory:
        memory.update(kernel=family.kernels[0], warp="plain")
    warp = WARPS[memory["warp"]](values)
    noise = _latent_noise(family.noise, warp)
    vector = np.array(memory["vector"]) if "runs" in memory else _fresh(samples, noise, 0)
    hyper = Hyperparameters.from_vector(memory["kernel"], vector, family.trend)
    return Model(Posterior(samples, warp.to_latent(values), hyper, noise), warp)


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
    effort = 10 + samples.shape[1]

    def attempt(kernel: str, name: str, start: Any, effort: int) -> tuple[float, str, str, Any]:
        warp = WARPS[name](values)
        noise = _latent_noise(family.noise, warp)
        likelihood = Likelihood(
            samples[rows], warp.to_latent(values[rows]), kernel, noise, family.trend
        )
        start = _fresh(samples, noise, turn) if start is None else np.array(start)
        cost, vector = likelihood.minimize(start, effort)
        cost += float(np.log(warp.slope(values[rows])).sum()) + _WARP_HANDICAP * (name != "plain")
        cost += _ROUGH_HANDICAP * (kernel != "gaussian")
        starts[kernel] = vector.tolist()
        return cost, kernel, name, starts[kernel]

    if runs > 1.5 * memory.get("runs", 0):
        results = [attempt(*pair, None, 2 * effort) for pair in product(family.kernels, warps)]
    else:
        kernel, warp, vector = memory["kernel"], memory["warp"], memory["vector"]
        rivals = [(other, warp, starts.get(other)) for other in family.kernels if other != kernel]
        rivals += [(kernel, other, vector) for other in warps if other != warp]
        # Fresh starts of the smoothest model leave local optima that warm starts cannot.
        rivals.insert(1, (family.kernels[0], warp, None))
        rivals.append((family.kernels[0], "plain", None))
        count = 1 if len(values) < 50 else 2
        results = [attempt(kernel, warp, vector, effort)]
        for rival in (rivals[(count * turn + i) % len(rivals)] for i in range(count)):
            results.append(attempt(*rival, effort * (2 if rival[2] is None else 1)))
    _, kernel, warp, vector = min(results)
    memory.update(runs=runs, kernel=kernel, warp=warp, vector=vector)
    starts[kernel] = vector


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

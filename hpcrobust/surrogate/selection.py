"""Choose the kernel and warp by evidence, a little at a time as runs arrive.

A model's cost is its negative log posterior (likelihood.py), plus the log Jacobian of its warp,
plus a handicap. Each refit improves the present model and one or two alternatives, and keeps the
cheapest. The schedule is ours: fitting every alternative each time would cost ten times as much.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import product
from operator import itemgetter
from typing import NamedTuple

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
from hpcrobust.surrogate.spacing import GOLDEN
from hpcrobust.surrogate.sparsity import log_choices, select_terms
from hpcrobust.surrogate.warps import WARPS, Warp

_MOST_SAMPLES_FITTED = 400
_GROWTH_BEFORE_REFIT = 1.04
# A fit that claims only this share of its runs is due again, and still starts warm.
DUE_AGAIN = 0.9
# Evidence, in nats, that each must add before it replaces the simplest model.
_WARP_HANDICAP = 8.0
_SPARSE_HANDICAP = 5.0
_ROUGH_HANDICAP = 1.5
# After the runs have grown by this factor at once, as by an import, every model is tried afresh.
_GROWTH_BEFORE_RESTART = 1.5
_SAMPLES_FOR_TWO_ALTERNATIVES = 50
_SURPRISES_KEPT = 12
# Likelihood evaluations for a warm start, beside one for each input. A cold start gets twice that.
_EVALUATIONS = 10
# A sparse trend starts from this share for the kernel, as if it explained nearly all.
_SPARSE_KERNEL_SHARE = 1e-5
# Cold starts take these nuggets in turn, for a fitted noise and for an exact solver.
_NOISY_NUGGETS = (1e-3, 1e-6, 3e-2)
# Every so many refits, an exact solver is tried for jitter: with these nuggets in turn, and with
# log lengths longer by this much.
_JITTER_EVERY, _JITTER_NUGGETS, _JITTER_LENGTHENING = 3, (1e-4, 1e-6), 0.4
_EXACT_NUGGETS = (SMALLEST_NUGGET, SMALLEST_NUGGET, 1e-7)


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
    bounds: tuple[float, float] | None = None
    surprises: tuple[float, ...] = ()  # as in FitState
    is_folded: bool = False  # whether the output is the size of what the warp gives (folds.py)

    def to_output(self, latent: Array) -> Array:
        output = self.unbounded(latent)
        return output.clip(*self.bounds) if self.bounds else output

    def unbounded(self, latent: Array) -> Array:
        output = self.warp.to_output(latent)
        return np.abs(output) if self.is_folded else output

    def direction(self, latent: Array) -> Array | float:
        """1 where the output rises with the latent value, and -1 where it falls."""
        return np.copysign(1.0, self.warp.to_output(latent)) if self.is_folded else 1.0

    def bounded(self, bounds: tuple[float, float] | None) -> "Model":
        return replace(self, bounds=bounds)

    @property
    def noise(self) -> float:
        """A noisy output's standard deviation, in its own units."""
        return self.warp.spread * math.sqrt(self.posterior.noise_variance)

    @property
    def cost(self) -> float:
        """The negative log likelihood of the samples, in the output's units."""
        slopes = self.warp.slope(self.warp.to_output(self.posterior.latent))
        return self.posterior.cost + float(np.log(slopes).sum())

    def with_pending(self, points: Array) -> "Model":
        return replace(self, posterior=self.posterior.with_pending(points))

    def with_rough_kernel(self) -> "Model":
        return replace(self, posterior=self.posterior.with_rough_kernel())


class ModelChoice(NamedTuple):
    kernel: str
    warp: str
    terms: list[int] | None  # of the trend; None for all
    vector: list[float] | None  # of hyperparameters; None before a fit


@dataclass
class FitState:
    """The warm starts that one fit of an output leaves for the next."""

    choice: ModelChoice | None = None
    runs: int = 0  # how many results there were at the last refit
    refits: int = 0
    cost: float = 0.0  # of the choice, at the last refit
    starts: dict[str, list[float]] = field(default_factory=dict)  # by kernel and warp
    seen: int = 0  # how many results there were at the last fit
    # By how many standard errors the latest results missed the predictions made before them.
    surprises: list[float] = field(default_factory=list)


def fit_model(
    samples: Array, values: Array, family: Family, state: FitState, runs: int | None = None
) -> Model:
    """Fit one output, and bring ``state`` up to date.

    ``runs`` counts all results so far, where ``samples`` holds only some of them.
    """
    runs = runs or len(values)
    # Noise that is even in the output would not be even in a warp of it.
    names = family.warps if family.noise == 0 else ("plain",)
    warps = [name for name in names if WARPS[name].suits(values)]
    if state.choice and state.choice.warp not in warps:
        state.choice, state.runs = None, 0
    model, new = None, min(runs - state.seen, _SURPRISES_KEPT)
    if state.choice and 0 < new <= len(values) // 2:
        # The present hyperparameters have not seen the new results, so these are true forecasts.
        model = _build(samples, values, family, state.choice)
        surprises = model.posterior.latest_surprises(new).round(2).tolist()
        state.surprises = [*state.surprises, *surprises][-_SURPRISES_KEPT:]
    state.seen = runs
    if runs >= _GROWTH_BEFORE_REFIT * state.runs and np.ptp(values) > 0:
        _refit(samples, values, family, warps, state, runs)
        model = None
    model = model or _build(samples, values, family, state.choice or _simplest(family))
    return replace(model, surprises=tuple(state.surprises))


def _build(samples: Array, values: Array, family: Family, choice: ModelChoice) -> Model:
    warp = WARPS[choice.warp](values)
    noise = _latent_noise(family.noise, warp)
    vector = np.array(choice.vector) if choice.vector else _fresh(samples, noise, 0)
    hyper = Hyperparameters.from_vector(choice.kernel, vector, choice.terms)
    return Model(Posterior(samples, warp.to_latent(values), hyper, noise), warp)


def _simplest(family: Family) -> ModelChoice:
    return ModelChoice(family.kernels[0], "plain", None if family.trend else [], None)


def _refit(
    samples: Array,
    values: Array,
    family: Family,
    warps: list[str],
    state: FitState,
    runs: int,
) -> None:
    """Improve the present model, and compare it with a few alternatives."""
    turn, starts = state.refits, state.starts
    rows = np.linspace(0, len(values) - 1, min(len(values), _MOST_SAMPLES_FITTED)).astype(int)
    dimension, simplest = samples.shape[1], _simplest(family)

    def attempt(choice: ModelChoice) -> tuple[float, ModelChoice]:
        warp = WARPS[choice.warp](values)
        noise, latent = _latent_noise(family.noise, warp), warp.to_latent(values[rows])
        likelihood = Likelihood(samples[rows], latent, choice.kernel, noise, choice.terms)
        start = np.array(choice.vector) if choice.vector else _fresh(samples, noise, turn)
        evaluations = (_EVALUATIONS + dimension) * (1 if choice.vector else 2)
        cost, vector = likelihood.minimize(start, evaluations)
        cost += float(np.log(warp.slope(values[rows])).sum())
        cost += _WARP_HANDICAP * (choice.warp != "plain")
        cost += _ROUGH_HANDICAP * (choice.kernel != "gaussian")
        if choice.terms:
            cost += _SPARSE_HANDICAP + log_choices(choice.terms, dimension)
        else:
            starts[f"{choice.kernel} {choice.warp}"] = vector.tolist()
        return cost, choice._replace(vector=vector.tolist())

    if state.choice is None or runs > _GROWTH_BEFORE_RESTART * state.runs:
        pairs = product(family.kernels, warps)
        choices = [simplest._replace(kernel=kernel, warp=warp) for kernel, warp in pairs]
    else:
        present = state.choice
        alternatives = _alternatives(present, family, warps, starts)
        count = 1 if len(values) < _SAMPLES_FOR_TWO_ALTERNATIVES else 2
        choices = [
            present,
            *(alternatives[(count * turn + i) % len(alternatives)] for i in range(count)),
        ]
    if family.noise == 0 and state.choice and turn % _JITTER_EVERY == 0:
        choices.append(_with_jitter(state.choice._replace(kernel=simplest.kernel), dimension, turn))
    results = [attempt(choice) for choice in choices]
    if family.trend and dimension > 2 and len(values) > 2 * dimension + 4:
        best = min(results, key=itemgetter(0))[1]
        terms = select_terms(samples[rows], WARPS["plain"](values).to_latent(values[rows]))
        if terms and terms != best.terms:
            vector = (
                first_guess(dimension, SMALLEST_NUGGET, _SPARSE_KERNEL_SHARE).tolist()
                if family.noise == 0
                else best.vector
            )
            results.append(attempt(simplest._replace(terms=terms, vector=vector)))
    cost, state.choice = min(results, key=itemgetter(0))
    state.cost, state.runs, state.refits = min(cost, 1e300), runs, turn + 1


def _alternatives(
    present: ModelChoice, family: Family, warps: list[str], starts: dict[str, list[float]]
) -> list[ModelChoice]:
    """Models that differ in one respect, each resumed from where its last fit ended."""
    simplest = _simplest(family)
    others = [(kernel, present.warp) for kernel in family.kernels if kernel != present.kernel]
    others += [(present.kernel, warp) for warp in warps if warp != present.warp]
    if present.warp != "plain":
        others.insert(1, (simplest.kernel, "plain"))
    alternatives = [
        ModelChoice(kernel, warp, simplest.terms, starts.get(f"{kernel} {warp}", present.vector))
        for kernel, warp in others
    ]
    # Fresh starts of the smoothest model leave local optima that warm starts cannot.
    alternatives.insert(len(alternatives) // 2, simplest._replace(warp=present.warp))
    return [*alternatives, simplest]


def _with_jitter(present: ModelChoice, dimension: int, turn: int) -> ModelChoice:
    """A smoother model with a large nugget, for a mesh's steps and jitter. No fit gets there from
    a tiny nugget, since the likelihood is flat between the two."""
    vector = np.array(present.vector)
    vector[:dimension] += _JITTER_LENGTHENING
    vector[-1] = math.log(_JITTER_NUGGETS[turn // _JITTER_EVERY % len(_JITTER_NUGGETS)])
    return present._replace(vector=vector.tolist())


def _fresh(samples: Array, noise: Noise, turn: int) -> Array:
    """A starting vector. Successive turns try other length scales and nuggets."""
    if noise == "fit":
        nugget = _NOISY_NUGGETS[turn % 3]
    else:
        nugget = min(max(noise**2, _EXACT_NUGGETS[turn % 3]), 1.0)
    vector = first_guess(samples.shape[1], nugget)
    # Steps of the golden ratio spread the starts evenly over a factor of e² in the lengths.
    vector[: samples.shape[1]] -= 2 * ((0.3 + turn * GOLDEN) % 1) - 0.6
    return vector


def _latent_noise(noise: Noise, warp: Warp) -> Noise:
    if noise == "fit":
        return noise
    # Noise this faint is lost in the smallest nugget.
    return noise / warp.spread if noise > 1e-5 * warp.spread else 0.0

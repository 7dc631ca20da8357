"""Unfold an output that is the size of a deviation, y = |g|, by modelling g. The test is ours.

Such an output has a kink along g = 0, which is just where its best designs lie. The evidence for
y is the sum over all signs of that for s·y, so the likeliest signs give a lower bound on it. The
unfolded model is used while that bound beats the plain model's evidence by a margin.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.surrogate.likelihood import Hyperparameters, first_guess
from hpcrobust.surrogate.posterior import Posterior
from hpcrobust.surrogate.selection import DUE_AGAIN, Family, FitState, Model, fit_model
from hpcrobust.surrogate.signs import likeliest_signs

# A fold is looked for among so many runs for each input, and up to so many in all.
_FEWEST_PER_INPUT, _MOST_RUNS = 5, 300
# Only in an output of which a tenth lies below this share of the largest, and that fits roughly.
_NEAR_ZERO, _ROUGH_NUGGET = 0.2, 1e-7
# In nats. Free signs also fit a little of any noise.
_MARGIN = 10.0
# With fewer than this share of the runs on one side of it, there is no fold to speak of.
_SMALLER_SIDE = 0.15
# The signs are sought with at least this nugget, since a wrong one looks like noise.
_FIRST_NUGGET, LEAST_NUGGET = 1e-3, 1e-5
_TURNS = 2


@dataclass
class FoldState:
    signs: list[int] = field(default_factory=list)
    fit: FitState = field(default_factory=FitState)  # of the unfolded output
    is_chosen: bool = False
    plain_refits: int = 0  # the two models are refitted together, so that their costs compare


def unfold(plain: Model, values: Array, family: Family, fit: FitState, state: FoldState) -> Model:
    """The better of the ``plain`` model, which ``fit`` belongs to, and an unfolded one."""
    samples, count = plain.posterior.samples, len(values)
    if not _suits(samples, values, family) or count < len(state.signs):
        state.signs, state.fit, state.is_chosen = [], FitState(), False
        return plain
    is_due = fit.runs == count and (state.is_chosen or _is_rough(plain.posterior))
    if not (is_due or state.is_chosen):
        return plain
    smooth = replace(family, kernels=("gaussian",), warps=("plain",))
    if is_due and fit.refits != state.plain_refits:
        state.plain_refits = fit.refits
        # Signs and hyperparameters depend on each other, so they take turns.
        for _ in range(_TURNS):
            state.signs = _find_signs(samples, values, state)
            state.fit.runs = int(state.fit.runs and DUE_AGAIN * count)
            fit_model(samples, np.array(state.signs) * values, smooth, state.fit)
    elif count > len(state.signs):
        state.signs = _find_signs(samples, values, state)
    signs = np.array(state.signs)
    model = fit_model(samples, signs * values, smooth, state.fit)
    if is_due:
        state.is_chosen = bool(has_two_sides(signs) and state.fit.cost < fit.cost - _MARGIN)
    return replace(model, is_folded=True) if state.is_chosen else plain


def has_two_sides(signs: Array) -> bool:
    return bool(min(np.mean(signs > 0), np.mean(signs < 0)) >= _SMALLER_SIDE)


def _suits(samples: Array, values: Array, family: Family) -> bool:
    return bool(
        len(family.warps) > 1
        and _FEWEST_PER_INPUT * samples.shape[1] <= len(values) <= _MOST_RUNS
        and values.min() >= 0
        and np.quantile(values, 0.1) < _NEAR_ZERO * values.max()
    )


def _is_rough(posterior: Posterior) -> bool:
    return posterior.hyper.kernel != "gaussian" or posterior.nugget > _ROUGH_NUGGET


def _find_signs(samples: Array, values: Array, state: FoldState) -> list[int]:
    choice = state.fit.choice
    vector = np.array(choice.vector) if choice else first_guess(samples.shape[1], _FIRST_NUGGET)
    posterior = Posterior(samples, values, Hyperparameters.from_vector("gaussian", vector, None))
    present = np.pad(state.signs, (0, len(values) - len(state.signs)), constant_values=1)
    prior, nugget = posterior.prior(samples, samples), max(posterior.nugget, LEAST_NUGGET)
    rng = np.random.default_rng([len(values), state.fit.refits])
    signs: list[int] = likeliest_signs(prior, nugget, values, present, rng).astype(int).tolist()
    return signs

"""The fold of ../folds.py, for the one output of a shared model.

Near one design the deviation g is nearly linear, so far fewer runs give its signs away than over
the whole space.
"""

from dataclasses import dataclass, field

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.surrogate.folds import LEAST_NUGGET, has_two_sides
from hpcrobust.surrogate.log_inputs import LogInputs
from hpcrobust.surrogate.shared.fit import SharedFitState, fit_shared
from hpcrobust.surrogate.shared.posterior import Prediction, SharedHyperparameters, SharedPosterior
from hpcrobust.surrogate.signs import likeliest_signs, signs_outwards

# In nats. A larger margin folds fewer smooth outputs, and finds a true fold later.
_MARGIN = 3.0
# Among runs on both sides of a fold, one soon falls below this share of their median.
_NEARLY_ZERO = 0.1


@dataclass
class SharedFoldState:
    signs: list[int] = field(default_factory=list)  # of every run; 0 until it is first fitted
    fit: SharedFitState = field(default_factory=SharedFitState)  # of the unfolded output


class FoldedPosterior(SharedPosterior):
    """It is fitted to the signed values, and predicts their size."""

    def __init__(self, samples: Array, signed: Array, hyper: SharedHyperparameters) -> None:
        super().__init__(samples, signed, hyper)
        self.values, self._signed = np.abs(signed), signed

    def predict(self, points: Array, with_gradient: bool = False) -> Prediction:
        at = super().predict(points, with_gradient)
        sides = np.copysign(1.0, at.outputs)
        return at._replace(outputs=sides * at.outputs, slopes=sides * at.slopes)

    def leave_one_out(self) -> tuple[Array, Array]:
        predicted, errors = super().leave_one_out()
        return np.abs(predicted - self.values + self._signed), errors


def reaches_zero(values: Array, nearly: float = _NEARLY_ZERO) -> bool:
    """Whether these could be the sizes of a deviation that changes sign among them."""
    return bool(0 <= values.min() < nearly * np.median(values))


def unfold_shared(
    plain: SharedPosterior,
    rows: Array,
    distances: Array,
    runs: int,
    logs: LogInputs | None,
    state: SharedFoldState,
) -> SharedPosterior:
    """The better of the ``plain`` model and an unfolded one. It holds ``rows`` of ``runs``, which
    lie at ``distances`` from the incumbent."""
    samples, sizes = plain.samples, plain.values[:, 0]
    known = np.pad(state.signs[:runs], (0, max(runs - len(state.signs), 0))).astype(int)
    signs = np.where(known[rows] < 0, -1.0, 1.0)

    def fit(signs: Array, own: SharedFitState) -> SharedPosterior:
        return fit_shared(samples, (signs * sizes)[:, None], own, runs, logs, may_log=False)

    def improved(signs: Array, own: SharedFitState) -> Array:
        model = SharedPosterior(samples, plain.values, own.hyperparameters(logs))
        nugget, rng = max(model.nugget, LEAST_NUGGET), np.random.default_rng(runs)
        return likeliest_signs(model.covariance(), nugget, sizes, signs, rng)

    # Signs and hyperparameters depend on each other, so they take turns.
    if not state.fit.vector:
        fit(signs, state.fit)
        state.fit.runs = 0
    if not known[rows].all():
        signs = improved(signs, state.fit)
    refits, hyper = state.fit.refits, fit(signs, state.fit).hyper
    if state.fit.refits != refits:
        signs = improved(signs, state.fit)
        # Wrong signs give short length scales, which then keep them. So a fresh start competes.
        order, fresh, own = np.argsort(distances, kind="stable"), signs.copy(), SharedFitState()
        fresh[order] = signs_outwards(samples[order], sizes[order], np.random.default_rng(runs))
        fit(fresh, own)
        rival = fit(fresh := improved(fresh, own), own)
        if rival.cost < fit(signs, state.fit).cost:
            signs, hyper, state.fit = fresh, rival.hyper, own
    known[rows] = signs
    state.signs = known.tolist()
    folded = FoldedPosterior(samples, (signs * sizes)[:, None], hyper)
    return folded if has_two_sides(signs) and folded.cost < plain.cost - _MARGIN else plain

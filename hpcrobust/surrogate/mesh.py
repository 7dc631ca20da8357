"""Recognise a solver that rounds some of its inputs to a mesh. The test is ours.

Such a solver's output is a staircase, but each step lies on the smooth function: the run at x is
an exact run at the middle m(x) of its cell. To first order the output then holds a sawtooth,

    s = sum over inputs i of   g_i(x) (m_i(x) - x_i),

with g the model's gradient. A mesh is accepted if taking its sawtooth away raises the likelihood
by more than the search for it could by chance. The gain is n log(yᵀK⁻¹y / (y - s)ᵀK⁻¹(y - s)) / 2.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array

# People type pitches of two digits, and the cells start at zero or are centred there.
_DIGITS, _PHASES = np.arange(10, 100), (0.0, 0.5)
_FEWEST_CELLS, _MOST_CELLS = 8, 1000
_LARGEST_STEP = 2.0  # in leave-one-out misses
# In nats. The first is the logarithm of the number of meshes tried, and some more.
_LEAST_GAIN, _GAIN_PER_INPUT, _GAIN_TO_EXTEND = 7.0, 1.0, 3.0
# Misses are not normal, so chance gains grow with the runs. A true mesh gains far more than this.
_GAIN_PER_RUN = 0.1


class Mesh(NamedTuple):
    pitch: float
    phase: float  # 0 if the solver rounds to the nearest multiple, 0.5 if up or down
    inputs: list[int]

    def snap(self, values: Array) -> Array:
        """Input values (n, d), moved to the middle of their cells."""
        snapped = values.copy()
        snapped[:, self.inputs] = _middles(values[:, self.inputs], self.pitch, self.phase)
        return snapped


class FittedOutput(NamedTuple):
    """What the test needs of a fitted output."""

    latent: Array  # (n,)
    gradients: Array  # (n, d), by the points
    whiten: Callable[[Array], Array]  # multiplies each row by the inverse Cholesky factor


def find_mesh(values: Array, rates: Array, fit: FittedOutput, present: Mesh | None) -> Mesh | None:
    """The mesh that explains the runs at input ``values`` best, if any does.

    ``fit`` was made on the ``present`` mesh. ``rates`` are the points' derivatives by the values.
    """
    count, gradients = len(values), fit.gradients * rates
    if present:
        return _review(values, gradients, fit, present)
    spans = np.ptp(values, axis=0)
    exponents = np.floor(np.log10(spans[spans > 0]))
    decades = np.unique(exponents[:, None] - np.arange(1, 5))
    pitches = np.tile(np.outer(10.0**decades, _DIGITS).ravel(), len(_PHASES))[:, None]
    phases = np.repeat(_PHASES, len(pitches) // len(_PHASES))[:, None]
    whitened = fit.whiten(fit.latent[None])
    inverse = fit.whiten(np.eye(count))
    typical_miss = np.median(np.abs(inverse @ whitened[0]) / np.vecdot(inverse, inverse))
    total, is_meshed = np.zeros((len(pitches), count)), np.zeros((len(pitches), len(spans)), bool)
    for i, span in enumerate(spans):
        rows = np.flatnonzero((span > _FEWEST_CELLS * pitches) & (span < _MOST_CELLS * pitches))
        if rows.size:
            moves = _middles(values[:, i], pitches[rows], phases[rows]) - values[:, i]
            steps = gradients[:, i] * moves
            teeth = fit.whiten(steps)
            helps = _gain(whitened, teeth) > _GAIN_PER_INPUT
            # Runs within one large cell would gain from losing their slope. But steps that are
            # larger than the model's misses are not there.
            helps &= np.median(np.abs(steps), axis=1) < _LARGEST_STEP * typical_miss
            total[rows[helps]] += teeth[helps]
            is_meshed[rows[helps], i] = True
    if not is_meshed.any():
        return None
    gains = _gain(whitened, total) - _GAIN_PER_INPUT * is_meshed.sum(1)
    if gains[best := gains.argmax()] < _LEAST_GAIN + _GAIN_PER_RUN * count:
        return None
    pitch = float(f"{pitches[best, 0]:.2g}")
    return Mesh(pitch, float(phases[best, 0]), np.flatnonzero(is_meshed[best]).tolist())


def _review(values: Array, gradients: Array, fit: FittedOutput, mesh: Mesh) -> Mesh | None:
    """Drop a mesh that has stopped helping, or extend it to inputs that turn out to be on it."""
    teeth = fit.whiten((gradients * (_middles(values, mesh.pitch, mesh.phase) - values)).T)
    whitened, removed = fit.whiten(fit.latent[None]), teeth[mesh.inputs].sum(0, keepdims=True)
    if _gain(whitened + removed, removed)[0] < 0:
        return None
    added = np.flatnonzero(_gain(whitened, teeth) > _GAIN_TO_EXTEND).tolist()
    return mesh._replace(inputs=sorted({*mesh.inputs, *added}))


def _gain(whitened: Array, teeth: Array) -> Array:
    """The rise in the log likelihood from taking each row of ``teeth`` away."""
    before, after = np.square(whitened).sum(), np.square(whitened - teeth).sum(1)
    nats: Array = whitened.shape[1] / 2 * np.log((before + 1e-300) / (after + 1e-300))
    return nats


def _middles(values: Array, pitch: Array | float, phase: Array | float) -> Array:
    middles: Array = (np.round(values / pitch + phase) - phase) * pitch
    return middles

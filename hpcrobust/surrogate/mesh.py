"""Recognise a solver that rounds some of its inputs to a mesh. The test is ours.

Such a solver's output is a staircase, but each step lies on the smooth function: the run at x is
an exact run at the middle m(x) of its cell. To first order the output then holds a sawtooth,

    s = sum over inputs i of   g_i(x) (m_i(x) - x_i),

with g the model's gradient. The mesh whose sawtooth, at the best amplitude a, raises the likelihood
most is a candidate: the gain is n log(yᵀK⁻¹y / (y - a s)ᵀK⁻¹(y - a s)) / 2. A fit has absorbed some
of the steps already, so only a new fit on the mesh can prove it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcrobust.arrays import Array

# People type pitches of two digits, and the cells start at zero or are centred there.
_DIGITS, _PHASES = np.arange(10, 100), (0.0, 0.5)
_FEWEST_CELLS, _MOST_CELLS = 8, 1000
_LARGEST_STEP = 2.0  # in leave-one-out misses
# In nats. The first is about the logarithm of the number of meshes tried.
_LEAST_GAIN, _GAIN_PER_INPUT, _GAIN_TO_EXTEND = 5.0, 0.5, 3.0
_AMPLITUDES = (0.3, 1.0)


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


def find_mesh(values: Array, rates: Array, fit: FittedOutput) -> Mesh | None:
    """The mesh that explains the runs at input ``values`` best, if any seems to.

    ``fit`` was made without one. ``rates`` are the points' derivatives by the values.
    """
    count, gradients = len(values), fit.gradients * rates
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
            helps = _best_gain(whitened, teeth) > _GAIN_PER_INPUT
            # Runs within one large cell would gain from losing their slope. But steps that are
            # larger than the model's misses are not there.
            helps &= np.median(np.abs(steps), axis=1) < _LARGEST_STEP * typical_miss
            total[rows[helps]] += teeth[helps]
            is_meshed[rows[helps], i] = True
    if not is_meshed.any():
        return None
    gains = _best_gain(whitened, total) - _GAIN_PER_INPUT * is_meshed.sum(1)
    if gains[best := gains.argmax()] < _LEAST_GAIN:
        return None
    pitch = float(f"{pitches[best, 0]:.2g}")
    return Mesh(pitch, float(phases[best, 0]), np.flatnonzero(is_meshed[best]).tolist())


def review_mesh(values: Array, rates: Array, fit: FittedOutput, mesh: Mesh) -> Mesh | None:
    """Drop a mesh that has stopped helping, or mend its list of inputs. ``fit`` was made on it."""
    moves = _middles(values, mesh.pitch, mesh.phase) - values
    teeth, whitened = fit.whiten((fit.gradients * rates * moves).T), fit.whiten(fit.latent[None])
    removed = teeth[mesh.inputs].sum(0, keepdims=True)
    if _gain(whitened + removed, removed)[0] < 0:
        return None
    teeth[mesh.inputs] *= -1
    changed = np.flatnonzero(_gain(whitened, teeth) > _GAIN_TO_EXTEND).tolist()
    inputs = sorted({*mesh.inputs} ^ {*changed})
    return mesh._replace(inputs=inputs) if inputs else None


def _best_gain(whitened: Array, teeth: Array) -> Array:
    amplitudes = teeth @ whitened[0] / (np.vecdot(teeth, teeth) + 1e-300)
    return _gain(whitened, teeth * amplitudes.clip(*_AMPLITUDES)[:, None])


def _gain(whitened: Array, teeth: Array) -> Array:
    """The rise in the log likelihood from taking each row of ``teeth`` away."""
    before, after = np.square(whitened).sum(), np.square(whitened - teeth).sum(1)
    nats: Array = whitened.shape[1] / 2 * np.log((before + 1e-300) / (after + 1e-300))
    return nats


def _middles(values: Array, pitch: Array | float, phase: Array | float) -> Array:
    middles: Array = (np.round(values / pitch + phase) - phase) * pitch
    return middles

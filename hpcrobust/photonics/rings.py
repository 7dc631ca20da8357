"""Ring filters from the power that each coupler passes across. All functions take arrays.

Frequency is counted from a resonance, in free spectral ranges. Rings in series are taken to be
tuned to a common resonance, as their heaters would do.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

_LIGHT_SPEED = 299_792.458  # µm GHz
_LEAST_COUPLING = 1e-12  # keeps an uncoupled ring on resonance from giving 0 / 0
_LEAST_L_PI = 1e-9  # a surrogate may predict a length of 0 or less


class Spectra(NamedTuple):
    """Power at each port, as a share of the input. The last axis is frequency."""

    through: Array
    drop: Array


class RingFigures(NamedTuple):
    """Figures of merit at the drop port of a single ring."""

    bandwidth: Array  # full width at half power, in the unit of the free spectral range given
    extinction_ratio: Array  # dB from the peak down to the floor
    insertion_loss: Array  # dB from the input down to the peak


def coupled_power(p_l0: ArrayLike, l_pi: ArrayLike, length: ArrayLike) -> Array:
    """The power across a coupler with a straight part of this length.

    A surrogate may predict values just outside the physical range, so they are clipped to it.
    """
    bends = np.arcsin(np.sqrt(np.clip(p_l0, 0, 1)))
    return np.asarray(np.sin(bends + np.pi * np.divide(length, np.maximum(l_pi, _LEAST_L_PI))) ** 2)


def free_spectral_range(n_g: ArrayLike, perimeter: ArrayLike) -> Array:
    """The spacing of resonances in GHz, for a perimeter in µm."""
    return np.asarray(_LIGHT_SPEED / np.multiply(n_g, perimeter))


def add_drop(
    coupling_in: ArrayLike, coupling_out: ArrayLike, loss_db: ArrayLike = 0, fsr: ArrayLike = 1
) -> RingFigures:
    """A ring between two guides, which loses ``loss_db`` in a round trip.

    With less than 3 dB of extinction the power never halves, and the bandwidth is all of ``fsr``.
    """
    first, second, kept = _clipped(coupling_in), _clipped(coupling_out), _amplitude(loss_db)
    feedback = kept * np.sqrt((1 - first) * (1 - second))
    sine = (1 - feedback) / np.maximum(2 * np.sqrt(feedback), 1 - feedback)
    return RingFigures(
        bandwidth=2 / np.pi * np.arcsin(sine) * np.asarray(fsr),
        extinction_ratio=20 * np.log10((1 + feedback) / (1 - feedback)),
        insertion_loss=-10 * np.log10(first * second * kept / (1 - feedback) ** 2),
    )


def spectra(couplings: Sequence[ArrayLike], frequency: ArrayLike, loss_db: float = 0) -> Spectra:
    """Both ports of N rings in series, from the N + 1 couplings in order from the input."""
    through, denominator, crossing = _transfer(couplings, loss_db)
    delays = np.exp(-2j * np.pi * np.multiply.outer(range(len(couplings)), frequency))
    norm = np.abs(denominator @ delays) ** 2
    return Spectra(np.abs(through @ delays) ** 2 / norm, crossing[..., None] / norm)


def lossless_drop(couplings: Sequence[ArrayLike], frequency: Array) -> Array:
    """``spectra(...).drop`` without loss, in real arithmetic and several times faster."""
    _, denominator, crossing = _transfer(couplings, 0)
    terms = len(couplings)
    # |sum of q_k exp(-ikφ)|² is a cosine series in the autocorrelation of q.
    series = [
        np.einsum("...k,...k", denominator[..., lag:], denominator[..., : terms - lag])
        for lag in range(terms)
    ]
    cosines = np.cos(2 * np.pi * np.multiply.outer(range(terms), frequency))
    cosines[1:] *= 2
    norm: Array = np.stack(series, axis=-1) @ cosines
    np.maximum(norm, crossing[..., None], out=norm)  # against rounding, on a very sharp resonance
    return np.divide(crossing[..., None], norm, out=norm)


def _transfer(couplings: Sequence[ArrayLike], loss_db: float) -> tuple[Array, Array, Array]:
    """The through amplitude as a ratio of polynomials in the round-trip delay z; the drop's gain.

    From the far end, each ring and coupler multiplies (P, Q) by the transfer matrix
    [[-z, t], [-t z, 1]], where t is the amplitude that stays in its guide.
    """
    if len(couplings) < 2:
        raise ValueError("a ring filter has at least two couplers")
    powers, kept = np.array(np.broadcast_arrays(*map(_clipped, couplings))), _amplitude(loss_db)
    *nearer, last = np.sqrt(1 - powers)
    through, denominator = np.zeros((2, *powers.shape))
    through[0], denominator[0] = last, 1
    for stays in reversed(nearer):
        delayed = kept * np.roll(through, 1, axis=0)
        through, denominator = stays * denominator - delayed, denominator - stays * delayed
    crossing = np.asarray(powers.prod(axis=0) * kept ** len(nearer))
    return np.moveaxis(through, 0, -1), np.moveaxis(denominator, 0, -1), crossing


def _clipped(coupling: ArrayLike) -> Array:
    return np.asarray(np.clip(coupling, _LEAST_COUPLING, 1), dtype=float)


def _amplitude(loss_db: ArrayLike) -> Array:
    return np.asarray(10 ** (-np.asarray(loss_db) / 20))

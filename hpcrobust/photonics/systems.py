"""The ring filters of ur Rehman (2016) as [system] functions over the coupler solver's outputs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hpcrobust.photonics.rings import (
    Array,
    add_drop,
    coupled_power,
    free_spectral_range,
    lossless_drop,
)

# The response is even about each resonance, so half of the 101 frequencies of a period suffice.
STOP_BAND = np.linspace(0, 0.1, 11)
PASS_BAND = np.linspace(0.2, 0.5, 31)
_PASS_REPEATS = np.where(PASS_BAND < 0.5, 2.0, 1.0)
_BANDS = np.concatenate([STOP_BAND, PASS_BAND])
_PASS_WEIGHT = 0.6
_ROWS_IN_CACHE = 2048  # so many rows of spectra stay in the processor's cache between steps
_MICROMETRES_PER_CM = 1e4


def single_ring(values: Mapping[str, Any]) -> dict[str, Array]:
    """``bandwidth`` (GHz), ``extinction_ratio`` and ``insertion_loss`` (dB) of a racetrack.

    Reads ``p_l0``, ``l_pi`` and ``n_g`` of its two equal couplers, their ``length``, the bends'
    ``radius`` and the guide's ``loss_db_per_cm``.
    """
    coupling = coupled_power(values["p_l0"], values["l_pi"], values["length"])
    perimeter = _perimeter(values)
    loss_db = values["loss_db_per_cm"] * perimeter / _MICROMETRES_PER_CM
    fsr = free_spectral_range(values["n_g"], perimeter)
    return add_drop(coupling, coupling, loss_db, fsr)._asdict()


def heated_ring(values: Mapping[str, Any]) -> dict[str, Array]:
    """All that ``single_ring`` gives, and the ``channel_loss`` (dB) to the drop port at a channel
    that lies ``detuning`` free spectral ranges to the blue of the resonance.

    A ring with the index ``n_drawn`` is detuned by ``offset``. Any other ``n_eff`` adds to that,
    and so does the ``heater``, by one free spectral range for each ``mw_per_fsr``.
    """
    ring = single_ring(values)
    error = (values["n_eff"] - values["n_drawn"]) * _perimeter(values) / values["wavelength"]
    detuning = values["offset"] + error + values["heater"] / values["mw_per_fsr"]
    # The Airy function, which falls from its peak to its floor half-way between resonances.
    contrast = 10 ** (ring["extinction_ratio"] / 10) - 1
    off_peak = 10 * np.log10(1 + contrast * np.sin(np.pi * detuning) ** 2)
    return ring | {"detuning": detuning, "channel_loss": ring["insertion_loss"] + off_peak}


def _perimeter(values: Mapping[str, Any]) -> Any:
    return 2 * np.pi * values["radius"] + 2 * values["length"]


def second_order(values: Mapping[str, Any]) -> dict[str, Any]:
    """``band_error`` of two rings, with the couplers outer, inner, outer."""
    return _serial_filter(values, rings=2)


def third_order(values: Mapping[str, Any]) -> dict[str, Any]:
    """``band_error`` of three rings, with the couplers outer, inner, inner, outer."""
    return _serial_filter(values, rings=3)


def _serial_filter(values: Mapping[str, Any], rings: int) -> dict[str, Any]:
    """With an axis ``frequency``, in free spectral ranges, plots also get the ``through`` power."""
    couplings = serial_couplings(values, rings)
    results: dict[str, Any] = {"band_error": band_error(couplings)}
    if np.ndim(values.get("frequency", 0)) == 2:
        results["through"] = lambda: 1 - lossless_drop(couplings, values["frequency"][:, 0]).T
    return results


def serial_couplings(values: Mapping[str, Any], rings: int) -> list[Array]:
    """The couplings of a symmetric filter, from the uses ``outer`` and ``inner`` and ``length``.

    ``outer_error`` and ``inner_error``, if present, are relative errors in the simulated ``p_l0``.
    """
    outer, inner = (
        coupled_power(
            values[f"{use}.p_l0"] * (1 + values.get(f"{use}_error", 0)),
            values[f"{use}.l_pi"],
            values["length"],
        )
        for use in ("outer", "inner")
    )
    return [outer, *[inner] * (rings - 1), outer]


def band_error(couplings: Sequence[Array]) -> Array:
    """How far the through port H of lossless serial rings is from a band-pass; 0 is ideal.

    This is 0.4 ‖H‖² over the stop band plus 0.6 ‖1 - H‖² over the pass band, in 20-norms:
    ur Rehman (2016), eq. 8.5, with its pass-band sign corrected and each norm squared.
    """
    columns = np.broadcast_arrays(*couplings)
    rows = np.reshape(columns, (len(columns), -1))
    errors = np.empty(rows.shape[1])
    for start in range(0, errors.size, _ROWS_IN_CACHE):
        block = slice(start, start + _ROWS_IN_CACHE)
        misses = lossless_drop(list(rows[:, block]), _BANDS)
        misses[:, : STOP_BAND.size] -= 1
        misses *= misses
        misses *= misses
        misses *= np.square(misses * misses)  # the 20th power, far faster than by **
        stopped, passed = np.split(misses, [STOP_BAND.size], axis=1)
        errors[block] = (1 - _PASS_WEIGHT) * stopped.sum(axis=1) ** 0.1
        errors[block] += _PASS_WEIGHT * (passed @ _PASS_REPEATS) ** 0.1
    return errors.reshape(columns[0].shape)

"""A stack of thin films, solved by Steven Byrnes's tmm package."""

import math

import tmm


def simulate(inputs):
    """The reflectance at normal incidence, in per cent, at each wavelength of the axis."""
    low, high = inputs["low_index"], inputs["high_index"]
    indices = [1.0, low, high, low, high, inputs["glass_index"]]
    thicknesses = [math.inf, *(inputs[f"d{layer}"] for layer in range(1, 5)), math.inf]
    reflectance = [
        100 * tmm.coh_tmm("s", indices, thicknesses, 0, wavelength)["R"]
        for wavelength in inputs["wavelength"]
    ]
    return {"reflectance": reflectance}

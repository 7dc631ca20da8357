"""Textbook models behind the engineering-* problems. Each takes numbers or arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

Values = Mapping[str, Any]


def absorber(built: Values) -> Values:
    """A damped machine with an absorber of a tenth of its mass: motion over static deflection."""
    s, tuning = 1j * built["frequency"], built["tuning"]
    link = 0.1 * (tuning**2 + 2 * built["damping"] * tuning * s)
    pull = link * 0.1 * s**2 / (link + 0.1 * s**2)
    return {"amplitude": 1 / np.abs(1 + 2 * 0.1 * s + s**2 + pull)}


def coating(built: Values) -> Values:
    """Three layers on glass, with thicknesses and wavelength in nm: reflectance in percent."""
    admittance: Any = 1.52
    for layer, index in (("alumina", 1.63), ("zirconia", 2.05), ("fluoride", 1.38)):
        phase = 2 * np.pi * index * built[layer] / built["wavelength"]
        admittance = _through_line(admittance, index, phase)
    return {"reflectance": 100 * np.abs((1 - admittance) / (1 + admittance)) ** 2}


def low_pass(built: Values) -> Values:
    """A C-L-C filter (farads, henries) from 50 ohms into a load: its loss in dB at three tones."""

    def loss(hertz: float) -> Any:
        s, load = 2j * np.pi * hertz, built["load"]
        current = 1 / load + s * built["c2"]  # through the coil, for 1 V at the load
        voltage = 1 + (0.5 + s * built["coil"]) * current
        source = voltage + 50 * (current + s * built["c1"] * voltage)
        return 10 * np.log10(np.abs(source) ** 2 * load / (4 * 50))

    return {"middle": loss(0.55e6), "edge": loss(1e6), "stop": loss(3e6)}


def beam(built: Values) -> Values:
    """A steel box cantilever of 1.5 m (sizes in mm) with a slanted tip load: kg, MPa and mm."""
    width, height, wall, span = built["width"], built["height"], built["wall"], 1500
    hole_width, hole_height = width - 2 * wall, height - 2 * wall
    angle = np.radians(built["angle"])
    # Each component of the load, over the second moment of area that resists it.
    down = 12 * built["load"] * np.cos(angle) / (width * height**3 - hole_width * hole_height**3)
    aside = 12 * built["load"] * np.sin(angle) / (height * width**3 - hole_height * hole_width**3)
    return {
        "mass": 7.85e-6 * span * (width * height - hole_width * hole_height),
        "stress": span * (down * height + aside * width) / 2,
        "deflection": span**3 / (3 * 210e3) * np.hypot(down, aside),
    }


def transformer(built: Values) -> Values:
    """Two microstrip sections (mm, GHz) on 1.6 mm of FR-4 that match 100 ohms to 50."""
    impedance: Any = 100.0
    for section in ("narrow", "wide"):
        ratio = built[section] / 1.6
        permittivity = 2.7 + 1.7 / np.sqrt(1 + 12 / ratio)
        line = 60 / np.sqrt(permittivity) * np.log(8 / ratio + ratio / 4)
        phase = 2 * np.pi * built["frequency"] * np.sqrt(permittivity) * built["length"] / 299.8
        impedance = _through_line(impedance, line, phase)
    return {"reflection": np.abs((impedance - 50) / (impedance + 50))}


def reactor(built: Values) -> Values:
    """A batch of A -> B -> C (kelvin, minutes) with Arrhenius rates: the share that is B."""
    coldness, minutes = 1 / built["temperature"] - 1 / 350, built["minutes"]
    forming, spoiling = 0.08 * np.exp(-6000 * coldness), 0.012 * np.exp(-9500 * coldness)
    left = np.exp(-spoiling * minutes) - np.exp(-forming * minutes)
    return {"product": forming / (forming - spoiling) * left}


def _through_line(load: Any, line: Any, phase: Any) -> Any:
    """The impedance, or admittance, of a load as seen through a lossless line."""
    cosine, sine = np.cos(phase), 1j * np.sin(phase)
    return line * (load * cosine + line * sine) / (line * cosine + load * sine)

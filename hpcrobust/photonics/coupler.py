"""A directional coupler between a straight and a curved guide, from its cross-section.

    python -m hpcrobust.photonics.coupler INPUT.json OUTPUT.json

Inputs, with lengths in micrometres: width, gap, thickness, and optionally wavelength (0.635),
n_core (2.01), n_clad (1.457), radius (600), length and mesh (1: the cells' density). Outputs: l_pi,
p_l0, n_eff, n_g and, given a length, coupled_power. Exits with 2 for bad input, and with 1 if a
mode is not guided.
"""

import inspect
import json
import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcrobust.errors import InputError
from hpcrobust.photonics.modes import UnguidedError, Waveguide, require_positive
from hpcrobust.text import read_text

_MOST_INPUT_BYTES = 2**20
_LEAST_SPLITTING = 1e-7  # between the even and odd index: the mesh resolves no less


def solve(
    width: float,
    gap: float,
    thickness: float,
    wavelength: float = 0.635,
    n_core: float = 2.01,
    n_clad: float = 1.457,
    radius: float = 600.0,
    length: float | None = None,
    mesh: float = 1.0,
) -> dict[str, float]:
    """The coupler's figures. The defaults are those of silicon nitride in silica, in red light.

    ``l_pi`` is the length over which light couples across and back, and ``p_l0`` the power that
    the bends alone couple. ``n_eff`` and ``n_g`` are those of one guide by itself.
    """
    require_positive("radius", radius)
    if length is not None and not 0 <= length < math.inf:
        raise InputError(f"length must be 0 or more, not {length}")
    guide = Waveguide(width, thickness, wavelength, n_core, n_clad, mesh)
    splitting, alone = _splitting(guide, gap), guide.mode()
    if splitting < _LEAST_SPLITTING:
        raise UnguidedError("the guides are too far apart to couple. Use a smaller gap")
    l_pi = wavelength / splitting

    # Along the bends the gap is gap + z² / (2 radius). The coupling falls almost exponentially
    # with it, so almost as a Gaussian in z: five Gauss-Hermite nodes, at three gaps, integrate it.
    decay = guide.wavenumber * math.sqrt(alone.n_eff**2 - n_clad**2)
    nodes, weights = (rule[2:] for rule in np.polynomial.hermite.hermgauss(5))
    both_ways = [2 * _splitting(guide, gap + node**2 / decay) for node in nodes[1:]]
    integral = (weights * np.exp(nodes**2)) @ [splitting, *both_ways]
    bend_angle = math.pi / wavelength * math.sqrt(2 * radius / decay) * integral

    def power(straight: float) -> float:
        return math.sin(bend_angle + math.pi * straight / l_pi) ** 2

    outputs = {"l_pi": l_pi, "p_l0": power(0), **alone._asdict()}
    return outputs if length is None else {**outputs, "coupled_power": power(length)}


def simulate(inputs: Mapping[str, Any]) -> dict[str, float]:
    """``solve`` as a study's ``python`` function. Inputs that it does not take are ignored."""
    taken = {}
    for name, parameter in inspect.signature(solve).parameters.items():
        if name in inputs:
            if isinstance(inputs[name], bool) or not isinstance(inputs[name], int | float):
                raise InputError(f"{name} should be a number, not {inputs[name]!r}")
            taken[name] = inputs[name]
        elif parameter.default is parameter.empty:
            raise InputError(f"'{name}' is missing. Given: {', '.join(inputs) or 'nothing'}")
    if ignored := [name for name in inputs if name not in taken]:
        print(f"coupler: not inputs of this solver: {', '.join(ignored)}", file=sys.stderr)
    return solve(**taken)


def main(arguments: list[str]) -> int:
    """Run the command, and return its exit status."""
    if len(arguments) != 2:
        print(__doc__, file=sys.stderr)
        return 2
    source, target = map(Path, arguments)
    try:
        target.write_text(json.dumps(simulate(_read(source))), encoding="utf-8")
    except (InputError, UnguidedError, OSError) as error:
        print(f"coupler: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


def _read(path: Path) -> dict[str, Any]:
    text = read_text(path, _MOST_INPUT_BYTES)
    try:
        inputs = json.loads(text, parse_int=float)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    if not isinstance(inputs, dict):
        raise InputError(f"{path}: should hold an object of names and numbers")
    return inputs


def _splitting(guide: Waveguide, gap: float) -> float:
    even, odd = guide.supermodes(gap)
    return even.n_eff - odd.n_eff


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

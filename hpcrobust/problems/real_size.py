"""Models behind the real-* problems: spectra, structures and rough solvers.

Each takes numbers, or arrays (m,) of them. An array output is then (k,), or (k, m).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcrobust.arrays import Array

Values = Mapping[str, Any]
_MESH = 0.004  # µm


def splitter(built: Values) -> Values:
    """The power that crosses a silicon coupler, from a fit to a mode solver. Lengths in µm."""
    wider, taller = built["width"] - 0.45, built["height"] - 0.22
    decay = 7.5 + 14 * wider + 20 * taller
    in_bends = np.sqrt(20 * np.pi / decay)
    angle = 0.32 * np.exp(-5 * wider - decay * built["gap"]) * (built["length"] + in_bends)
    return {"power": np.sin(angle) ** 2}


def meshed_splitter(built: Values) -> Values:
    return splitter({**built, **{k: _MESH * np.rint(built[k] / _MESH) for k in ("width", "gap")}})


def coating(built: Values) -> Values:
    """Six layers against reflection, in nm and percent."""
    return {"reflectance": _stack(built, [2.1, 1.38] * 3, np.linspace(420, 680, 27))}


def edge_filter(built: Values) -> Values:
    """Nineteen layers that pass red and reflect blue-green, in nm and percent."""
    indices = [2.3, 1.46] * 9 + [2.3]
    return {
        "ripple": _stack(built, indices, np.linspace(630, 800, 24)),
        "leak": 100 - _stack(built, indices, np.linspace(470, 530, 7)),
    }


def ladder(built: Values) -> Values:
    """A low-pass of four capacitors (nF) and three coils (µH, Q of 80): its loss in dB."""
    omega = 2 * np.pi * _column(np.append(np.linspace(0.1, 1, 19), 1.8), built)
    volts, amps = 1.0, 1 / built["load"]
    for stage in (4, 3, 2, 1):
        amps = amps + 1e-3j * omega * built[f"c{stage}"] * volts
        if stage > 1:
            volts = volts + omega * built[f"l{stage - 1}"] * (1 / 80 + 1j) * amps
    loss = 10 * np.log10(np.abs(volts + 50 * amps) ** 2 * built["load"] / 200)
    return {"loss": loss[:-1], "rejection": loss[-1]}


def switch(built: Values) -> Values:
    """A coupler of twelve detuned sections: the percentage of light that fails to cross."""
    kappa, here, there = built["coupling"], 1.0, 0.0
    for delta in _numbered(built, "d"):
        beat = np.hypot(kappa, delta)
        turn = -1j * np.sin(0.35 * beat) / beat
        changes = turn * (delta * here + kappa * there), turn * (kappa * here - delta * there)
        here, there = (
            np.cos(0.35 * beat) * now + change
            for now, change in zip((here, there), changes, strict=True)
        )
    return {"crosstalk": 100 * np.abs(here) ** 2}


def ten_bar(built: Values) -> Values:
    """The ten-bar cantilever truss, in inches, kips and pounds."""
    joints = 360.0 * np.array([2 + 1j, 2, 1 + 1j, 1, 1j, 0])
    ends = [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]
    loads = {1: built["tip_load"], 3: built["mid_load"]}
    volume, strain, sag = _truss(joints, ends, [8, 9, 10, 11], _numbered(built, "a"), loads, 1e4)
    return {"weight": 0.1 * volume, "stress": 1e4 * strain, "sag": sag[:2]}


def bridge(built: Values) -> Values:
    """A cross-braced steel span of six 4 m panels, in cm², kN, MPa, mm and kg."""
    joints = np.append(4.0 * np.arange(7), 4.0 * np.arange(1, 6) + 3.5j)
    ends = [(i, i + 1) for i in (*range(6), *range(7, 11))] + [(0, 7), (6, 11)]
    ends += [(i, i + 6) for i in range(1, 6)] + [(i, i + 7) for i in range(1, 5)]
    ends += [(i, i + 5) for i in range(2, 6)]
    loads = dict(enumerate(_numbered(built, "load"), 1))
    volume, strain, sag = _truss(joints, ends, [0, 1, 13], _numbered(built, "a"), loads, 21e3)
    return {"mass": 0.785 * volume, "stress": 210e3 * strain, "sag": 1e3 * sag[3]}


def antenna(built: Values) -> Values:
    """A symmetric line of 16 radiators: its side lobes, in percent of the main beam's field."""
    sines = _column(np.linspace(0.2, 1, 81), built)
    gains, places = _numbered(built, "w"), _numbered(built, "x")
    field = (gains[:, None] * np.cos(2 * np.pi * places[:, None] * sines)).sum(0)
    return {"lobes": 100 * field / gains.sum(0)}


def transformer(built: Values) -> Values:
    """Four lines, in ohms and wavelengths, from a load to 50 ohms: the reflection in percent."""
    frequency, impedance = _column(np.linspace(0.55, 1.45, 37), built), built["load"]
    for line, length in zip(_numbered(built, "z"), _numbered(built, "s"), strict=True):
        echo = (impedance - line) / (impedance + line) * np.exp(-4j * np.pi * length * frequency)
        impedance = line * (1 + echo) / (1 - echo)
    return {"reflection": 100 * np.abs((impedance - 50) / (impedance + 50))}


def cantilever(built: Values) -> Values:
    """A steel beam in six steps of 200 mm, with a load at its tip. In mm, N, MPa and kg."""
    widths, heights = _numbered(built, "b"), _numbered(built, "h")
    arms = _column(200.0 * np.arange(6, 0, -1), built)
    stiffness = 210e3 * widths * heights**3 / 12
    return {
        "mass": 7.85e-6 * 200 * (widths * heights).sum(0),
        "stress": 6 * built["load"] * arms / (widths * heights**2),
        "sag": (built["load"] * (arms**3 - (arms - 200) ** 3) / (3 * stiffness)).sum(0),
    }


def remeshed_cantilever(built: Values) -> Values:
    """With a new mesh for each shape, which moves stresses and sag by up to 0.5%."""
    exact = cantilever(built)
    chaos = 1e3 * (_numbered(built, "b") + np.pi * _numbered(built, "h"))
    jitter = 1 + 0.005 * np.sin(chaos + chaos.sum(0))
    return {**exact, "stress": exact["stress"] * jitter, "sag": exact["sag"] * jitter[0]}


def _numbered(built: Values, prefix: str) -> Array:
    names = (name for name in built if name.removeprefix(prefix).isdigit())
    return np.array([built[name] for name in sorted(names, key=lambda n: int(n[len(prefix) :]))])


def _column(points: Array, built: Values) -> Array:
    """An axis, shaped to come before that of the builds."""
    return points.reshape(-1, *[1] * max(np.ndim(value) for value in built.values()))


def _stack(built: Values, indices: list[float], wavelengths: Array) -> Array:
    """The reflectance of layers on glass, by Rouard's recursion from the glass outwards."""
    below = 1.52
    echo: Any = 0j
    for index, thickness in zip([*indices, 1.0], [*_numbered(built, "t"), 0.0], strict=True):
        fresnel, below = (index - below) / (index + below), index
        delay = np.exp(-4j * np.pi * index * thickness / _column(wavelengths, built))
        echo = delay * (fresnel + echo) / (1 + fresnel * echo)
    reflectance: Array = 100 * np.abs(echo) ** 2
    return reflectance


def _truss(
    joints: Array,
    ends: list[tuple[int, int]],
    held: list[int],
    areas: Array,
    loads: Mapping[int, Any],
    modulus: float,
) -> tuple[Array, Array, Array]:
    """The volume, each bar's strain and each joint's sag. Joints are complex numbers, and
    ``held`` counts their x and y in turn."""
    lengths, strains = np.empty(len(ends)), np.zeros((len(ends), 2 * len(joints)))
    for bar, (start, end) in enumerate(ends):
        along = joints[end] - joints[start]
        lengths[bar] = abs(along)
        for joint, sign in ((start, -1), (end, 1)):
            strains[bar, 2 * joint : 2 * joint + 2] = sign * along.real, sign * along.imag
    strains /= lengths[:, None] ** 2
    strains[:, held] = 0
    stiffness = (strains.T * (modulus * lengths * areas.T)[..., None, :]) @ strains
    stiffness[..., held, held] = 1
    forces, downward = np.zeros(stiffness.shape[:-1]), [2 * joint + 1 for joint in loads]
    forces[..., downward] = -np.array(list(loads.values())).T
    moves = np.linalg.solve(stiffness, forces[..., None])[..., 0].T
    return lengths @ areas, strains @ moves, -moves[1::2]

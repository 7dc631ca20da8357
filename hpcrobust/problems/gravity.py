"""The gravity assist of Le and Branke (2022), section 5.5.5, after Fröhlich et al. (2020)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

# Points of the plane are complex numbers. The last planet is the target.
_PLANETS = np.array([0, 4 + 0.2j, 5 - 1.5j, 10])[:, None]
_MASSES = np.array([1.0, 2.0, 8.0, 10.0])
_START = 0.1
_DURATION = 4.0
_STEP = 0.1  # in time multiplied by the depth of the potential
_OUTER = 1 / (2 - 2 ** (1 / 3))
_FOURTH_ORDER = (_OUTER, 1 - 2 * _OUTER, _OUTER)  # Yoshida's composition of three leapfrog steps


def gravity_assist(built: Mapping[str, Any]) -> dict[str, Any]:
    """-log10(closest distance to the target + twice the speed), for an angle in degrees."""
    speed = built["speed"]
    launch = np.asarray(speed * np.exp(1j * np.radians(built["angle"])))
    return {"score": -np.log10(_closest(launch.ravel()).reshape(launch.shape) + 2 * speed)}


def _closest(velocity: Any) -> Any:
    """Follow all trajectories at once, by a leapfrog whose time step shrinks with the potential.

    That scheme (the logarithmic Hamiltonian) follows an orbit through a near collision, which
    many of these trajectories have.
    """
    closest, flying = np.full(velocity.size, np.inf), np.arange(velocity.size)
    place, clock = np.full(velocity.size, _START, dtype=complex), np.zeros(velocity.size)
    energy = np.abs(velocity) ** 2 / 2 - _MASSES @ (1 / np.abs(_PLANETS - place))
    while flying.size:
        ahead, speed2 = _PLANETS[-1] - place, np.abs(velocity) ** 2
        horizon = np.minimum(_STEP / (speed2 / 2 - energy), _DURATION - clock)
        nearest = np.clip((ahead * velocity.conj()).real / speed2, 0, horizon)
        closest[flying] = np.minimum(closest[flying], np.abs(ahead - nearest * velocity))
        for share in _FOURTH_ORDER:
            before = share * _STEP / (np.abs(velocity) ** 2 - 2 * energy)
            offsets = _PLANETS - (place + before * velocity)
            nearness = 1 / np.abs(offsets)
            pull = _MASSES @ (offsets * (nearness * nearness * nearness))
            kicked = velocity + share * _STEP * pull / (_MASSES @ nearness)
            after = share * _STEP / (np.abs(kicked) ** 2 - 2 * energy)
            place = place + before * velocity + after * kicked
            velocity, clock = kicked, clock + before + after
        going = clock < _DURATION
        flying, place, velocity, clock, energy = (
            each[going] for each in (flying, place, velocity, clock, energy)
        )
    return closest

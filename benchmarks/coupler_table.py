"""A polynomial stand-in for the coupler solver, accurate enough for a brute-force search."""

import itertools

import numpy as np
from numpy.polynomial import chebyshev

from hpcrobust.photonics.coupler import solve

# Every geometry that the examples can ask for, and the nodes along each axis.
RANGES = {"width": (0.9, 1.27), "gap": (0.9, 1.4), "thickness": (0.029, 0.035)}
NODES = (6, 5, 4)


class CouplerTable:
    """Chebyshev interpolation of log l_pi, the log of the bends' angle, and n_g.

    The solves are kept in ``cache``, and used again if the solver still gives the same values.
    """

    def __init__(self, constants, cache):
        self.constants = constants
        self.low, self.high = np.array(list(RANGES.values())).T
        places = np.array(list(itertools.product(*map(chebyshev.chebpts1, NODES))))
        values = np.load(cache) if cache.exists() else []
        if len(values) != len(places) or not np.allclose(values[0], self._solve(places[0]), 1e-9):
            values = np.array([self._solve(place) for place in places])
            np.save(cache, values)
        self.coefficients = np.linalg.solve(self._basis(places.T), values)

    def __call__(self, width, gap, thickness):
        """The solver's outputs, for arrays of geometries."""
        geometry = np.stack(np.broadcast_arrays(width, gap, thickness), axis=-1)
        places = 2 * (geometry - self.low) / (self.high - self.low) - 1
        values = self._basis(np.moveaxis(places, -1, 0)) @ self.coefficients
        log_l_pi, log_angle, n_g = np.moveaxis(values, -1, 0)
        return {"l_pi": np.exp(log_l_pi), "p_l0": np.sin(np.exp(log_angle)) ** 2, "n_g": n_g}

    def largest_error(self, count=8):
        """The largest relative difference from the solver, at random geometries."""
        errors = []
        for geometry in np.random.default_rng(0).uniform(self.low, self.high, (count, 3)):
            true = solve(*geometry, **self.constants)
            errors += [abs(value / true[name] - 1) for name, value in self(*geometry).items()]
        return float(np.max(errors))

    def _basis(self, places):
        basis = chebyshev.chebvander3d(*places, [count - 1 for count in NODES])
        return basis.reshape(*places.shape[1:], -1)

    def _solve(self, place):
        outputs = solve(*(self.low + (self.high - self.low) * (place + 1) / 2), **self.constants)
        angle = np.arcsin(np.sqrt(outputs["p_l0"]))
        return [np.log(outputs["l_pi"]), np.log(angle), outputs["n_g"]]

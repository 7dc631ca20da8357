"""The share of a narrow guide's mode that a taper hands to a wide guide's. Lengths are in um."""

import autograd.numpy as np
import numpy
from autograd import value_and_grad
from ceviche import fdfd_ez
from ceviche.constants import C_0
from ceviche.modes import insert_mode

CELL, ABSORBER = 0.05, 10  # the absorber's thickness is in cells
X, Y = numpy.arange(-40, 41) * CELL, numpy.arange(-42, 43) * CELL
NARROW, WIDE, LENGTH = 0.5, 2.0, 2.0
CLADDING, CORE = 1.44**2, 2.85**2


def permittivity(widths):
    """Its edges are soft, so that it changes smoothly with the widths."""
    knots = numpy.linspace(-LENGTH / 2, LENGTH / 2, len(widths) + 2)
    weights = numpy.array([numpy.interp(X, knots, unit) for unit in numpy.eye(len(knots))])
    width = np.dot(np.concatenate([[NARROW], widths, [WIDE]]), weights)
    inside = (1 + np.tanh((width[:, None] / 2 - abs(Y)) / (0.6 * CELL))) / 2
    return CLADDING + (CORE - CLADDING) * inside


def transmission(widths, wavelength):
    omega, across = 2e6 * numpy.pi * C_0 / wavelength, numpy.arange(ABSORBER, len(Y) - ABSORBER)
    guides = permittivity(numpy.ones(len(widths)))
    source, narrow, wide = (
        insert_mode(omega, 1e-6 * CELL, row, across, guides) for row in (13, 16, len(X) - 14)
    )

    def power(medium, mode):
        field = fdfd_ez(omega, 1e-6 * CELL, medium, [ABSORBER] * 2).solve(source)[2]
        return np.abs(np.sum(np.conj(mode) * field)) ** 2 / numpy.sum(abs(mode) ** 2)

    straight = numpy.tile(guides[0], (len(X), 1))
    return power(permittivity(widths), wide) / power(straight, narrow)


def simulate(inputs):
    # Reverse-mode differentiation solves the adjoint problem: one more solve gives all 12 slopes.
    widths = numpy.array(inputs["w"])
    results = [value_and_grad(transmission)(widths, each) for each in inputs["wavelength"]]
    values, slopes = zip(*results, strict=True)
    return {"transmission": values, "gradients": {"transmission": {"w": slopes}}}

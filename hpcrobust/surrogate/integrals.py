"""The Gaussian kernel averaged over an input's error (Le and Branke 2022).

The kernel is a product over inputs, so its average over independent errors is a product of these.
"""

import math

import numpy as np
from scipy.special import ndtr

from hpcrobust.arrays import Array


def normal_average(offsets: Array, sd: Array, length: float) -> Array:
    """The mean of exp(-(offset + error)² / 2 length²) for a normal error."""
    variance = length * length + sd * sd
    average: Array = length / np.sqrt(variance) * np.exp(-0.5 * offsets * offsets / variance)
    return average


def uniform_average(offsets: Array, half_width: Array, length: float) -> Array:
    """The same for an error that is uniform within plus or minus ``half_width``."""
    half_width = np.maximum(half_width, 1e-9 * length)
    distances = np.abs(offsets)
    mass = ndtr((half_width - distances) / length) - ndtr((-half_width - distances) / length)
    exact = length * math.sqrt(math.pi / 2) * mass / half_width
    # The difference loses digits for a narrow error, which acts like a normal one.
    narrow = normal_average(offsets, half_width / math.sqrt(3), length)
    return np.where(half_width < 1e-3 * length, narrow, exact)

"""Spread things evenly: numbers over an interval, and runs that cover the others."""

import numpy as np

from hpcrobust.arrays import Array

# Multiples of the golden ratio spread evenly over [0, 1), however many are taken.
GOLDEN = (5**0.5 - 1) / 2


def farthest_first(samples: Array, count: int) -> Array:
    """Up to ``count`` rows, of which each is the farthest from those before it."""
    if len(samples) <= count:
        return np.arange(len(samples))
    rows, distances = [0], np.full(len(samples), np.inf)
    while len(rows) < count:
        distances = np.minimum(distances, np.square(samples - samples[rows[-1]]).sum(1))
        rows.append(int(distances.argmax()))
    return np.array(rows)

"""The type of arrays, and the rows that stand for a complex one."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def as_parts(array: Array) -> Array:
    """Complex numbers (m,) or arrays (k, m) as rows of a table: real parts, then imaginary ones."""
    return np.vstack([array.real, array.imag])


def from_parts(rows: Array) -> Array:
    """The complex array (k, m) whose parts are these 2k rows."""
    real, imaginary = np.split(rows, 2)
    array: Array = real + 1j * imaginary
    return array

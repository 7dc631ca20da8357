"""The functions and operators that formulas know. docs/study-file.md lists them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpcrobust.arrays import Array

ONE_ARGUMENT = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("arcsin", "arccos", "arctan", "radians", "degrees")},
    **{name: getattr(np, name) for name in ("exp", "log", "log2", "log10", "sqrt", "abs")},
    **{name: getattr(np, name) for name in ("floor", "ceil", "sign")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "ln": np.log, "conj": np.conj},
}
TWO_ARGUMENTS = {"atan2": np.arctan2, "pow": np.float_power}
MANY_ARGUMENTS = {
    "min": np.minimum,
    "max": np.maximum,
    "minimum": np.minimum,
    "maximum": np.maximum,
    "hypot": np.hypot,
}
REDUCTIONS: dict[str, Callable[[Array], Any]] = {
    "max": np.maximum.reduce,
    "min": np.minimum.reduce,
    "sum": np.add.reduce,
    "mean": lambda array: np.add.reduce(array) / len(array),
    "rms": lambda array: np.sqrt(np.einsum("k...,k...->...", array, array) / len(array)),
}
# Functions that give a real number of a complex one.
REAL_VALUED: dict[str, Callable[[Any], Any]] = {
    "real": np.real,
    "imag": np.imag,
    "angle": np.angle,
    "abs": np.abs,
}
INTERPOLATION, CHOICE, DECIBELS, DIFFERENCE, UNWRAP = "at", "where", "db", "diff", "unwrap"
NEED_REAL_ARGUMENTS = {
    *MANY_ARGUMENTS,
    "atan2",
    "radians",
    "degrees",
    "floor",
    "ceil",
    "sign",
    UNWRAP,
}
OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_OTHERS = (INTERPOLATION, CHOICE, DECIBELS, DIFFERENCE, UNWRAP)
NAMES = (
    tuple({**ONE_ARGUMENT, **TWO_ARGUMENTS, **MANY_ARGUMENTS, **REDUCTIONS, **REAL_VALUED})
    + _OTHERS
)


def check_argument_count(name: str, count: int) -> None:
    """Raise ``ValueError`` unless the function takes so many arguments."""
    if name in MANY_ARGUMENTS:
        fits, wanted = count >= 2 or name in REDUCTIONS, "2 or more"
    elif name in TWO_ARGUMENTS or name == INTERPOLATION:
        fits, wanted = count == 2, "2"
    elif name == CHOICE:
        fits, wanted = count == 3, "3: a comparison, and the values where it holds and where not"
    else:
        fits, wanted = count == 1, "1"
    if not fits:
        raise ValueError(f"'{name}' was given {count} argument(s) and takes {wanted}")

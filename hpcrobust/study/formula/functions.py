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
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "ln": np.log},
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
INTERPOLATION = "at"
OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
NAMES = tuple(
    dict.fromkeys([*ONE_ARGUMENT, *TWO_ARGUMENTS, *MANY_ARGUMENTS, *REDUCTIONS, INTERPOLATION])
)


def check_argument_count(name: str, count: int) -> None:
    """Raise ``ValueError`` unless the function takes so many arguments."""
    if name in MANY_ARGUMENTS:
        fits, wanted = count >= 2 or name in REDUCTIONS, "2 or more"
    elif name in TWO_ARGUMENTS or name == INTERPOLATION:
        fits, wanted = count == 2, "2"
    else:
        fits, wanted = count == 1, "1"
    if not fits:
        raise ValueError(f"'{name}' was given {count} argument(s) and takes {wanted}")

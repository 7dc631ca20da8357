"""What a user tells of a run, checked and laid out as arrays."""

import math
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.errors import InputError, suggest
from hpcrobust.keys import GRADIENTS
from hpcrobust.study.component import Component


def as_row(given: Mapping[str, Any], sizes: Mapping[str, int], kind: str) -> list[float]:
    """The values of these names in one row. A size of 0 stands for a number."""
    if not isinstance(given, Mapping):
        raise InputError(f"expected a dict with the {kind}s {list(sizes)}, not {given!r}")
    numbers = []
    for name, size in sizes.items():
        if name not in given:
            raise InputError(f"the {kind} '{name}' is missing. {suggest(name, map(str, given))}")
        numbers += _numbers(f"the {kind} '{name}'", given[name], size)
    return numbers


def as_derivatives(outputs: Mapping[str, Any], component: Component) -> Array:
    """The derivatives among a run's outputs, shape (inputs, elements), and NaN where unknown. As
    with the outputs themselves, names that the study lacks are passed over."""
    given, blocks = _table(outputs.get(GRADIENTS), f"'{GRADIENTS}'", "output"), []
    for output, size in component.sizes.items():
        slopes = _table(given.get(output), f"the gradient of '{output}'", "input")
        blocks.append(
            [
                _numbers(f"the derivative of '{output}' by '{name}'", slopes.get(name), size)
                for name in component.inputs
            ]
        )
    derivatives = np.concatenate(blocks, axis=1)
    return np.where(np.isfinite(derivatives), derivatives, np.nan)


def _table(given: Any, what: str, kind: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{what} should be a dict by {kind}, not {reprlib.repr(given)}")
    return given or {}


def _numbers(what: str, given: Any, size: int) -> list[float]:
    if given is None:
        return [math.nan] * max(size, 1)
    if _is_complex(given):
        raise InputError(f"{what} is complex: tell its magnitude, or its parts as two outputs")
    if size:
        return _elements(what, given, size)
    try:
        return [float(given)]
    except (TypeError, ValueError):
        hint = ". Give an array a size or an axis" * isinstance(given, list | np.ndarray)
        raise InputError(f"{what} is not a number: {reprlib.repr(given)}{hint}") from None


def _is_complex(given: Any) -> bool:
    try:
        return np.iscomplexobj(given)
    except ValueError:  # a ragged list
        return False


def _elements(what: str, given: Any, size: int) -> list[float]:
    try:
        array = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        array = None
    if array is None or array.shape != (size,):
        found = reprlib.repr(given) if array is None or array.ndim != 1 else len(array)
        raise InputError(f"{what} should be a list of {size} real numbers, not {found}")
    elements: list[float] = array.tolist()
    return elements

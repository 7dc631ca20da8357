"""What a user tells of a run, checked and laid out as arrays."""

import math
import reprlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.errors import InputError, suggest
from hpcrobust.keys import GRADIENTS, StoredResults
from hpcrobust.study.component import Component
from hpcrobust.vectors import vectors_among


def as_row(
    given: Mapping[str, Any], sizes: Mapping[str, int], kind: str, paired: Collection[str] = ()
) -> list[float]:
    """The values of these names in one row. A size of 0 stands for a number. One that is ``paired``
    is given as complex, and takes half of its size for its real parts."""
    if not isinstance(given, Mapping):
        raise InputError(f"expected a dict with the {kind}s {list(sizes)}, not {given!r}")
    numbers = []
    for name, size in sizes.items():
        if name not in given:
            raise InputError(f"the {kind} '{name}' is missing. {suggest(name, map(str, given))}")
        numbers += _numbers(f"the {kind} '{name}'", given[name], size, name in paired)
    return numbers


def as_outputs(given: Mapping[str, Any], component: Component) -> Array:
    """A run's outputs in one row: NaN for a gap, and all NaN for a run that has failed."""
    rules = component.simulator.outputs
    absent = {name: None for name, rule in rules.items() if rule.optional}
    filled = {**absent, **given} if isinstance(given, Mapping) else given
    row = np.array(as_row(filled, component.sizes, "output", _paired(given, component)))
    is_needed = np.repeat(
        [not rule.optional for rule in rules.values()],
        [size or 1 for size in component.sizes.values()],
    )
    is_known = np.isfinite(row)
    return np.where(is_known & is_known[is_needed].all(), row, np.nan)


def _paired(given: Mapping[str, Any], component: Component) -> list[str]:
    rules = {} if isinstance(given, StoredResults) else component.simulator.outputs
    return [name for name, rule in rules.items() if rule.complex]


def as_derivatives(outputs: Mapping[str, Any], component: Component) -> Array:
    """The derivatives among a run's outputs, shape (inputs, elements), and NaN where unknown. As
    with the outputs themselves, names that the study lacks are passed over."""
    given, blocks = _table(outputs.get(GRADIENTS), f"'{GRADIENTS}'", "output"), []
    paired = _paired(outputs, component)
    for output, size in component.sizes.items():
        slopes = _table(given.get(output), f"the gradient of '{output}'", "input")
        slopes = _by_element(slopes, component, output)
        blocks.append(
            [
                _numbers(
                    f"the derivative of '{output}' by '{name}'",
                    slopes.get(name),
                    size,
                    output in paired,
                )
                for name in component.inputs
            ]
        )
    derivatives = np.concatenate(blocks, axis=1)
    return np.where(np.isfinite(derivatives), derivatives, np.nan)


def _by_element(slopes: Mapping[str, Any], component: Component, output: str) -> dict[str, Any]:
    """The derivatives by a vector are a list, or for an array a table of such lists."""
    rule, found = component.simulator.outputs[output], dict(slopes)
    rows = [component.sizes[output] // (1 + rule.complex)] if rule.axis or rule.size else []
    for name, elements in vectors_among(component.inputs).items():
        if slopes.get(name) is not None:
            table, shape = np.array(slopes[name], object), (*rows, len(elements))
            if table.shape != shape:
                what = f"the derivative of '{output}' by '{name}'"
                raise InputError(f"{what} should have the shape {shape}, not {table.shape}")
            found |= zip(elements, table.T.tolist(), strict=True)
    return found


def _table(given: Any, what: str, kind: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{what} should be a dict by {kind}, not {reprlib.repr(given)}")
    return given or {}


def _numbers(what: str, given: Any, size: int, is_paired: bool) -> list[float]:
    if given is None:
        return [math.nan] * max(size, 1)
    count = size // 2 if is_paired else size
    if type(given) is float and not size:
        return [given]
    try:
        array = np.asarray(given)
        values = array.astype(complex)
    except (TypeError, ValueError):
        values = None
    if (
        values is not None
        and not is_paired
        and (array.dtype.kind == "c" or np.nan_to_num(values.imag).any())
    ):
        raise InputError(f"{what} is complex: give the output `complex = true`")
    if values is None or values.shape not in ([(count,)] if count > is_paired else [(), (1,)]):
        if count > is_paired:
            found = reprlib.repr(given) if values is None or values.ndim != 1 else len(values)
            kind = "complex" if is_paired else "real"
            raise InputError(f"{what} should be a list of {count} {kind} numbers, not {found}")
        hint = ". Give an array a size or an axis" * isinstance(given, list | np.ndarray)
        raise InputError(f"{what} is not a number: {reprlib.repr(given)}{hint}")
    values = np.where(np.isfinite(values), values, complex(math.nan, math.nan)).ravel()
    numbers: list[float] = values.real.tolist() + values.imag.tolist() * is_paired
    return numbers

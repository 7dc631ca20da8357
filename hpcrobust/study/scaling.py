"""Bind the formulas among a study's errors, and find how large each can be."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.errors import suggest
from hpcrobust.study.document import Document
from hpcrobust.study.formula import CONSTANTS, Formula, Scope
from hpcrobust.study.formula.binding import bind
from hpcrobust.study.formula.parser import Phrase, read_arithmetic
from hpcrobust.study.names import numeric_value
from hpcrobust.study.table import KeyMistakeError
from hpcrobust.study.variables.scaled import Scaled
from hpcrobust.vectors import vector_of, vectors_among

_MOST_FOR_ALL_CORNERS, _POINTS = 8, 256


def box_shares(count: int) -> Array:
    """Corners of the unit cube and points inside it, among which to look for extremes."""
    inside = np.random.default_rng(0).random((_POINTS, count))
    is_small = count <= _MOST_FOR_ALL_CORNERS
    return np.vstack([[*product((0.0, 1.0), repeat=count)] if is_small else inside.round(), inside])


def value_of(scaled: Scaled, design: Mapping[str, Any]) -> Any:
    """A formula's value for designs as drawn."""
    value = scaled.formula(design)
    return value[scaled.element] if scaled.formula.size else value


def with_sizes(document: Document) -> Document:
    """The same tables, in which each formula knows its largest value."""
    sizes, design, uncertain = _Sizes(document), {}, {}
    for name, variable in document.design.items():
        errors = {key: getattr(variable, key) for key in ("tolerance", "sd")}
        changes = {
            key: error._replace(
                amount=sizes.of(error.amount, f"design.{vector_of(name) or name}.{key}", name)
            )
            for key, error in errors.items()
            if error and isinstance(error.amount, Scaled)
        }
        design[name] = variable.model_copy(update=changes) if changes else variable
    for name, source in document.uncertain.items():
        key, changes = f"uncertain.{name}", {}
        if isinstance(source.sd, Scaled):
            changes["sd"] = sizes.of(source.sd, f"{key}.sd")
        if any(isinstance(factor, Scaled) for factor in source.shifts.values()):
            changes["shifts"] = {
                moved: sizes.of(factor, f"{key}.shifts.{moved}", moved, is_signed=True)
                if isinstance(factor, Scaled)
                else factor
                for moved, factor in source.shifts.items()
            }
        uncertain[name] = source.model_copy(update=changes) if changes else source
    return document.model_copy(update={"design": design, "uncertain": uncertain})


class _Sizes:
    def __init__(self, document: Document) -> None:
        self._design = {k: v for k, v in document.design.items() if not v.is_text}
        self._vectors = vectors_among(self._design)
        numbers = {k: v for k, v in CONSTANTS.items() if k not in (*self._design, *self._vectors)}
        given = {name: numeric_value(value) for name, value in document.constants.items()}
        self._scope = Scope(
            constants=numbers | {name: value for name, value in given.items() if value is not None},
            definitions={k: (Phrase("vector", k, (*v,)), (*v,)) for k, v in self._vectors.items()},
        )
        self._known: dict[str, tuple[Formula, Array]] = {}

    def of(self, scaled: Scaled, key: str, owner: str = "", *, is_signed: bool = False) -> Scaled:
        """``owner`` is the design variable whose error or shift it is."""
        try:
            formula, values = self._known.get(scaled.text) or self._tried(scaled.text)
            elements = self._vectors.get(vector_of(owner), [])
            if formula.size not in (0, len(elements)):
                raise ValueError(f"is an array of {formula.size} elements, where that does not fit")
            element = elements.index(owner) if formula.size else 0
            values = values[element] if formula.size else values
            if not (
                np.isfinite(values).all() and values.any() and (is_signed or values.min() >= 0)
            ):
                raise ValueError(
                    "should be "
                    + "at least 0 and " * (not is_signed)
                    + "finite for every design, and not always 0"
                )
        except ValueError as error:
            raise KeyMistakeError(key, f"{scaled.text!r} {error}") from None
        sized = Scaled(scaled.text, values[np.abs(values).argmax()])
        sized.formula, sized.element = formula, element
        return sized

    def _tried(self, text: str) -> tuple[Formula, Array]:
        formula = Formula(text, read_arithmetic(text), bind, Scope()).within(self._scope)
        names = [name for name in formula.names if name not in self._scope.constants]
        for name in set(names) - self._design.keys():
            hint = suggest(name, [*self._design, *self._scope.constants])
            raise ValueError(
                f"should be a number, or a formula of design variables and constants, "
                f"and '{name}' is neither. {hint}"
            )
        if formula.root.is_complex:
            raise ValueError("is complex")
        shares = box_shares(len(names)).T
        ranges = (self._design[name].range for name in names)
        values = formula(
            {
                k: low + s * (high - low)
                for k, (low, high), s in zip(names, ranges, shares, strict=True)
            }
        )
        self._known[text] = formula, np.reshape(values, (formula.size, -1) if formula.size else -1)
        return self._known[text]

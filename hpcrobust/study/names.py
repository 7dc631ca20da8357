"""What the names in a study's formulas stand for."""

import re
from collections.abc import Collection, Mapping
from itertools import product
from typing import Any

from hpcrobust.errors import suggest
from hpcrobust.study.component import Component
from hpcrobust.study.derived import read_definitions
from hpcrobust.study.document import Document
from hpcrobust.study.formula import CONSTANTS, Formula, Scope
from hpcrobust.study.formula.binding import bind
from hpcrobust.study.formula.nodes import Extent
from hpcrobust.study.rules import Rule
from hpcrobust.study.table import KeyMistakeError

_ONE_OUTPUT = re.compile(r"(?:(?:max|min|mean|rms|abs|at)\()*([\w.]+)(?:\[[^]]*\])?(?:,[^()]*)?\)*")


def bind_formulas(
    document: Document,
    components: Mapping[str, Component],
    system_sizes: Mapping[str, int] | None,
    complex_values: Collection[str] = (),
) -> None:
    """Tell the formulas what their names are, and raise ``KeyMistakeError`` if they do not fit.

    ``system_sizes`` has the length of each value of the [system] function. While that is not known
    it is None, and nothing can be checked. ``complex_values`` are those of them that are complex.
    """
    axes = {name: axis.points for name, axis in document.axes.items()}
    extents, paired = {}, set(complex_values)
    for component in components.values():
        for use in component.uses:
            for output, rule in component.simulator.outputs.items():
                points = axes[rule.axis] if rule.axis else ()
                extents[use.label(output)] = Extent(rule.length(document.axes), rule.axis, points)
                paired.update([use.label(output)] * rule.complex)
    labels = list(extents)
    for name, size in (system_sizes or {}).items():
        if name in axes:
            raise KeyMistakeError("system.python", f"returns '{name}', which is an axis")
        # A function cannot name an axis, so its array lies along the one that has its length.
        fitting = [axis for axis, points in axes.items() if len(points) == size]
        extents[name] = (
            Extent(size, fitting[0], axes[fitting[0]]) if len(fitting) == 1 else Extent(size)
        )
    constants = {name: numeric_value(value) for name, value in document.constants.items()}
    numeric = {name: value for name, value in constants.items() if value is not None}
    known = dict.fromkeys([*extents, *document.variables, *numeric, *axes])
    if system_sizes is not None:
        free = [name for name in CONSTANTS if name not in known and name not in constants]
        numeric |= {name: CONSTANTS[name] for name in free}
    arrays = {name: extent for name, extent in extents.items() if extent.size or name in paired}
    objective = document.objective
    objective.bind(
        Scope(
            arrays,
            numeric,
            axes,
            _log_axes(document),
            read_definitions(document),
            frozenset(paired),
        )
    )
    if system_sizes is None:
        return
    formulas = [(f"objective.{goal.sense}", goal.formula) for goal in objective.goals]
    # A yield's formula is made of the constraints, so a mistake in it is theirs.
    formulas = [] if objective.measure == "yield" else formulas
    formulas += [("objective.constraints", c.violation) for c in objective.constraints]
    for key, formula in formulas:
        for name in formula.names:
            if name not in known and name not in numeric:
                uses = [label for label in labels if label.endswith(f".{name}")]
                hint = (
                    f"Name its use: {' or '.join(uses)}."
                    if uses
                    else suggest(name, [*known, *document.derived])
                )
                what = (
                    "is not a number, nor a list of numbers"
                    if name in constants
                    else f"is unknown. {hint}"
                )
                raise KeyMistakeError(key, f"'{name}' {what}")
        try:
            _ = formula.root
        except ValueError as error:
            raise KeyMistakeError(key, str(error)) from None


def bind_rules(document: Document, key: str, component: Component) -> None:
    """Tell a solver's rules and derived values what their names are: inputs, constants and axes."""
    axes = {name: axis.points for name, axis in document.axes.items()}
    numeric: dict[str, Any] = {k: v for k, v in CONSTANTS.items() if k not in component.inputs}
    numeric |= {name: numeric_value(value) for name, value in document.constants.items()}
    numeric = {name: v for name, v in numeric.items() if v is not None and name not in axes}
    scope = Scope({}, numeric, axes, _log_axes(document), read_definitions(document))
    component.rules[:] = [rule.within(scope) for rule in component.rules]
    for name, syntax in scope.definitions.items():
        formula = Formula(name, syntax, bind, scope)
        try:
            _ = formula.root
        except ValueError as error:
            raise KeyMistakeError(f"derived.{name}", str(error)) from None
        # Its derivatives would leave out what reaches it by way of a derived value.
        if component.simulator.gradients and name in (component.simulator.inputs or ()):
            raise KeyMistakeError(
                f"{key}.inputs", f"'{name}' is derived, and cannot go with gradients"
            )
        if (name not in document.derived or not component.simulator.gradients) and set(
            formula.names
        ) <= {
            *component.inputs,
            *numeric,
        }:
            component.derived[name] = formula
    for rule in component.rules:
        try:
            _check_rule(rule, component, numeric)
        except ValueError as error:
            raise KeyMistakeError(f"{key}.requires", f"{rule.text!r}: {error}") from None


def _check_rule(rule: Rule, component: Component, constants: Mapping[str, Any]) -> None:
    for name in rule.excess.names:
        if name in component.outputs:
            raise ValueError(f"'{name}' is an output, so this belongs under objective.constraints")
        if name not in component.inputs and name not in constants:
            hint = suggest(name, [*component.inputs, *constants])
            raise ValueError(f"'{name}' is no numeric input of this solver. {hint}")
    if not set(rule.excess.names) & set(component.inputs):
        raise ValueError("it reads no variable")
    if rule.excess.size and rule.is_equality:
        raise ValueError("an equality takes numbers, not arrays")


def inherit_units(document: Document, components: Mapping[str, Component]) -> None:
    """An output that is an objective, or whose extreme or mean is, has that objective's unit."""
    goals = ((goal, goal.formula.text.replace(" ", "")) for goal in document.objective.goals)
    units = {match[1]: goal.unit for goal, text in goals if (match := _ONE_OUTPUT.fullmatch(text))}
    for component in components.values():
        outputs = component.simulator.outputs
        for use, name in product(component.uses, outputs):
            if not outputs[name].unit and (unit := units.get(use.label(name))):
                outputs[name] = outputs[name].model_copy(update={"unit": unit})


def _log_axes(document: Document) -> frozenset[str]:
    return frozenset(name for name, axis in document.axes.items() if axis.scale == "log")


def numeric_value(constant: Any) -> float | tuple[float, ...] | None:
    """A constant as formulas see it, or None if they cannot use it."""
    is_list = isinstance(constant, list | tuple)
    items = constant if is_list else [constant]
    if not items or not all(isinstance(item, int | float) for item in items):
        return None
    try:
        return tuple(map(float, items)) if is_list else float(constant)
    except OverflowError:
        return None

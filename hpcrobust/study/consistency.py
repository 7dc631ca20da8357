"""Checks that span several tables of a study."""

from collections.abc import Mapping

from hpcrobust.errors import suggest
from hpcrobust.study.component import SINGLE_COMPONENT, Component
from hpcrobust.study.derived import read_definitions, sources
from hpcrobust.study.document import Document
from hpcrobust.study.limits import MAX_ELEMENTS, MAX_VARIABLES, MAX_VARIABLES_WITH_GRADIENTS
from hpcrobust.study.measure_checks import check_measure
from hpcrobust.study.simulator import Simulator
from hpcrobust.study.table import KeyMistakeError
from hpcrobust.study.variable_checks import check_variables

_STORE_DIMENSION = "evaluation"
_NAMED_TABLES = ("design", "uncertain", "tuned", "constants", "axes", "derived")


def wire_components(document: Document) -> dict[str, Component]:
    """The study's solvers, each connected to its variables."""
    if bool(document.simulator) == bool(document.components):
        raise KeyMistakeError("simulator", "give either [simulator] or [components.NAME] tables")
    tables = {SINGLE_COMPONENT: document.simulator} if document.simulator else document.components
    unshifted = [name for name, variable in document.uncertain.items() if not variable.shifts]
    variables = [*document.design, *document.tuned, *unshifted]
    for name, simulator in tables.items():
        _check_axes(document, table_key(document, name), simulator)
        _check_aids(document, table_key(document, name), simulator)
    definitions = read_definitions(document)
    made_of = {name: sources(name, definitions, document) for name in definitions}
    components = {
        name: Component.wire(name, simulator, variables, document.constants, document.axes, made_of)
        for name, simulator in tables.items()
    }
    for component in components.values():
        _check_wiring(document, component, variables)
    return components


def table_key(document: Document, component: str) -> str:
    """Where a component stands in the study file."""
    return "simulator" if document.simulator else f"components.{component}"


def check_consistency(document: Document, components: Mapping[str, Component]) -> None:
    """Raise ``KeyMistakeError`` if the tables contradict each other."""
    count = len(document.variables)
    has_gradients = all(part.simulator.gradients for part in components.values())
    if count > (most := MAX_VARIABLES_WITH_GRADIENTS if has_gradients else MAX_VARIABLES):
        hint = f", or {MAX_VARIABLES_WITH_GRADIENTS} with gradients" * (not has_gradients)
        raise KeyMistakeError("design", f"{count} variables, and the limit is {most}{hint}")
    _check_elements(document, components)
    _check_names(document, components)
    check_variables(document, {table_key(document, c.name): c for c in components.values()})
    check_measure(document)
    if document.run.stop_at is not None and document.objective.has_front:
        raise KeyMistakeError("run.stop_at", "is one value, and this study has several objectives")


def _check_axes(document: Document, key: str, simulator: Simulator) -> None:
    for output, rule in simulator.outputs.items():
        if output in document.axes:
            raise KeyMistakeError(
                f"{key}.outputs", f"the name '{output}' is taken by axes.{output}"
            )
        if not rule.axis:
            continue
        if rule.axis not in document.axes:
            hint = suggest(rule.axis, document.axes) if document.axes else "Define it under [axes]."
            problem = f"'{rule.axis}' is no axis. {hint}"
            raise KeyMistakeError(f"{key}.outputs.{output}.axis", problem)
        count = len(document.axes[rule.axis].points)
        if rule.size not in (None, count):
            problem = f"is {rule.size}, but the axis '{rule.axis}' has {count} points; leave it out"
            raise KeyMistakeError(f"{key}.outputs.{output}.size", problem)


def _check_aids(document: Document, key: str, simulator: Simulator) -> None:
    if simulator.has_aids and document.run.method.strip().lower() != "auto":
        aid = "fidelity" if simulator.fidelity else "gradients"
        problem = f'only "auto" makes use of {key}.{aid}. Write method = "auto", or remove that key'
        raise KeyMistakeError("run.method", problem)
    if not simulator.fidelity:
        return
    name = simulator.fidelity.input
    tables = {table: getattr(document, table) for table in _NAMED_TABLES}
    for table, names in (tables | {f"{key}.outputs": simulator.outputs}).items():
        if name in names:
            problem = (
                f"the name '{name}' is taken by {table}.{name}. Remove that, or choose another"
            )
            raise KeyMistakeError(f"{key}.fidelity.input", problem)


def _check_elements(document: Document, components: Mapping[str, Component]) -> None:
    rules = [rule for part in components.values() for rule in part.simulator.outputs.values()]
    sizes = [rule.length(document.axes) for rule in rules]
    count = sum(size or 1 for size in sizes)
    if any(sizes) and count > MAX_ELEMENTS:
        largest = max(components.values(), key=lambda component: sum(component.sizes.values()))
        problem = f"{count} elements over all outputs, and the limit is {MAX_ELEMENTS}"
        raise KeyMistakeError(f"{table_key(document, largest.name)}.outputs", problem)


def _check_wiring(document: Document, component: Component, variables: list[str]) -> None:
    key = table_key(document, component.name)
    if not component.inputs:
        raise KeyMistakeError(f"{key}.inputs", "names no design or uncertain variable")
    for name in component.inputs:
        if component.inputs.count(name) > 1:
            raise KeyMistakeError(f"{key}.inputs", f"'{name}' is listed twice")
        if name in component.outputs or name == _STORE_DIMENSION:
            raise KeyMistakeError(f"{key}.inputs", f"the name '{name}' is taken; choose another")
    for use in component.uses:
        feeds = component.simulator.uses.get(use.name, {})
        for name in feeds:
            if name not in component.inputs:
                problem = f"is no input of this solver. {suggest(name, component.inputs)}"
                raise KeyMistakeError(f"{key}.uses.{use.name}.{name}", problem)
        for name, variable in zip(component.inputs, use.variables, strict=True):
            where = f"{key}.uses.{use.name}.{name}" if name in feeds else f"{key}.inputs"
            if variable in document.uncertain and variable not in variables:
                problem = f"'{variable}' shifts design variables, so it is no input itself"
                raise KeyMistakeError(where, problem)
            if variable not in variables:
                is_unset = bool(use.name) and name not in feeds
                place = f" and use '{use.name}' does not set it" * is_unset
                problem = f"'{variable}' is no variable{place}. {suggest(variable, variables)}"
                raise KeyMistakeError(where, problem)


def _check_names(document: Document, components: Mapping[str, Component]) -> None:
    places = [
        (name, f"{table}.{name}") for table in _NAMED_TABLES for name in getattr(document, table)
    ] + [
        (use.label(output), f"{table_key(document, component.name)}.outputs")
        for component in components.values()
        for use in component.uses
        for output in component.outputs
    ]
    owners = {_STORE_DIMENSION: "the store's dimension"}
    for name, place in places:
        if name in owners:
            raise KeyMistakeError(place, f"the name '{name}' is taken by {owners[name]}")
        owners[name] = place

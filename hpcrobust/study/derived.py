"""The [derived] table: formulas of the values as built, which other formulas may use by name."""

from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter

from hpcrobust.errors import suggest
from hpcrobust.study.document import Document
from hpcrobust.study.formula import CONSTANTS
from hpcrobust.study.formula.parser import Phrase, Syntax, read_arithmetic, substitute
from hpcrobust.study.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH
from hpcrobust.study.table import KeyMistakeError
from hpcrobust.vectors import vectors_among


def read_definitions(document: Document) -> dict[str, Syntax]:
    """Each derived value, written out in variables, constants and axes alone. A vector is
    derived from its elements."""
    inputs = [each for solver in document.components.values() for each in solver.inputs or ()]
    vectors = {
        name: (Phrase("vector", name, elements), elements)
        for name, listed in vectors_among(dict.fromkeys([*document.design, *inputs])).items()
        if (elements := tuple(listed))
    }
    written = {name: read_arithmetic(text) for name, text in document.derived.items()}
    graph = {name: written.keys() & names for name, (_, names) in written.items()}
    try:
        order = list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        circle = error.args[1]
        problem = f"is defined by itself: {' -> '.join(circle)}"
        raise KeyMistakeError(f"derived.{circle[0]}", problem) from None
    definitions: dict[str, Syntax] = dict(vectors)
    for name in order:
        _check_names(document, name, written[name][1], [*inputs, *vectors])
        definitions[name] = substitute(written[name], definitions)
        size, depth = _extent(definitions[name][0])
        if size > MAX_FORMULA_LENGTH or depth > 2 * MAX_FORMULA_DEPTH:
            raise KeyMistakeError(f"derived.{name}", "is too long or too deep when written out")
    return {name: definitions[name] for name in (*vectors, *written)}


def sources(name: str, definitions: Mapping[str, Syntax], document: Document) -> list[str]:
    """What varies in a derived value. Any other name is its own source."""
    if name not in definitions:
        return [name]
    fixed = {*document.constants, *document.axes, *CONSTANTS} - document.variables.keys()
    return [source for source in definitions[name][1] if source not in fixed]


def _check_names(document: Document, name: str, names: Collection[str], inputs: list[str]) -> None:
    known = [*document.variables, *document.constants, *document.axes, *document.derived, *inputs]
    for source in names:
        if source not in known and source not in CONSTANTS:
            problem = f"'{source}' is no variable, constant or axis. {suggest(source, known)}"
            raise KeyMistakeError(f"derived.{name}", problem)
        is_text = source in document.variables and document.variables[source].is_text
        if is_text or isinstance(document.constants.get(source), str | dict):
            raise KeyMistakeError(f"derived.{name}", f"'{source}' is not a number")


def _extent(phrase: Phrase) -> tuple[int, int]:
    """The number of its parts, and how deep they are nested."""
    parts = [_extent(part) for part in phrase.parts]
    return 1 + sum(size for size, _ in parts), 1 + max((depth for _, depth in parts), default=0)

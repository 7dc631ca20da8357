"""Write out each design variable with a ``size`` as that many, so that no search sees a vector."""

from collections.abc import Mapping
from typing import Any

from hpcrobust.study.document import Document, parse_document
from hpcrobust.study.scaling import with_sizes
from hpcrobust.study.simulator import Simulator
from hpcrobust.study.table import KeyMistakeError
from hpcrobust.study.variables import DesignVariable
from hpcrobust.vectors import element_names


def read_document(data: Mapping[str, Any]) -> Document:
    """The checked tables, in which a vector's elements stand wherever the study names it."""
    design = data.get("design") if isinstance(data, Mapping) else None
    starts = {
        name: table["start"]
        for name, table in (design.items() if isinstance(design, Mapping) else ())
        if isinstance(table, Mapping) and table.get("size") and "start" in table
    }
    if design and starts:
        data = {**data, "design": {**design, **{k: {**design[k], "start": None} for k in starts}}}
    document = parse_document(data)
    sizes = {name: variable.size for name, variable in document.design.items() if variable.size}
    return with_sizes(_written_out(document, sizes, starts) if sizes else document)


def _written_out(
    document: Document, sizes: Mapping[str, int], starts: Mapping[str, Any]
) -> Document:
    _check_names(document, sizes)
    variables: dict[str, DesignVariable] = {}
    for name, variable in document.design.items():
        variables |= _elements(name, variable, starts.get(name))
    uncertain = {
        name: variable.model_copy(update={"shifts": _shifts(variable.shifts, sizes)})
        for name, variable in document.uncertain.items()
    }
    return document.model_copy(
        update={
            "design": variables,
            "uncertain": uncertain,
            "simulator": document.simulator and _solver("simulator", document.simulator, sizes),
            "components": {
                name: _solver(f"components.{name}", solver, sizes)
                for name, solver in document.components.items()
            },
        }
    )


def _names(name: str, sizes: Mapping[str, int]) -> list[str]:
    return element_names(name, sizes.get(name, 0)) or [name]


def _check_names(document: Document, sizes: Mapping[str, int]) -> None:
    tables = {
        t: getattr(document, t) for t in ("uncertain", "tuned", "constants", "axes", "derived")
    }
    solvers = filter(None, [document.simulator, *document.components.values()])
    tables["outputs"] = [name for solver in solvers if not solver.uses for name in solver.outputs]
    for table, names in tables.items():
        for name in filter(sizes.__contains__, names):
            raise KeyMistakeError(f"design.{name}", f"the name '{name}' is taken under {table}")
    for first, others in document.correlation.items():
        for name in filter(sizes.__contains__, (first, *others)):
            problem = f"'{name}' is a vector. For an error that moves all its elements, use shifts"
            raise KeyMistakeError(f"correlation.{first}", problem)


def _elements(name: str, variable: DesignVariable, start: Any) -> dict[str, DesignVariable]:
    if not (size := variable.size):
        return {name: variable}
    if variable.is_text:
        raise KeyMistakeError(f"design.{name}.size", "is for numbers, and this variable is text")
    start = start.tolist() if hasattr(start, "tolist") else start
    try:
        starts = list(start) if isinstance(start, list | tuple) else [start] * size
        if len(starts) != size:
            raise ValueError(f"has {len(starts)} numbers, for {size} elements")
        starts = [None if start is None else variable.check_value(each) for each in starts]
    except ValueError as error:
        raise KeyMistakeError(f"design.{name}.start", str(error)) from None
    return {
        element: variable.model_copy(update={"size": None, "start": each})
        for element, each in zip(element_names(name, size), starts, strict=True)
    }


def _shifts(shifts: Mapping[str, Any], sizes: Mapping[str, int]) -> dict[str, Any]:
    """The factor of one element, as in "w[0]", holds over that of its vector."""
    ordered = sorted(shifts.items(), key=lambda item: item[0] not in sizes)
    return {element: factor for name, factor in ordered for element in _names(name, sizes)}


def _solver(key: str, solver: Simulator, sizes: Mapping[str, int]) -> Simulator:
    own = dict(sizes)  # of its inputs, which a use may feed from vectors of other names
    for name in solver.inputs or ():
        fed = {sizes.get(feeds.get(name, name), 0) for feeds in solver.uses.values()}
        if len(fed) > 1:
            raise KeyMistakeError(f"{key}.uses", f"the variables that feed '{name}' differ in size")
        own[name] = fed.pop() if fed else sizes.get(name, 0)
    uses = {
        use: {
            element: source
            for name, feed in feeds.items()
            for element, source in zip(_names(name, own), _names(feed, sizes), strict=False)
        }
        for use, feeds in solver.uses.items()
    }
    inputs = solver.inputs and tuple(each for name in solver.inputs for each in _names(name, own))
    return solver.model_copy(update={"inputs": inputs, "uses": uses})

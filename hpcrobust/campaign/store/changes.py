"""What may change in a study between two starts of its campaign."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from hpcrobust.simulators.dakota import variable_order
from hpcrobust.study import Study
from hpcrobust.study.component import Component
from hpcrobust.study.variables import ErrorSize
from hpcrobust.study.variables.scaled import Scaled
from hpcrobust.tables.units import units_differ

# Keys that leave the search able to go on. `rejudging` applies those that say which runs count.
_HARMLESS = {"unit", "timeout", "retry_on", "fail_on", "max_parallel", "bounds"}
_HARMLESS |= {"budget", "workers", "stop_within", "costs", "timeouts"}
_HARMLESS |= {"stop_after", "stop_at", "checkpoint", "slurm"}
# And those that no stored result has made use of while they were not set.
_HARMLESS_TO_ADD = {"restart", "fallback", "tolerate"}
# Keys that are compared through the shapes that they give.
_SHAPE_KEYS = {"axis", "size"}
_VARIABLE_TABLES = ("design", "uncertain", "tuned")
# Tables, and keys of a solver, that change the question and leave the stored runs true.
_SEARCH_TABLES = (*_VARIABLE_TABLES, "correlation", "derived", "objective", "system", "run")
_SEARCH_KEYS = ("noise", "uses", "requires", "gradients")
_ABSENT = object()
_NEW, _GONE = "it is new", "it has gone"


Differences = dict[str, str]  # how each key or file has changed


class Changes:
    """The keys at which two studies differ, by what that does to stored runs.

    Those in ``search`` leave them true. Those in ``constants``, and in ``solver`` for one
    component, may give other results. Those in ``columns`` would need runs of another shape.
    """

    def __init__(self, old: Study, new: Study) -> None:
        self.search: Differences = {}
        for table in _SEARCH_TABLES:
            self.search.update(_differences(table, getattr(old, table), getattr(new, table)))
        self._axes = dict(_axis_changes(old, new))
        self.constants = dict(_differences("constants", old.constants, new.constants))
        self.constants |= self._axes
        self.solver: dict[str, Differences] = {}
        self.columns: dict[str, Differences] = {}
        for name, before in old.components.items():
            key, after = old.key_of(name), new.components.get(name)
            if after is None or old.is_system != new.is_system:
                self.columns[name] = {key: _GONE}
            else:
                self.columns[name] = dict(_column_changes(key, old, new, before, after))
                self.solver[name] = solver_changes(key, before, after)
                self._add_the_rest(key, old, new, before, after)
            self.search |= self.columns[name]
        self.search |= {new.key_of(n): _NEW for n in new.components if n not in old.components}

    def misfits(self, components: Collection[str]) -> Differences:
        """Why results of these components could not be kept at all."""
        found = {k: how for name in components for k, how in self.columns[name].items()}
        axes = {key: how for key, how in self._axes.items() if components and how != _NEW}
        # Causes are named first: an axis gives outputs new shapes, and a variable that has come or
        # gone changes the inputs.
        variables = {k: how for k, how in self.search.items() if _is_whole_variable(k, how)}
        return axes | variables | found if found else axes

    def _add_the_rest(
        self, key: str, old: Study, new: Study, before: Component, after: Component
    ) -> None:
        for setting in _SEARCH_KEYS:
            values = (getattr(part.simulator, setting) for part in (before, after))
            self.search.update(_differences(f"{key}.{setting}", *values))
        self.search |= {
            f"{key}.outputs.{n}": _NEW for n in after.outputs if n not in before.outputs
        }
        # A sweep is converted to the unit of its axis.
        for name in {
            rule.axis for rule in before.simulator.outputs.values() if rule.column and rule.axis
        }:
            units = [study.axes[name].unit for study in (old, new) if name in study.axes]
            if len(units) == 2 and units_differ(*units):
                self.solver[before.name].update(_differences(f"axes.{name}.unit", *units))
        for name in filter(old.derived.__contains__, before.derived):  # vectors are there too
            formulas = old.derived[name], new.derived.get(name, _ABSENT)
            self.solver[before.name].update(_differences(f"derived.{name}", *formulas))
        if before.simulator.protocol != "json":  # a driver may read its values by line
            orders = variable_order(old, before), variable_order(new, after)
            texts = (f"the order {', '.join(order)}" for order in orders)
            self.solver[before.name].update(_differences(f"{key}.inputs", *texts))


def solver_changes(key: str, before: Component, after: Component) -> Differences:
    """The keys that say how a solver is run, and where an output that both have is read."""
    changes = {}
    for name, how in _differences(key, before.simulator, after.simulator):
        setting, *below = name.removeprefix(f"{key}.").split(".")
        is_whole_output = setting == "outputs" and len(below) == 1
        if not (is_whole_output or setting in (*_SEARCH_KEYS, "inputs", "fidelity")):
            changes[name] = how
    return changes


def _column_changes(
    key: str, old: Study, new: Study, before: Component, after: Component
) -> Iterator[tuple[str, str]]:
    yield from _differences(f"{key}.inputs", {*before.inputs}, {*after.inputs})
    yield from ((f"{key}.outputs.{n}", _GONE) for n in before.outputs if n not in after.outputs)
    yield from _shape_changes(key, before, after)
    yield from _kind_changes(old, new, before, after)
    yield from _differences(f"{key}.fidelity", before.simulator.fidelity, after.simulator.fidelity)


def first_change(old: Study, new: Study) -> str | None:
    """The first key at which two studies pose another problem or run another solver."""
    changes = list(_axis_changes(old, new))
    for table in (*_VARIABLE_TABLES, "correlation", "constants", "derived", "objective", "system"):
        changes += _differences(table, getattr(old, table), getattr(new, table))
    before, after = (
        {study.key_of(name): part for name, part in study.components.items()}
        for study in (old, new)
    )
    for key in before | after:
        if key not in before or key not in after:
            return key
        changes += _differences(key, before[key].simulator, after[key].simulator)
        changes += _shape_changes(key, before[key], after[key])
    return changes[0][0] if changes else None


def _axis_changes(old: Study, new: Study) -> Iterator[tuple[str, str]]:
    """Axes are compared by their points, however those are written."""
    for name in old.axes | new.axes:
        before, after = old.axes.get(name), new.axes.get(name)
        if not before or not after:
            yield f"axes.{name}", _GONE if before else _NEW
        elif len(before.points) != len(after.points):
            yield f"axes.{name}", f"from {len(before.points)} to {len(after.points)} points"
        elif before.points != after.points:
            pairs = zip(before.points, after.points, strict=True)
            then, now = next(pair for pair in pairs if pair[0] != pair[1])
            yield f"axes.{name}", f"its point {then!r} is now {now!r}"
        else:
            yield from _differences(f"axes.{name}.scale", before.scale, after.scale)


def _is_whole_variable(key: str, how: str) -> bool:
    table, *rest = key.split(".")
    return table in _VARIABLE_TABLES and len(rest) == 1 and how in (_NEW, _GONE)


def _kind_changes(
    old: Study, new: Study, before: Component, after: Component
) -> Iterator[tuple[str, str]]:
    then, now = old.text_inputs(before), new.text_inputs(after)
    for name, feed in zip(after.inputs, after.uses[0].variables, strict=True):
        if name in before.inputs and (name in then) != (name in now):
            table = next(t for t in _VARIABLE_TABLES if feed in getattr(new, t))
            key = f"{table}.{feed}"
            yield key, "from text to numbers" if name in then else "from numbers to text"


def _shape_changes(key: str, before: Component, after: Component) -> Iterator[tuple[str, str]]:
    for name in before.outputs:
        if name in after.outputs:
            shapes = (_shape(part, name) for part in (before, after))
            yield from _differences(f"{key}.outputs.{name}", *shapes)


def _shape(component: Component, output: str) -> str:
    size, axis = component.sizes[output], component.simulator.outputs[output].axis
    return f"{size} elements{f' along {axis}' if axis else ''}" if size else "a number"


def _differences(key: str, old: Any, new: Any) -> Iterator[tuple[str, str]]:
    if isinstance(old, BaseModel) and isinstance(new, BaseModel):
        # A key that neither sets may still differ, as a range does that follows from choices.
        for name in type(old).model_fields:
            if name in _HARMLESS_TO_ADD and not getattr(old, name):
                continue
            if name in (old.model_fields_set | new.model_fields_set) - _HARMLESS - _SHAPE_KEYS:
                yield from _differences(f"{key}.{name}", getattr(old, name), getattr(new, name))
    elif isinstance(old, Mapping) and isinstance(new, Mapping):
        for name in {**old, **new}:
            yield from _differences(f"{key}.{name}", old.get(name, _ABSENT), new.get(name, _ABSENT))
    elif key.endswith(".steps") and [s.name for s in old] == [s.name for s in new]:
        for before, after in zip(old, new, strict=True):
            yield from _differences(f"{key}.{before.name}", before, after)
            if before.slurm.prologue != after.slurm.prologue:  # it may choose the solver's release
                yield f"{key}.{before.name}.slurm.prologue", "its lines differ"
    elif old is _ABSENT or new is _ABSENT:
        yield key, _NEW if old is _ABSENT else _GONE
    elif key.endswith(".measured"):
        yield from [(key.replace(".measured", ".samples"), "its rows differ")] * (old != new)
    elif _plain(old) != _plain(new):
        yield key, f"from {_plain(old)!r} to {_plain(new)!r}"


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return value.model_dump(exclude_defaults=True)
    if isinstance(value, Scaled):
        return value.text
    if isinstance(value, ErrorSize):
        if value.centre or isinstance(value.amount, Scaled):
            return str(value)
        return f"{value.amount * 100:g}%" if value.relative else value.amount
    if isinstance(value, set):
        return sorted(value)
    return [_plain(item) for item in value] if isinstance(value, tuple | list) else value

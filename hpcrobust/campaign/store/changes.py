"""What may change in a study between two starts of its campaign."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from hpcrobust.campaign.store.rows import Row
from hpcrobust.simulators.dakota import variable_order
from hpcrobust.study import Study
from hpcrobust.study.component import Component

# Keys that leave the stored runs true, and the search able to go on from them.
_HARMLESS = {"unit", "timeout", "retry_on", "fail_on", "max_parallel", "bounds"}
_HARMLESS |= {"budget", "workers", "stop_within", "costs", "timeouts"}
# Keys that are compared through the shapes that they give.
_SHAPE_KEYS = {"axis", "size"}
_VARIABLE_TABLES = ("design", "uncertain", "tuned")
# Tables, and keys of a solver, that change the question and leave the stored runs true.
_SEARCH_TABLES = (*_VARIABLE_TABLES, "correlation", "objective", "system", "run")
_SEARCH_KEYS = {"noise", "uses", "requires", "gradients"}
_ABSENT = object()
_NEW, _GONE = "it is new", "it has gone"


def check_changes(old: Study, new: Study, paid: Collection[Row]) -> dict[str, str]:
    """Refuse a change that would make stored results untrue. Returns how each key has changed
    that bears only on the search.

    ``paid`` are the rows that have a result or are running.
    """
    search = [
        change
        for table in _SEARCH_TABLES
        for change in _differences(table, getattr(old, table), getattr(new, table))
    ]
    constants = [*_differences("constants", old.constants, new.constants), *_axis_changes(old, new)]
    spoiled = []
    for name, before in old.components.items():
        key, after = old.key_of(name), new.components.get(name)
        solver = list(constants)
        if after is None or old.is_system != new.is_system:
            columns = [(key, _GONE)]
        else:
            columns = list(_differences(f"{key}.inputs", {*before.inputs}, {*after.inputs}))
            columns += _differences(f"{key}.outputs", {*before.outputs}, {*after.outputs})
            columns += _shape_changes(key, before, after)
            columns += _kind_changes(old, new, before, after)
            levels = before.simulator.fidelity, after.simulator.fidelity
            columns += _differences(f"{key}.fidelity", *levels)
            if before.simulator.protocol != "json" and not columns:
                # A driver may read its values by line.
                orders = variable_order(old, before), variable_order(new, after)
                solver += _differences(
                    f"{key}.inputs", *(f"the order {', '.join(o)}" for o in orders)
                )
            for change in _differences(key, before.simulator, after.simulator):
                setting = change[0].removeprefix(f"{key}.").split(".")[0]
                (search if setting in _SEARCH_KEYS else solver).append(change)
        search += columns
        if any(row.component == name for row in paid):
            # Imported results did not come from this command, so it may change until it has run.
            has_run = any(row.component == name and row.origin != "imported" for row in paid)
            spoiled += columns + (solver if has_run else constants)
    added = [name for name in new.components if name not in old.components]
    search += [(new.key_of(name), _NEW) for name in added]
    if spoiled:
        # Causes are named first: an axis gives outputs new shapes, and a variable that has come or
        # gone changes the inputs.
        variables = [change for change in search if _is_whole_variable(*change)]
        (key, how), *others = dict(constants + variables + spoiled).items()
        also = f" So did {', '.join(key for key, _ in others)}." if others else ""
        raise new.mistake(
            key,
            f"changed since the campaign began ({how}), so its stored results would not fit.{also} "
            "Undo the change, or start another campaign with --dir; `hpcrobust import` can bring "
            "along results that still hold",
        )
    return dict(search)


def first_change(old: Study, new: Study) -> str | None:
    """The first key at which two studies pose another problem or run another solver."""
    changes = list(_axis_changes(old, new))
    for table in (*_VARIABLE_TABLES, "correlation", "constants", "objective", "system"):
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
            if name in (old.model_fields_set | new.model_fields_set) - _HARMLESS - _SHAPE_KEYS:
                yield from _differences(f"{key}.{name}", getattr(old, name), getattr(new, name))
    elif isinstance(old, Mapping) and isinstance(new, Mapping):
        for name in {**old, **new}:
            yield from _differences(f"{key}.{name}", old.get(name, _ABSENT), new.get(name, _ABSENT))
    elif old is _ABSENT or new is _ABSENT:
        yield key, _NEW if old is _ABSENT else _GONE
    elif _plain(old) != _plain(new):
        yield key, f"from {_plain(old)!r} to {_plain(new)!r}"


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return value.model_dump(exclude_defaults=True)
    if hasattr(value, "relative"):
        return f"{value.amount * 100:g}%" if value.relative else value.amount
    if isinstance(value, set):
        return sorted(value)
    return [_plain(item) for item in value] if isinstance(value, tuple | list) else value

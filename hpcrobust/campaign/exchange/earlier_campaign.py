"""Earlier results from another campaign."""

from collections.abc import Collection
from typing import Any

from hpcrobust.campaign.exchange.earlier_results import (
    EarlierResults,
    EarlierRun,
    other_constant,
    same_constant,
    unknown_level,
)
from hpcrobust.campaign.exchange.headings import level_input
from hpcrobust.campaign.exchange.unit_checks import units_of
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.changes import Differences, solver_changes
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.manifest import Manifest
from hpcrobust.campaign.store.rows import Row
from hpcrobust.campaign.store.solver.finding import solver_files
from hpcrobust.campaign.store.solver.record import (
    SolverRecord,
    file_changes,
    old_format_changes,
    read_files,
)
from hpcrobust.errors import suggest
from hpcrobust.simulators.gradients import Derivatives
from hpcrobust.study import Study
from hpcrobust.study.component import Component
from hpcrobust.tables.units import units_differ


def read_campaign(source: Campaign, study: Study, ignore: Collection[str]) -> EarlierResults:
    """The finished runs of each component that the study shares. Raises ``ValueError``."""
    earlier = EarlierResults()
    pairs = _pair_components(source.study, study)
    record = SolverRecord.read(Layout(source.folder))
    for old, new in pairs:
        if misfit := _misfit(old, new, source.study, study):
            raise ValueError(f"{source.study.key_of(old.name)} {misfit}")
        if old.name in record.borrowed or any(
            row.component == old.name and row.origin != "imported" for row in source.rows
        ):
            earlier.solved.append(new.name)
            earlier.other_solver |= _other_solver(source, record, old, new, study)
        # What was a constant there may be a variable here, and the other way round.
        fixed = [
            name
            for name in dict.fromkeys([*old.inputs, *source.study.constants, *study.constants])
            if name not in (*new.inputs, *level_input(new), *ignore)
        ]
        # The solver gets every axis, so a number such as a spectrum's peak may depend on one too.
        for name in (source.study.axes.keys() & study.axes.keys()).difference(ignore):
            if source.study.axes[name].points != study.axes[name].points:
                raise ValueError(other_constant(name, "one set of points", "another"))
        rows = [row for row in source.rows if row.component == old.name and row.status != "pending"]
        if old.simulator.fidelity and not new.simulator.fidelity:
            # This study runs one level: that of its constant, or else the last.
            level = study.constants.get(
                old.simulator.fidelity.input, old.simulator.fidelity.levels[-1]
            )
            other_levels = {str(row.level) for row in rows if row.level != level}
            earlier.note_left_out("runs at other levels", other_levels)
            rows = [row for row in rows if row.level == level]
        for row in rows:
            given = {**source.study.constants, **row.solver_inputs(source.study)}
            for name in fixed:
                both = given.get(name), study.constants.get(name)
                if not same_constant(*both):
                    there, here = ("not set" if value is None else repr(value) for value in both)
                    raise ValueError(f"evaluation {row.id}: {other_constant(name, there, here)}")
            inputs = {name: _plain(given[name]) for name in new.inputs}
            inputs |= _level(row, given, new, ignore)
            outputs = {name: row.outputs[name] for name in new.outputs} if row.outputs else None
            earlier.results.append(
                EarlierRun(f"evaluation {row.id}", new.name, inputs, outputs, _gradients(row, new))
            )
    others = source.study.components.keys() - {old.name for old, _ in pairs}
    earlier.note_left_out("components that this study lacks", others)
    return earlier


def _other_solver(
    source: Campaign, record: SolverRecord, old: Component, new: Component, study: Study
) -> Differences:
    then = record.files.get(old.name, {})
    found = solver_files(study, new.simulator, record.prologue or ())
    changes = solver_changes(study.key_of(new.name), old, new)
    if not record.files:
        changes |= old_format_changes(
            Manifest.read(Layout(source.folder)).checksums, study.directory
        )
    else:
        changes |= file_changes(then, read_files(found, study.directory, then))
    if record.prologue is not None and source.study.slurm.prologue != study.slurm.prologue:
        changes["slurm.prologue"] = "its lines differ"
    for key in ("fail_on", "retry_on"):  # runs that this study would not count
        if added := {*getattr(new.simulator, key)} - {*getattr(old.simulator, key)}:
            changes[f"{study.key_of(new.name)}.{key}"] = f"{min(added)!r} is new"
    return changes


def _level(
    row: Row, given: dict[str, Any], new: Component, ignore: Collection[str]
) -> dict[str, Any]:
    """A run's level in this study. What was a constant there may be the level here."""
    if not (fidelity := new.simulator.fidelity):
        return {}
    if fidelity.input in ignore:
        given = {}
    elif fidelity.input not in given:
        raise ValueError(f"evaluation {row.id}: {unknown_level(fidelity.input)}")
    try:
        return {fidelity.input: fidelity.level_in(given)}
    except ValueError as error:
        raise ValueError(f"evaluation {row.id}: {error}") from None


def _gradients(row: Row, new: Component) -> Derivatives:
    kept = {
        output: {name: slope for name, slope in slopes.items() if name in new.inputs}
        for output, slopes in row.gradients.items()
        if output in new.outputs and new.simulator.gradients
    }
    return {output: slopes for output, slopes in kept.items() if slopes}


def _pair_components(source: Study, study: Study) -> list[tuple[Component, Component]]:
    if source.is_system == study.is_system:
        shared = [name for name in study.components if name in source.components]
        if not shared:
            name = next(iter(study.components))
            raise ValueError(f"it has no component '{name}'. {suggest(name, source.components)}")
        return [(source.components[name], study.components[name]) for name in shared]
    # A lone [simulator] has no name, so it goes by its inputs and outputs.
    pairs = [(old, new) for old in source.components.values() for new in study.components.values()]
    fitting = [(old, new) for old, new in pairs if not _misfit(old, new, source, study)]
    if len(fitting) > 1:
        names = " and ".join((old if source.is_system else new).name for old, new in fitting)
        raise ValueError(f"components {names} all fit the lone [simulator]: make it a component")
    nearest = max(pairs, key=lambda pair: len({*pair[0].outputs} & {*pair[1].outputs}))
    return fitting or [nearest]


def _misfit(old: Component, new: Component, source: Study, study: Study) -> str:
    texts = [name for name, value in source.constants.items() if isinstance(value, str)]
    for kind, wanted, known in (
        ("input", new.inputs, [*old.inputs, *source.numeric_constants, *texts]),
        ("output", new.outputs, list(old.outputs)),
    ):
        for name in wanted:
            if name not in known:
                return f"has no {kind} '{name}'. {suggest(name, known)}"
    there, here = {*texts, *source.text_inputs(old)}, study.text_inputs(new)
    for name in new.inputs:
        if (name in there) != (name in here):
            kinds = ("text", "a number") if name in there else ("a number", "text")
            return "has '{}' as {}, and this study as {}".format(name, *kinds)
    before = units_of(source, old)
    for name, unit in units_of(study, new).items():
        if units_differ(before.get(name, ""), unit):
            return f"has '{name}' in {before[name]}, and this study in {unit}"
    for name, size in new.sizes.items():
        was, now = old.simulator.outputs[name], new.simulator.outputs[name]
        if was.complex != now.complex or was.optional > now.optional:
            return f"differs from this study in whether '{name}' is complex or optional"
        if old.sizes[name] != size:
            return f"has '{name}' as {_shape(old.sizes[name])}, and this study as {_shape(size)}"
        theirs, ours = _points(source, old, name), _points(study, new, name)
        if theirs and ours and not all(map(same_constant, theirs, ours)):
            return f"has '{name}' at other points of its axis than this study"
    return ""


def _plain(value: str | float) -> str | float:
    return value if isinstance(value, str) else float(value)


def _shape(size: int) -> str:
    return f"an array of {size}" if size else "a number"


def _points(study: Study, part: Component, output: str) -> tuple[float, ...]:
    axis = part.simulator.outputs[output].axis
    return study.axes[axis].points if axis else ()

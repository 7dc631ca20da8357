"""What a solver finds in the folder where it runs."""

from __future__ import annotations

import json
import math
import re
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcrobust.simulators import dakota
from hpcrobust.simulators.placeholders import IN_TEMPLATE, fill_template, template_text
from hpcrobust.text import read_bytes
from hpcrobust.vectors import gathered, scattered

if TYPE_CHECKING:
    from hpcrobust.study import Study
    from hpcrobust.study.component import Component
    from hpcrobust.study.outputs import OutputRule
    from hpcrobust.study.simulator import Simulator

STDOUT = "stdout.log"
STDERR = "stderr.log"
MAX_TEMPLATE_BYTES = 256 * 2**20
# An included file may hold numbers alone, and no keyword that shows whose it is.
_READS_FIELDS = re.compile(r"\b(?:ccx|abaqus|abq\d)", re.IGNORECASE)


def input_file(simulator: Simulator) -> str:
    return simulator.input_file or ("input.json" if simulator.protocol == "json" else "params.in")


def output_file(simulator: Simulator) -> str:
    default = "output.json" if simulator.protocol == "json" else "results.out"
    return simulator.output_file or default


def file_of(simulator: Simulator, rule: OutputRule) -> str:
    """The file that an output is read from."""
    return rule.file or (STDOUT if rule.regex or rule.column else output_file(simulator))


def result_files(simulator: Simulator) -> list[str]:
    """The files that the solver is to write."""
    named = (rule.file for rule in simulator.outputs.values() if rule.file)
    return list(dict.fromkeys([output_file(simulator), *named]))


def place_of(name: str) -> Path:
    """Where a template or side file goes: its own path, or its name if it lies outside."""
    path = Path(name).expanduser()
    return Path(path.name) if path.is_absolute() or ".." in path.parts else path


def provided_places(simulator: Simulator) -> list[Path]:
    """Where its templates and side files lie in the folder of a run."""
    return [place_of(name) for name in (*simulator.templates, *simulator.files)]


def source_of(name: str, directory: Path) -> Path:
    return directory / Path(name).expanduser()


def solver_inputs(study: Study, component: Component, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """The inputs, constants and axes as plain data, in order, with counts as integers.

    A solver with levels of fidelity gets the last, unless ``inputs`` name another."""
    given = {**study.solver_constants, **scattered(inputs, component.inputs)}
    if fidelity := component.simulator.fidelity:
        # Always after the constants, for a driver that reads by line.
        given.pop(fidelity.input, None)
        given[fidelity.input] = fidelity.level_in(inputs)
    order = dict.fromkeys([*(component.simulator.inputs or component.inputs), *given])
    values = {name: _plain(given[name]) for name in order if name in given}
    for index, name in enumerate(component.inputs):
        counts = all(study.variables[use.variables[index]].is_count for use in component.uses)
        if counts and name in values and values[name] % 1 == 0:
            values[name] = int(values[name])
    for name, formula in component.derived.items():
        numbers = {key: values[key] for key in formula.names if key in component.inputs}
        value = _plain(formula({key: 1.0 * number for key, number in numbers.items()}))
        is_count = numbers and all(isinstance(number, int) for number in numbers.values())
        values[name] = int(value) if is_count and not formula.size and value % 1 == 0 else value
    return values | gathered(values)


def sample_inputs(study: Study, component: Component) -> dict[str, Any]:
    """Inputs of the kinds that the solver will get, on which to try its formats."""
    feeds = zip(component.inputs, component.uses[0].variables, strict=True)
    given = {name: study.variables[feed].from_number(0.0) for name, feed in feeds}
    values = solver_inputs(study, component, given)
    # Any number but a count takes fractions, which the format 'd' cannot show.
    return values | {
        name: 1.5 for name in (*given, *component.derived) if isinstance(values[name], float)
    }


def template_placeholders(study: Study, component: Component) -> list[tuple[str, re.Match[str]]]:
    """Each ``{{name}}`` in the component's templates, known or not, after its file and line."""
    found = []
    for name in component.simulator.templates:
        text = template_text(read_bytes(source_of(name, study.directory), MAX_TEMPLATE_BYTES))[0]
        line, position = 1, 0
        for match in IN_TEMPLATE.finditer(text):
            line, position = line + text.count("\n", position, match.start()), match.start()
            found.append((f"{name}, line {line}", match))
    return found


def prepare_folder(
    study: Study,
    component: Component,
    values: Mapping[str, Any],
    fillings: Mapping[str, Any],
    folder: Path,
    evaluation_id: int,
) -> None:
    """Write the solver's input, and remove any results that came with its files."""
    simulator = component.simulator
    for name in component.derived:
        value = values[name]
        if not all(map(math.isfinite, value if isinstance(value, list) else [value])):
            raise ValueError(f"derived.{name} is not finite at these inputs")
    folder.mkdir(parents=True, exist_ok=True)
    # Copies, since a solver may overwrite its input, and through a link that is the user's file.
    for name in simulator.files:
        _copy(source_of(name, study.directory), folder / place_of(name))
    for name in result_files(simulator):
        for path in list(folder.glob(name)) if "*" in name else [folder / name]:
            _make_room(path)
    if simulator.protocol == "json":
        text = json.dumps(gathered(values), indent=2) + "\n"
    else:
        text = dakota.format_parameters(study, component, values, evaluation_id)
    _make_room(folder / input_file(simulator)).write_text(text, encoding="utf-8")
    narrow = bool(_READS_FIELDS.search(" ".join(simulator.words)))
    for name in simulator.templates:
        source = study.copies.get(name) or source_of(name, study.directory)
        target = folder / place_of(name)
        template = read_bytes(source, MAX_TEMPLATE_BYTES)
        filled = fill_template(template, fillings, narrow=narrow)
        _make_room(target).write_bytes(filled)
        target.chmod(source.stat().st_mode | 0o200)


def _make_room(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    return path


def _copy(source: Path, target: Path, parents: Iterable[Path] = ()) -> None:
    if not source.is_dir():
        shutil.copy(source, _make_room(target))
        return
    target.mkdir(parents=True, exist_ok=True)
    # The campaign may lie inside the folder that is being copied, and a link may lead back up.
    parents = {*(parents or target.resolve().parents), source.resolve()}
    for child in source.iterdir():
        if child.exists() and child.resolve() not in parents:
            _copy(child, target / child.name, parents)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value

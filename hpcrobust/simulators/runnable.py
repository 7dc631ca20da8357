"""Mistakes that would fail every run, found before the first one."""

from __future__ import annotations

import importlib.machinery
import importlib.util
import logging
import re
import shutil
import symtable
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcrobust.errors import suggest
from hpcrobust.simulators.command import build_command, command_paths, named_files
from hpcrobust.simulators.folder import (
    MAX_TEMPLATE_BYTES,
    STDERR,
    STDOUT,
    place_of,
    provided_places,
    sample_inputs,
    source_of,
    template_placeholders,
)
from hpcrobust.simulators.formats import format_problems
from hpcrobust.simulators.named_files import INTERPRETER
from hpcrobust.simulators.placeholders import IN_ARGUMENT, fill
from hpcrobust.simulators.start import built_in, template_values
from hpcrobust.simulators.wiring import wiring_slips
from hpcrobust.tables.formats import format_of, missing_library
from hpcrobust.text import printable, read_bytes
from hpcrobust.vectors import vector_of

if TYPE_CHECKING:
    from hpcrobust.study import Study
    from hpcrobust.study.component import Component
    from hpcrobust.study.steps import SolverStep

log = logging.getLogger(__name__)

_Mistakes = Iterator[tuple[str, str]]  # a key of the solver's table, and what is wrong with it
_SCRIPT = re.compile(r"[\w./~][\w./ -]*\.(?:py|sh|pl|jl|R)")
_NO_FOLDER = Path("/dev/null")
# From this similarity on, an unknown name is a misspelt input. A lower one catches more typos, and
# refuses more of a solver's own {{names}}.
_TYPO_SIMILARITY = 0.75


def check_runnable(study: Study) -> None:
    """Raise ``InputError`` if a solver, or a file that it needs, is missing or cannot be filled.

    What may be a slip and may be meant is logged as a warning.
    """
    for name, component in study.components.items():
        for key, problem in _mistakes(study, component):
            raise study.mistake(f"{study.key_of(name)}.{key}", problem)
        mistakes, warnings = wiring_slips(study, component)
        if mistakes:
            raise study.mistake(study.key_of(name), printable(mistakes[0]))
        for warning in warnings:
            log.warning("Warning: [%s] %s.", study.key_of(name), printable(warning))


def _mistakes(study: Study, component: Component) -> _Mistakes:
    simulator = component.simulator
    values = sample_inputs(study, component)
    if not (simulator.command or simulator.python or simulator.steps):
        yield "command", 'is missing: give command = "..." or python = "solver.py:function"'
    for name, rule in simulator.outputs.items():
        if advice := missing_library(format_of(rule.file or "", rule.column or name)):
            yield f"outputs.{name}", advice
    yield from _file_mistakes(study, component)
    yield from _template_mistakes(study, component, values)
    if simulator.python:
        yield from _function_mistakes(study, simulator.python)
    placeholders = []
    for step in simulator.sequence:
        for key, words in step.commands.items():
            place = f"steps.{step.name}.{key}" if step.name else key
            given = built_in(study, values, seed=1, attempt=1)
            for problem in _argument_mistakes(study, component, words, given):
                yield place, problem
            for problem in _program_mistakes(study, component, step, words, given):
                yield place, problem
            placeholders += [("", match) for word in words for match in IN_ARGUMENT.finditer(word)]
    placeholders += template_placeholders(study, component)
    for where, problem in format_problems(study, component, placeholders):
        yield ("templates", f"{where}: {problem}") if where else ("command", problem)
    for name, value in study.constants.items() if simulator.protocol != "json" else ():
        if isinstance(value, list | dict) or (isinstance(value, str) and "\n" in value):
            yield (
                "protocol",
                f"Dakota's files hold one value a line, and constant '{name}' has more",
            )
    if simulator.protocol == "dakota-aprepro":
        levels = {simulator.fidelity.input: simulator.fidelity.levels} if simulator.fidelity else {}
        for name, choices in {**study.text_inputs(component), **levels}.items():
            if any('"' in str(choice) for choice in choices):
                yield "protocol", f"aprepro's texts stand in double quotes, and '{name}' has one"


def _file_mistakes(study: Study, component: Component) -> _Mistakes:
    places = {Path(STDOUT): "the solver's log", Path(STDERR): "the solver's log"}
    for key in ("templates", "files"):
        for name in getattr(component.simulator, key):
            source, place = source_of(name, study.directory), place_of(name)
            if place.name in ("", ".."):
                yield key, f"'{name}' holds the study itself: list the files that the solver needs"
            if not (source.is_file() or (key == "files" and source.is_dir())):
                yield key, _no_file(source)
            if places.setdefault(place, name) != name:
                yield key, f"'{name}' would overwrite {places[place]} in the folder of a run"


def _template_mistakes(study: Study, component: Component, values: Mapping[str, Any]) -> _Mistakes:
    names = [name.casefold() for name in (*values, "study_dir")]
    values = template_values(study, component.simulator, values, 1)
    placeholders = template_placeholders(study, component)
    arguments = IN_ARGUMENT.finditer(" ".join(component.simulator.words))
    used = {match["name"] for match in (*arguments, *(match for _, match in placeholders))}
    reads_input = "input" in used or component.simulator.protocol != "json"
    unused = (
        []
        if reads_input
        else [name for name in component.inputs if (vector_of(name) or name) not in used]
    )
    for where, match in placeholders:
        name = match["name"]
        # Double braces may be the solver's own, so only a likely slip is refused.
        near = get_close_matches(name.casefold(), names, cutoff=_TYPO_SIMILARITY)
        if name not in values and (near or (unused and name != "seed") or name in study.variables):
            yield "templates", f"{where}: {match[0]} is no input. {suggest(name, values)}"
        if problem := _format_problem(match, values):
            yield "templates", f"{where}: {problem}"


def _argument_mistakes(
    study: Study, component: Component, words: Sequence[str], values: Mapping[str, Any]
) -> Iterator[str]:
    known = {**values, **command_paths(component.simulator, study.directory, _NO_FOLDER)}
    for word in words:
        for match in IN_ARGUMENT.finditer(word):
            # An argument with spaces or quotes is likely a program, with braces of its own.
            if match["name"] not in known and not re.search(r"[\s'\"]", word):
                yield f"{match[0]} is no input. {suggest(match['name'], known)}"
            if problem := _format_problem(match, known):
                yield problem


def _format_problem(placeholder: re.Match[str], values: Mapping[str, Any]) -> str:
    try:
        fill(placeholder, values)
    except ValueError as error:
        return f"{placeholder[0]}: {error}"
    return ""


def _program_mistakes(
    study: Study,
    component: Component,
    step: SolverStep,
    words: Sequence[str],
    values: Mapping[str, Any],
) -> Iterator[str]:
    simulator = component.simulator

    def is_provided(word: str) -> bool:
        # An earlier step may build the program, in the run's folder.
        if step is not simulator.sequence[0] and word.startswith("./"):
            return True
        return any(map(Path(word).is_relative_to, provided_places(simulator)))

    named = named_files(simulator, study.directory, _NO_FOLDER)
    program, *arguments = build_command(simulator, words, values, named)
    if INTERPRETER.fullmatch(Path(program).name) and arguments:
        script = study.directory / arguments[0]
        if (
            _SCRIPT.fullmatch(arguments[0])
            and not is_provided(arguments[0])
            and not script.exists()
        ):
            yield _no_file(script)
    # A job's prologue may load a solver that this machine does not have.
    if is_provided(program) or study.slurm.prologue or step.slurm.prologue:
        return
    path = study.directory / program
    if "/" not in program and not shutil.which(program):
        hint = "Give its full path, or load it in `prologue` under [slurm]"
        if "=" in program:
            hint = "To set a variable, put `env` before it"
        elif " " in program:
            hint = "In a list, each argument is an item of its own"
        yield f"the program '{program}' is not on PATH or beside the study. {hint}"
    elif "/" in program and not shutil.which(path):
        yield f"{path} is not executable" if path.is_file() else _no_file(path)


def _function_mistakes(study: Study, reference: str) -> _Mistakes:
    """Look without importing, which can take minutes or a licence."""
    place, _, name = reference.rpartition(":")
    if not place.endswith(".py"):
        package = place.partition(".")[0]
        beside = importlib.machinery.PathFinder.find_spec(package, [str(study.directory)])
        if package == "__main__":
            yield "python", "a worker cannot reach __main__: write 'file.py:function'"
        elif not (
            beside or study.slurm.prologue or (package and importlib.util.find_spec(package))
        ):
            yield "python", f"there is no module '{package}', installed or beside the study"
        return
    path = study.directory / place
    if not path.is_file():
        yield "python", _no_file(path)
    try:
        source = importlib.util.decode_source(read_bytes(path, MAX_TEMPLATE_BYTES))
        symbols = symtable.symtable(source, place, "exec").get_symbols()
    except (SyntaxError, ValueError) as error:
        yield "python", f"{place} is not valid Python: {error}"
        return
    names = [symbol.get_name() for symbol in symbols if symbol.is_local()]
    if name not in names and not re.search(r"import\s*\*|globals\(\)|__getattr__", source):
        yield "python", f"{place} has no function '{name}'. {suggest(name, names)}"


def _no_file(path: Path) -> str:
    near = get_close_matches(path.name, [file.name for file in path.parent.glob("*")], n=1)
    return f"there is no file {path}" + "".join(f". Did you mean '{name}'?" for name in near)

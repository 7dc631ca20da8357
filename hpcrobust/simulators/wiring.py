"""Slips that let every run succeed while the solver never sees a value as it was meant."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from hpcrobust.simulators import dakota
from hpcrobust.simulators.folder import input_file, sample_inputs, source_of, template_placeholders
from hpcrobust.simulators.placeholders import IN_ARGUMENT, IN_TEMPLATE
from hpcrobust.text import decode

if TYPE_CHECKING:
    from hpcrobust.study import Study
    from hpcrobust.study.component import Component

# Side files may be meshes, so only the start of the first few is looked at.
_BYTES_SEARCHED = 2**20
_FILES_SEARCHED = 200
_COMMAND = "the command"
# As dprepro, aprepro, shells, CMake, Jinja and sed scripts mark a value.
_OTHER_SYNTAXES = (
    r"\{\{\s*NAME\s*[|!=%][^{}\n]{0,40}\}\}",
    r"\$?(?<!\{)\{\s*NAME\s*(?:[:=][^{}\n]{0,40})?\}",
    r"\$\(NAME\)|\$NAME\b\$?|%\(NAME\)\w",
    r"<<?NAME>>?|\[\[NAME\]\]",
    r"(?P<mark>@@?|%%?|##?|__)NAME(?P=mark)",
)


def wiring_warnings(study: Study, component: Component) -> list[str]:
    """Each is a sentence or two, with what to do."""
    simulator = component.simulator
    values = sample_inputs(study, component)
    templates = {name: _text(source_of(name, study.directory)) for name in simulator.templates}
    others = dict(islice(_other_files(study, component), _FILES_SEARCHED))
    command = " ".join(simulator.command or ())
    in_command = {match["name"] for match in IN_ARGUMENT.finditer(command)}
    filled = in_command | {match["name"] for _, match in template_placeholders(study, component)}
    is_named = any(
        input_file(simulator) in text for text in (command, *templates.values(), *others.values())
    )
    reads_all = (
        simulator.python or simulator.protocol != "json" or "input" in in_command or is_named
    )
    # A solver that gets all values may fill in its own syntax, as dprepro does, and a SPICE deck
    # may say {r1} of a parameter that a placeholder has set. A template with no placeholder at all
    # is a slip in any case.
    idle = {file: text for file, text in templates.items() if not IN_TEMPLATE.search(text)}
    warnings = []
    for name in values:
        if name in filled or reads_all:
            warnings += _in_other_syntax(name, idle)
        else:
            warnings += _in_other_syntax(name, {_COMMAND: command, **templates})
        warnings += [] if reads_all else _never_filled(name, others)
    varying = [*component.inputs, *([simulator.fidelity.input] if simulator.fidelity else [])]
    if not reads_all and (unseen := [name for name in varying if name not in filled]):
        warnings.append(
            f"{', '.join(map(repr, unseen))} reach{'es' * (len(unseen) == 1)} the solver nowhere, "
            f"unless it opens {input_file(simulator)} by itself. Write {{{unseen[0]}}} or "
            f"{{input}} in the command, or {{{{{unseen[0]}}}}} in a template"
        )
    if simulator.protocol != "json":
        warnings += dakota.order_warning(study, component)
    return warnings


def _in_other_syntax(name: str, files: dict[str, str]) -> list[str]:
    pattern = "|".join(_OTHER_SYNTAXES).replace("NAME", re.escape(name))
    return [
        f"{_place(file, match)}: {match[0]} is not filled in. Write {{{{{name}}}}}"
        for file, text in files.items()
        if name in text and (match := re.search(pattern, text))
    ]


def _never_filled(name: str, files: dict[str, str]) -> list[str]:
    return [
        f"{_place(file, match)}: {match[0]} is not filled in. List the file under `templates`"
        for file, text in files.items()
        for match in islice((m for m in IN_TEMPLATE.finditer(text) if m["name"] == name), 1)
    ]


def _place(file: str, match: re.Match[str]) -> str:
    line = match.string.count("\n", 0, match.start()) + 1
    return f"{file}, line {line}" if file != _COMMAND else file


def _other_files(study: Study, component: Component) -> Iterator[tuple[str, str]]:
    """The side files, and those that the command names, with their text."""
    simulator = component.simulator
    words = (word.rpartition("=")[2] for word in simulator.command or ())
    named = (word.replace("{study_dir}/", "") for word in words if word and "\n" not in word)
    templates = {source_of(name, study.directory) for name in simulator.templates}
    for name in (*named, *simulator.files):
        with suppress(OSError, RuntimeError):  # a word may be too long for a path, or be ~nobody
            source = source_of(name, study.directory)
            is_folder = name in simulator.files and source.is_dir()
            for path in source.rglob("*") if is_folder else [source]:
                if path not in templates and path.is_file():
                    yield str(Path(name, path.relative_to(source))), _text(path)


def _text(path: Path) -> str:
    with suppress(OSError), path.open("rb") as file:
        return decode(file.read(_BYTES_SEARCHED))
    return ""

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
from hpcrobust.simulators.named_files import head, is_program
from hpcrobust.simulators.placeholders import IN_ARGUMENT, IN_TEMPLATE
from hpcrobust.text import decode

if TYPE_CHECKING:
    from hpcrobust.study import Study
    from hpcrobust.study.component import Component

# Side files may be meshes, so only the start of the first few is looked at.
_FILES_SEARCHED = 200
# Backups and notes may hold placeholders that no solver reads.
_UNUSED = re.compile(r"(?:~|\b(?:old|bak|orig|backup|swp|git|md|README))(?:/|$)")
_COMMAND = "the command"
_FILLING = re.compile(
    r"\b(?:sed|perl|m4|envsubst|g?sub|subst\w*|format|render)\b|replace|template|prepro|jinja"
    r"|\{\{|\\\{|import ",
    re.IGNORECASE,
)
# As dprepro, aprepro, shells, CMake, Jinja and sed scripts mark a value.
_OTHER_SYNTAXES = (
    r"\{\{\s*NAME\s*[|!=%][^{}\n]{0,40}\}\}",
    r"\$?(?<!\{)\{\s*NAME\s*(?:[:=][^{}\n]{0,40})?\}",
    r"\$\(NAME\)|\$NAME\b\$?|%\(NAME\)\w",
    r"<<?NAME>>?|\[\[NAME\]\]",
    r"(?P<mark>@@?|%%?|##?|__)NAME(?P=mark)",
)


def wiring_slips(study: Study, component: Component) -> tuple[list[str], list[str]]:
    """The mistakes, and the warnings of what may be meant. Each says what to do."""
    simulator = component.simulator
    templates = {name: _text(source_of(name, study.directory)) for name in simulator.templates}
    paths = dict(islice(_other_files(study, component), _FILES_SEARCHED))
    others = {name: _text(path) for name, path in paths.items()}
    scripts = [others[name] for name, path in paths.items() if is_program(path)]
    command = " ".join(simulator.words)
    in_command = {match["name"] for match in IN_ARGUMENT.finditer(command)}
    filled = in_command | {match["name"] for _, match in template_placeholders(study, component)}
    for name, formula in component.derived.items():
        filled |= set(formula.names) if name in filled else set()
    varying = [*component.inputs, *([simulator.fidelity.input] if simulator.fidelity else [])]
    texts = (command, *templates.values(), *others.values())
    reads_all = bool(
        simulator.python
        or simulator.protocol != "json"
        or simulator.input_file
        or "input" in in_command
        or any(input_file(simulator) in text for text in texts)
    )
    # A script that gets a value may fill it in by itself, as dprepro and sed do.
    may_fill = not scripts or any(map(_FILLING.search, [command, *scripts]))
    # A SPICE deck may say {r1} of a parameter that a placeholder has set.
    idle = {file: text for file, text in templates.items() if not IN_TEMPLATE.search(text)}
    mistakes = []
    for name in sample_inputs(study, component):
        is_given = reads_all or name in in_command
        if not (is_given and may_fill):
            mistakes += _never_filled(name, others)
        if name in varying and not (is_given or name in filled):
            mistakes += _in_other_syntax(name, {_COMMAND: command, **templates})
        elif not (is_given and may_fill) and (is_given or name not in filled):
            mistakes += _in_other_syntax(name, idle)
    warnings = dakota.order_warning(study, component) if simulator.protocol != "json" else []
    # A solver that is told nothing and still finds output.json will find input.json too.
    knows_files = not filled and not any(
        rule.file or rule.regex or rule.column for rule in simulator.outputs.values()
    )
    formulas = {name for formula in study.objective.formulas for name in formula.names}
    for name in () if reads_all else (name for name in varying if name not in filled):
        may_be_meant = knows_files or name in formulas or (study.system and not simulator.inputs)
        (warnings if may_be_meant else mistakes).append(
            f"'{name}' reaches the solver nowhere. Write {{{name}}} or {{input}} in the command, "
            f"or {{{{{name}}}}} in a template. If the solver opens {input_file(simulator)} by "
            "itself, give that as `input_file`; if it needs no such value, list its `inputs`"
        )
    return mistakes, warnings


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


def _other_files(study: Study, component: Component) -> Iterator[tuple[str, Path]]:
    """The side files, and those that the command names."""
    simulator = component.simulator
    words = (word.rpartition("=")[2] for word in simulator.words)
    named = (word.replace("{study_dir}/", "") for word in words if word and "\n" not in word)
    templates = {source_of(name, study.directory) for name in simulator.templates}
    for name in (*named, *simulator.files):
        with suppress(OSError, RuntimeError):  # a word may be too long for a path, or be ~nobody
            source = source_of(name, study.directory)
            is_folder = name in simulator.files and source.is_dir()
            for path in source.rglob("*") if is_folder else [source]:
                shown = str(Path(name, path.relative_to(source)))
                if path not in templates and path.is_file() and not _UNUSED.search(shown):
                    yield shown, path


def _text(path: Path) -> str:
    return decode(head(path))

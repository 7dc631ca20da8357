"""Turn a study's ``command`` or ``python`` into the arguments of one process."""

from __future__ import annotations

import codecs
import os
import shutil
import sys
from collections.abc import Mapping, Sequence
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcrobust.simulators import call_function
from hpcrobust.simulators.folder import (
    STDERR,
    STDOUT,
    input_file,
    output_file,
    provided_places,
    result_files,
)
from hpcrobust.simulators.named_files import INTERPRETER, NamedFiles, is_program
from hpcrobust.simulators.placeholders import fill_argument

if TYPE_CHECKING:
    from hpcrobust.study.simulator import Simulator

_SYSTEM_FOLDERS = ("/bin", "/usr/bin", "/usr/local/bin", "/opt/homebrew/bin")
_INTERPRETERS = {".py": "python", ".sh": "sh"}
_LONGEST_SHEBANG = 256  # in bytes, as in Linux


def command_paths(simulator: Simulator, directory: Path, folder: Path) -> dict[str, str]:
    """The placeholders that stand for paths."""
    given, wanted = input_file(simulator), output_file(simulator)
    paths = {"input": folder / given, "output": folder / wanted, "study_dir": directory}
    dakota = {} if simulator.protocol == "json" else {"PARAMETERS": given, "RESULTS": wanted}
    return {name: str(path) for name, path in paths.items()} | dakota


def named_files(simulator: Simulator, directory: Path, folder: Path) -> NamedFiles:
    return NamedFiles(directory, folder, partial(_is_own, simulator))


def build_command(
    simulator: Simulator, command: Sequence[str], values: Mapping[str, Any], named: NamedFiles
) -> tuple[str, ...]:
    """The arguments to run, with any data that they name added to ``named``.

    With no ``command``, they call the solver's Python function.
    """
    directory, folder = named.directory, named.folder
    paths = command_paths(simulator, directory, folder)
    if simulator.python and not command:
        runner = (sys.executable, "-P", call_function.__file__, simulator.python)
        return *runner, str(directory), paths["input"], paths["output"]
    if not command:
        raise ValueError("the study gives neither a command nor a Python function")
    words = [fill_argument(word, values, paths) for word in command]
    words[0] = os.path.expanduser(words[0])  # noqa: PTH111 (Path would drop a leading ./)
    for index, (written, word) in enumerate(zip(command, words, strict=True)):
        option, equals, name = word.partition("=") if word.startswith("-") else ("", "", word)
        path = directory / name
        # A result left beside the study by a run by hand must not be overwritten or read.
        if name.startswith("/") or _is_own(simulator, Path(name)) or not os.path.isfile(path):  # noqa: PTH113
            continue
        is_started = not index or INTERPRETER.fullmatch(Path(words[index - 1]).name)
        looks_like_path = "." in name or "/" in name
        if not (is_started or (is_program(path) and (looks_like_path or written == word))):
            path = named.add(name)
            # A value or a plain word may be meant as text. It finds the copy as it stands.
            if path == folder / name and (written != word or not looks_like_path):
                continue
        words[index] = f"{option}{equals}{path}"
    placed = any("{input}" in word or "{output}" in word for word in command)
    if simulator.protocol != "json" and not (placed or simulator.steps):
        words += [input_file(simulator), output_file(simulator)]
    if os.access(folder / words[0], os.R_OK) and (folder / words[0]).is_file():
        words[:1] = _launcher(folder / words[0])
    if words[0] in ("python", "python3"):
        words[0] = _choose_python(words)
    return tuple(words)


def build_environment(
    simulator: Simulator, directory: Path, command: Sequence[str], folder: Path
) -> dict[str, str]:
    # Unbuffered, so that the log of a Python solver that hangs is not empty.
    environment = {"PYTHONUNBUFFERED": "1", **os.environ, "PWD": str(folder)}
    if simulator.python:
        search = (str(Path(entry).absolute()) for entry in sys.path)
        environment[call_function.SEARCH_PATH] = os.pathsep.join(search)
    elif simulator.protocol != "json":
        environment["DAKOTA_PARAMETERS_FILE"] = input_file(simulator)
        environment["DAKOTA_RESULTS_FILE"] = output_file(simulator)
        # As under Dakota, so that a driver can call the scripts beside it by name.
        environment["PATH"] = os.pathsep.join([".", str(directory), *os.get_exec_path()])
    package = _module_run_by(command).partition(".")[0]
    if package and ((directory / package).is_dir() or (directory / f"{package}.py").is_file()):
        folders = (str(directory), environment.get("PYTHONPATH"))
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, folders))
    return environment


def _is_own(simulator: Simulator, place: Path) -> bool:
    """Whether a path in a run's folder is its input, a result, a template or a side file."""
    names = (input_file(simulator), STDOUT, STDERR, *result_files(simulator))
    if any("*" in name and fnmatch(str(place), name) for name in names):
        return True
    return any(map(place.is_relative_to, [*provided_places(simulator), *map(Path, names)]))


def _launcher(program: Path) -> list[str]:
    """How to start a script, which may have lost its execute bit or gained Windows line ends."""
    with program.open("rb") as file:
        line = file.readline(_LONGEST_SHEBANG)
    shebang = line.removeprefix(codecs.BOM_UTF8)
    if not shebang.startswith(b"#!"):
        interpreter = _INTERPRETERS.get(program.suffix)
        return [interpreter, str(program)] if interpreter else [str(program)]
    words = os.fsdecode(shebang[2:]).strip().split(maxsplit=1)
    if words[1:] in (["python"], ["python3"]):
        return [words[1], str(program)]
    if os.access(program, os.X_OK) and line == shebang and not line.endswith(b"\r\n"):
        return [str(program)]
    return [*words, str(program)]


def _choose_python(command: Sequence[str]) -> str:
    """Our own interpreter, unless the user has put one other than the machine's on PATH."""
    found = shutil.which(command[0])
    if not found or _module_run_by(command).partition(".")[0] == "hpcrobust":
        return sys.executable
    place = Path(found).parent
    default = str(place) in _SYSTEM_FOLDERS or place.name == "shims"
    return sys.executable if default or place.parent == Path(sys.base_prefix) else found


def _module_run_by(command: Sequence[str]) -> str:
    if Path(command[0]).name.startswith("python") and "-m" in command[1:-1]:
        return command[command.index("-m") + 1]
    return ""

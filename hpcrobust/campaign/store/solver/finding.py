"""Finding the files on which a study's results depend, without running any of them."""

# Any word may be tried as a name, and os.path, unlike pathlib, raises for none.
# ruff: noqa: PTH111, PTH113, PTH118, PTH120

import ast
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from hpcrobust.simulators.folder import input_file, provided_places, result_files
from hpcrobust.study import Study
from hpcrobust.study.simulator import Simulator

# A "mention" is a name in a script or a command, which the solver may read or write. The first run
# shows which, and makes it "data" or "written".
Role = Literal["mention", "written", "data", "program", "file", "script", "template"]
Found = dict[str, Role]  # by name: as seen from the study's folder, or absolute, or ON_PATH + word

ON_PATH = "$PATH/"
SMALL_BYTES = 2**20
_SCRIPTS = {".py", ".sh", ".bash", ".csh", ".m", ".jl", ".r", ".pl", ".tcl", ".lsf", ".awk", ".lua"}
_NO_INPUT = {"", ".log", ".out", ".err", ".lock", ".pid"}
_CLUTTER = re.compile(r"__pycache__|\.(git|DS_Store|ipynb_checkpoints|nfs.*|.*\.sw.)|.*~")
_SYSTEM_FOLDERS = ("/bin", "/usr/bin", "/sbin", "/usr/sbin", "/dev", "/proc", "/sys")
_PYTHON_FOLDERS = (f"{sys.prefix}/lib", f"{sys.base_prefix}/lib", str(Path(__file__).parents[3]))
_INTERPRETER = re.compile(r"python[\d.]*|(ba|z|c|tc)?sh|env|srun")
_WORD = re.compile(r"(?P<redirected>>\s*)?(?P<path>[\w./~${}()\"+-]+)")
_INCLUDE = re.compile(r"\W*(inc(lude)?|lib|source)\b|\s*\. ", re.IGNORECASE)


def locate(name: str, directory: Path) -> Path:
    """Where a found file is now. A program that is not on PATH here gives a path to no file."""
    if name.startswith(ON_PATH):
        return Path(shutil.which(name.removeprefix(ON_PATH)) or name)
    return directory / os.path.expanduser(name)


def solver_files(study: Study, solver: Simulator, prologue: Iterable[str] = ()) -> Found:
    """What a solver names, and what those files import, include or mention."""
    own = [*provided_places(solver), *map(Path, (input_file(solver), *result_files(solver)))]
    finder = _Finder(study, own)
    for name in solver.templates:
        finder.add(name, "template")
    for name in solver.files:
        finder.add_folder(name)
    for words in values_of(solver, "command", "restart", "fallback"):
        if isinstance(words, tuple | list):
            # A prologue may put another program of that name on the PATH of a job.
            finder.add_command(words, with_path=not (prologue or study.slurm.prologue))
    finder.add_function(solver.python or "")
    finder.scan_text("\n".join(prologue), "", is_shell=True)
    return finder.found


def question_files(study: Study) -> Found:
    """Those of the [system] function, a method of the user's and the tables of samples.

    They bear on the answer, and on no run.
    """
    finder = _Finder(study, [], is_solver=False)
    for reference in (study.system.python if study.system else "", study.run.method):
        finder.add_function(reference)
    for name in values_of(study.to_dict().get("uncertain", {}), "samples"):
        if isinstance(name, str):
            finder.add(name, "template")
    return {name: "data" if role == "mention" else role for name, role in finder.found.items()}


def values_of(data: Any, *keys: str) -> Iterator[Any]:
    """The values of these keys at any depth, as a solver's steps each have a `command`."""
    if isinstance(data, BaseModel):
        data = vars(data)
    if isinstance(data, dict):
        yield from (data[key] for key in keys if data.get(key) is not None)
        data = [value for key, value in data.items() if key != "outputs"]
    for part in data if isinstance(data, list | tuple) else ():
        yield from values_of(part, *keys)


class _Finder:
    """``own`` are the paths that mean a file in the folder of a run, and none beside the study."""

    def __init__(self, study: Study, own: list[Path], *, is_solver: bool = True) -> None:
        self.found: Found = {}
        self._directory, self._source = study.directory, study.source
        self._own, self._is_solver = own, is_solver
        self._roots = ["", *(entry for entry in sys.path if entry.startswith("/"))]

    def add(self, name: str, role: Role) -> None:
        name = os.path.normpath(name)
        path = locate(name, self._directory)
        is_elsewhere = role not in ("template", "file") and self._is_installed(path)
        if is_elsewhere or path == self._source or not os.path.isfile(path):
            return
        if name in self.found and (role == "mention" or self.found[name] != "mention"):
            return
        text = _small_text(path)
        if role in ("mention", "file") and (path.suffix.lower() in _SCRIPTS or text[:2] == "#!"):
            role = "script"
        self.found[name] = role
        folder = str(path.parent) if name.startswith(ON_PATH) else os.path.dirname(name)
        if path.suffix == ".py" or re.match(r"#!.*python", text):
            self._scan_python(text, folder)
        else:
            self.scan_text(text, folder, is_shell=role == "script" or text[:2] == "#!")
        for word in set(re.findall(r"\w+", text)) if path.suffix == ".m" else ():
            self.add(os.path.join(folder, f"{word}.m"), "script")

    def add_folder(self, name: str) -> None:
        """A file, or all that a folder holds but for campaigns and what editors leave."""
        self.add(name, "file")
        top, seen = locate(name, self._directory), set()
        for folder, folders, files in os.walk(top, followlinks=True):
            if "campaign.json" in files or (real := os.path.realpath(folder)) in seen:
                folders.clear()
                continue
            seen.add(real)
            folders[:] = [each for each in folders if not _CLUTTER.fullmatch(each)]
            place = os.path.normpath(f"{name}/{os.path.relpath(folder, top)}")
            for file in files:
                if not _CLUTTER.fullmatch(file) and f"{folder}/{file}" != str(self._source):
                    self.found.setdefault(f"{place}/{file}", "file")

    def add_command(self, words: Iterable[str], *, with_path: bool) -> None:
        previous = ""
        for word in words:
            name = (word.partition("=")[2] if word[:1] == "-" else word) or word
            name = name.removeprefix("{study_dir}/")
            if previous == "-m":
                self._add_module(word, "")
            elif not _INTERPRETER.fullmatch(Path(name).name) and "\n" not in name:
                if not any(map(Path(name).is_relative_to, self._own)):
                    is_program = os.access(locate(name, self._directory), os.X_OK) and not previous
                    self.add(name, "script" if is_program else "mention")
                if with_path and "/" not in name and name not in self.found:
                    self.add(ON_PATH + name, "program")
                if previous == "-c":
                    self.scan_text(word, "", is_shell=True)
            previous = word

    def add_function(self, reference: str) -> None:
        place = reference.rpartition(":")[0]
        if place.endswith(".py"):
            self.add(place, "script")
        elif place:
            self._add_module(place, "")

    def scan_text(self, text: str, folder: str, *, is_shell: bool) -> None:
        """A bare name means a file in the folder of the run, unless it is included or a script."""
        for line in text.splitlines():
            is_include = bool(_INCLUDE.match(line))
            if not is_include and (line.lstrip()[:1] in "#%*" or not (is_shell or "/" in line)):
                continue
            for word in _WORD.finditer(line):
                path = word["path"].replace('"', "").strip("()")
                # What stands before the slash may be a variable, such as {{study_dir}} or $HERE.
                rest = re.sub(r"^.*[$})][^/]*/", "", path)
                is_script = is_shell and Path(rest).suffix.lower() in _SCRIPTS
                if not word["redirected"] and (is_include or is_script or rest != path):
                    self._mention(rest, folder)
                elif not word["redirected"] and path.startswith(("/", "~/")):
                    self._mention(path, folder)

    def _scan_python(self, text: str, folder: str) -> None:
        try:
            nodes = list(ast.walk(ast.parse(text)))
        except (SyntaxError, ValueError):
            return
        # A solver runs in another folder, so only through __file__ can it read what is beside it.
        looks_beside = "__file__" in text or not self._is_solver
        texts = [n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)]
        for name in (name for name in texts if name.isprintable()):
            if "sys.path" in text:
                self._roots.append(os.path.join(folder, name))
            if looks_beside or name.startswith("/"):
                self._mention(name, folder)
                self._mention(name.lstrip("/"), folder)
        for node in nodes:
            if isinstance(node, ast.Import):
                for alias in node.names:
                    self._add_module(alias.name, folder)
            elif isinstance(node, ast.ImportFrom):
                start = os.path.join(folder, *[".."] * (node.level - 1))
                for alias in node.names:
                    self._add_module(f"{node.module or ''}.{alias.name}".strip("."), start)

    def _add_module(self, module: str, folder: str) -> None:
        parts = module.split(".")
        for root in dict.fromkeys([folder, *self._roots]):
            stems = [os.path.join(root, *parts[: n + 1]) for n in range(len(parts))]
            names = [f"{stem}{end}" for stem in stems for end in (".py", "/__init__.py")]
            if present := [n for n in names if os.path.isfile(locate(n, self._directory))]:
                for name in present:
                    self.add(name, "script")
                return

    def _mention(self, name: str, folder: str) -> None:
        if Path(name).suffix.lower() not in _NO_INPUT and Path(name) not in self._own:
            for start in dict.fromkeys([folder, ""]):
                self.add(os.path.join(start, name), "mention")

    def _is_installed(self, path: Path) -> bool:
        """What the machine's or Python's own updates change is no edit of the user's."""
        folders = (*_SYSTEM_FOLDERS, *_PYTHON_FOLDERS)
        return "site-packages" in path.parts or any(map(path.is_relative_to, folders))


def _small_text(path: Path) -> str:
    with suppress(OSError):
        if path.stat().st_size <= SMALL_BYTES and b"\0" not in (data := path.read_bytes()):
            return data.decode("utf-8-sig", "replace")
    return ""

"""Users' Python functions, named as ``file.py:function`` or ``package.module:function``."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator

from hpcrobust.errors import InputError, suggest

_PREFIX = "_hpcrobust_user_"  # lets a function's file have any name, such as signal.py


def _check_reference(reference: str) -> str:
    place, _, name = reference.rpartition(":")
    if not place or not name.isidentifier():
        raise ValueError(f"should be 'file.py:function' or 'module:function', not {reference!r}")
    return reference


FunctionReference = Annotated[str, AfterValidator(_check_reference)]


def load_function(reference: str, directory: Path) -> Callable[..., Any]:
    """Import a function. Files, and the modules that they import, are sought in ``directory``."""
    place, _, name = reference.rpartition(":")
    path = directory / place if place.endswith(".py") else None
    if path and not path.is_file():
        beside = sorted(file.name for file in path.parent.glob("*.py"))
        raise InputError(f"there is no file {path}. {suggest(path.name, beside) if beside else ''}")
    project = _Project.of(path.parent if path else directory)
    try:
        module = project.call(_import_file, path) if path else project.call(import_module, place)
    except (Exception, SystemExit) as error:
        raise InputError(f"importing {place} raised {type(error).__name__}: {error}") from error
    function: Callable[..., Any] | None = getattr(module, name, None)
    if not callable(function):
        others = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(f"{place} has no function '{name}'. {suggest(name, others)}")
    return lambda *arguments: project.call(function, *arguments)


class _Project:
    """The modules in one folder, as they are now.

    Two studies may each have a params.py, and a notebook user may edit one between runs. So Python
    sees one project's modules at a time, and any edit makes a new project.
    """

    _known: ClassVar[dict[Path, "_Project"]] = {}
    _active: ClassVar["_Project | None"] = None

    def __init__(self, folder: Path, stamps: dict[Path, tuple[int, int]]) -> None:
        self._folder, self._stamps = folder, stamps
        tops = {path.relative_to(folder).parts[0].removesuffix(".py") for path in stamps}
        installed = [entry for entry in sys.path if "-packages" in entry]
        files = {_PREFIX + path.stem for path in stamps}
        tops -= {*sys.stdlib_module_names, "hpcrobust", "__main__"}
        self._names = {name for name in tops if not PathFinder.find_spec(name, installed)} | files
        self._modules: dict[str, ModuleType] = {}

    @classmethod
    def of(cls, folder: Path) -> "_Project":
        files = [*folder.glob("*.py"), *folder.glob("*/*.py")]
        files += [f for init in folder.glob("*/__init__.py") for f in init.parent.rglob("*.py")]
        stamps = {f: (f.stat().st_mtime_ns, f.stat().st_size) for f in files if f.is_file()}
        if folder not in cls._known or cls._known[folder]._stamps != stamps:
            cls._known[folder] = cls(folder, stamps)
        return cls._known[folder]

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if (other := _Project._active) is not self:
            if other:
                other._modules = other._take_modules()
                sys.meta_path.remove(other)
            ours = {
                name: module
                for name, module in self._take_modules().items()
                if Path(getattr(module, "__file__", None) or "").is_relative_to(self._folder)
            }
            sys.modules.update(ours | self._modules)
            sys.meta_path.insert(0, self)
            _Project._active = self
        return function(*arguments)

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(self._folder)]) if name in self._names else None

    def _take_modules(self) -> dict[str, ModuleType]:
        names = [name for name in list(sys.modules) if name.partition(".")[0] in self._names]
        return {name: sys.modules.pop(name) for name in names}


def _import_file(path: Path) -> ModuleType:
    if (name := _PREFIX + path.stem) not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]

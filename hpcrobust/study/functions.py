"""Users' Python functions, named as ``file.py:function`` or ``package.module:function``."""

import hashlib
import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

from pydantic import AfterValidator

from hpcrobust.errors import InputError, suggest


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
    folder = str(path.parent if path else directory)
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        module = _import_file(path) if path else importlib.import_module(place)
    except (Exception, SystemExit) as error:
        raise InputError(f"importing {place} raised {type(error).__name__}: {error}") from error
    function: Callable[..., Any] | None = getattr(module, name, None)
    if not callable(function):
        others = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(f"{place} has no function '{name}'. {suggest(name, others)}")
    return function


def _import_file(path: Path) -> ModuleType:
    # Two studies may each have a solver.py, and a notebook user may edit one between runs.
    source = path.read_bytes()
    name = "_hpcrobust_user_" + hashlib.sha256(bytes(path.resolve()) + source).hexdigest()[:16]
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]

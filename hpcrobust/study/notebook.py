"""A function that stands in a study in place of its name, as one from a notebook does.

It is written to a module beside the study, and is then a solver like any other: jobs can import
it, and a campaign notices when it changes.
"""

import base64
import dis
import hashlib
import inspect
import sys
import textwrap
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from hpcrobust.errors import InputError
from hpcrobust.files import replace_file

_MODULE = '''"""A function that was given to hpcrobust, with the variables that it uses."""

{source}
import base64
import os
import pickle
import sys

sys.path.append(os.path.dirname(os.path.dirname(__file__)))
function = pickle.loads(base64.b64decode("{pickled}"))


def _its_modules():
    import {modules}
'''


def plain_tables(data: Any, directory: Path, key: str = "") -> Any:
    """A study's tables with numpy's values as Python's, and each function as a reference."""
    if isinstance(data, Mapping):
        return {name: plain_tables(value, directory, name) for name, value in data.items()}
    if isinstance(data, list):
        return [plain_tables(value, directory) for value in data]
    if key == "python" and callable(data):
        return _reference(data, directory)
    return data.tolist() if hasattr(data, "tolist") else data


def _reference(function: Callable[..., Any], directory: Path) -> str:
    import cloudpickle

    name = getattr(function, "__name__", "")
    if module := _home(function):
        path = Path(module.__file__ or "")
        if "." in module.__name__ or path.stem != module.__name__ or path.suffix != ".py":
            return f"{module.__name__}:{name}"
        return f"{path.relative_to(directory) if path.is_relative_to(directory) else path}:{name}"
    name = name if name.isidentifier() else "function"
    try:
        pickled = base64.b64encode(cloudpickle.dumps(function)).decode()
        (fingerprint := _Fingerprint()).add(function)
        place = f".hpcrobust/{name}_{fingerprint.digest.hexdigest()[:12]}.py"
        if not (path := directory / place).exists():
            modules = ", ".join(sorted(fingerprint.modules))
            text = _MODULE.format(source=_source(function), pickled=pickled, modules=modules)
            path.parent.mkdir(exist_ok=True)
            replace_file(path, text.encode())
    except Exception as error:
        raise InputError(
            f"study: '{name}' cannot be saved for the workers ({error}). Let it open its files and "
            "connections itself, or put it in a file and write python = 'file.py:function'"
        ) from error
    return f"{place}:function"


def _home(thing: Any) -> ModuleType | None:
    """The module from which another process can import it by name."""
    name = getattr(thing, "__module__", None) or "__main__"
    module = sys.modules.get(name) if name != "__main__" else None
    is_there = getattr(module, getattr(thing, "__name__", ""), None) is thing
    return module if is_there and getattr(module, "__file__", None) else None


def _source(function: Callable[..., Any]) -> str:
    with suppress(OSError, TypeError):
        return textwrap.indent(inspect.getsource(function), "# ", lambda _: True)
    return ""


class _Fingerprint:
    """What a function does. Unlike its pickle, this is the same in another cell or kernel."""

    def __init__(self) -> None:
        self.digest, self.modules = hashlib.sha256(), {"sys"}
        self._seen: dict[int, Any] = {}

    def add(self, thing: Any) -> None:
        self.digest.update(type(thing).__name__.encode())
        if isinstance(thing, bytes | str | int | float | complex | None):
            self.digest.update(repr(thing).encode())
        elif isinstance(thing, tuple) or id(thing) not in self._seen:
            self._seen[id(thing)] = thing
            for part in self._parts(thing):
                self.add(part)

    def _parts(self, thing: Any) -> Iterator[Any]:
        import cloudpickle

        if isinstance(thing, ModuleType) or _home(thing):
            self.modules.add(module := getattr(thing, "__module__", thing.__name__))
            yield module, thing.__name__
        elif isinstance(thing, FunctionType):
            names = sorted(set(_names(thing.__code__, "LOAD_GLOBAL", "LOAD_NAME")))
            self.modules.update(filter(None, _names(thing.__code__, "IMPORT_NAME")))
            yield thing.__code__, thing.__defaults__, thing.__kwdefaults__
            yield from (cell.cell_contents for cell in thing.__closure__ or ())
            yield from ((name, thing.__globals__.get(name)) for name in names)
        elif isinstance(thing, CodeType):
            yield thing.co_code, thing.co_consts, thing.co_names
        elif isinstance(thing, MethodType):
            yield thing.__func__, thing.__self__
        elif isinstance(thing, partial):
            yield thing.func, thing.args, thing.keywords
        elif isinstance(thing, staticmethod | classmethod | property):
            yield thing.fget if isinstance(thing, property) else thing.__func__
        elif isinstance(thing, Mapping | list | tuple):
            yield from thing.items() if isinstance(thing, Mapping) else thing
        elif isinstance(thing, set | frozenset):
            yield from sorted(thing, key=repr)
        elif isinstance(thing, type) and thing.__module__ != "builtins":
            members = vars(thing).items()
            yield from (m for m in members if m[0][:2] != "__" or isinstance(m[1], FunctionType))
            yield thing.__bases__
        elif type(thing).__module__ == "__main__":
            yield type(thing), thing.__reduce_ex__(2)[1:3]
        else:
            yield hashlib.sha256(cloudpickle.dumps(thing)).digest()


def _names(code: CodeType, *operations: str) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname in operations)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner, *operations)

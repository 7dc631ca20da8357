"""Answers that need not be worked out again, since no file that went into them has changed.

Python reports each file that is opened, so whatever a user's [system] function reads counts too.
"""

import json
import os
import sys
import sysconfig
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from hpcrobust.files import read_json, replace_file
from hpcrobust.marks import place_of

_MOST_KEPT = 50
# These differ between two commands in one shell, and no answer depends on them.
_SHELLS_OWN = ("_", "OLDPWD", "SHLVL", "COLUMNS", "LINES")
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_watching: list[dict[str, str]] = []

Watch = Callable[[Iterable[Path]], None]


def remembered(question: Iterable[object], work_out: Callable[[Watch], str]) -> str:
    """The text that ``work_out`` gives. It may name further files on which that depends."""
    environment = {key: value for key, value in os.environ.items() if key not in _SHELLS_OWN}
    key = repr([*question, Path.cwd(), sys.executable, sorted(environment.items())])
    path = place_of("answers", key.encode(errors="replace"))
    with suppress(OSError):
        if (kept := read_json(path)) and _is_unchanged(kept["files"]):
            return str(kept["text"])
    _listen()
    # Installing any package changes the folder that holds it.
    _watching.append(files := {name: _stamp(name) for name in _LIBRARIES})
    try:
        text = work_out(lambda paths: _note(map(str, paths)))
        _note(getattr(module, "__file__", None) for module in list(sys.modules.values()))
    finally:
        _watching.pop()
    with suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        replace_file(path, json.dumps({"files": files, "text": text}).encode(), mode=0o600)
        for old in sorted(path.parent.iterdir(), key=os.path.getmtime)[:-_MOST_KEPT]:
            old.unlink()
    return text


@cache
def _listen() -> None:
    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _watching and not arguments[2] & (os.O_WRONLY | os.O_RDWR):
            _note([arguments[0]])

    sys.addaudithook(hook)


def _note(names: Iterable[Any]) -> None:
    for name in (os.fsdecode(name) for name in names if isinstance(name, str | bytes | Path)):
        is_ours = "/hpcrobust/" in name and name.endswith(".py")
        is_passing = name.startswith(("/proc/", "/sys/", "/dev/", *_LIBRARIES)) or ".pyc" in name
        if (is_ours or not is_passing) and name not in _watching[-1]:
            _watching[-1][name] = _stamp(name)


def _is_unchanged(files: dict[str, str]) -> bool:
    return all(_stamp(name) == stamp for name, stamp in files.items())


def _stamp(name: str) -> str:
    with suppress(OSError, ValueError):
        stat = Path(name).stat()
        return f"{stat.st_ino} {stat.st_size} {stat.st_mtime_ns} {stat.st_ctime_ns}"
    return ""

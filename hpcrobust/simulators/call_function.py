"""The program that calls a user's Python function: REFERENCE STUDY_DIR INPUT OUTPUT.

It starts for every evaluation, so it imports nothing but the standard library.
"""

import importlib
import json
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

# The caller's sys.path. PYTHONPATH would reach any other Python that the function starts.
SEARCH_PATH = "_HPCROBUST_SEARCH_PATH"


def main(reference: str, directory: str, given: str, wanted: str) -> None:
    place, _, name = reference.rpartition(":")
    inherited = os.environ.pop(SEARCH_PATH, "").split(os.pathsep)
    sys.path += [entry for entry in inherited if entry and entry not in sys.path]
    function = getattr(_import(place, Path(directory)), name)
    inputs = json.loads(Path(given).read_bytes())
    axes = [name for name, value in inputs.items() if isinstance(value, list)]
    outputs = function(inputs)
    if outputs is None:
        sys.exit(f"{reference} returned None, not a dict of outputs")
    if hasattr(outputs, "items"):  # a dict, or an xarray Dataset
        outputs = {**_coordinates(outputs, axes), **dict(outputs.items())}
    Path(wanted).write_text(json.dumps(outputs, default=_plain, skipkeys=True) + "\n")


def _import(place: str, directory: Path) -> ModuleType:
    if not place.endswith(".py"):
        sys.path.insert(0, str(directory))
        return importlib.import_module(place)
    path = directory / place
    sys.path.insert(0, str(path.parent))
    module = ModuleType(path.stem)
    module.__file__ = str(path)
    # Under its own name, so that its functions can be handed to multiprocessing.
    sys.modules.setdefault(path.stem, module)
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _coordinates(outputs: Any, axes: list[str]) -> dict[str, Any]:
    """The points that xarray's and pandas' arrays give for an axis. They may run against it."""
    found: dict[str, Any] = {}
    for _, array in outputs.items():
        indexes = dict(getattr(array, "indexes", {}))
        if hasattr(array, "iloc"):
            indexes[array.index.name] = array.index
        found |= {name: indexes[name] for name in axes if name in indexes}
    return found


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "to_numpy"):
        value = value.to_numpy().squeeze()
    plain = value.tolist() if hasattr(value, "tolist") else value
    return str(value) if type(plain) is type(value) else plain


if __name__ == "__main__":
    main(*sys.argv[1:])

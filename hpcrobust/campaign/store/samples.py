"""samples.zarr: the rows as arrays that xarray opens.

Zarr encodes into memory, and the files that changed are then swapped in: chunks, then each
array's shape, then the root. The root holds every shape as consolidated metadata, so one rename
commits them all, and a reader never meets arrays of unequal length.
"""

import json
import math
import shutil
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from hpcrobust.campaign.store.files import remove_partials, replace_file
from hpcrobust.campaign.store.rows import Row
from hpcrobust.study import Study
from hpcrobust.study.component import Component

_CHUNK_ROWS = 512
_DIMENSION = "evaluation"
_TEXTS = ("status", "origin", "reason", "worker")
_TIMES = ("started", "ended")
# The status comes last, so that a row never looks done before its outputs are there.
_BOOKKEEPING = tuple(f"_{name}" for name in ("lost", *_TIMES, *reversed(_TEXTS)))


class SamplesWriter:
    """Keeps samples.zarr equal to the rows that it is given."""

    def __init__(self, path: Path, study: Study) -> None:
        self._path = path
        self._files: dict[str, Any] = {}
        self._on_disk: dict[str, Any] = {}
        self._memory = MemoryStore(self._files)
        self._root = zarr.create_group(self._memory)
        self._tables = {
            name: _Table(self._root.create_group(name) if study.is_system else self._root, part)
            for name, part in study.components.items()
        }
        for table in self._tables.values():
            table.label_units(study)

    def write(self, rows: Iterable[Row], attributes: Mapping[str, Any]) -> int:
        """Store new and changed rows, and return how many chunks on disk had to change."""
        rows = list(rows)
        for name, table in self._tables.items():
            table.put([row for row in rows if row.component == name])
        self._root.update_attributes(dict(attributes))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
            zarr.consolidate_metadata(self._memory)
        first = not self._on_disk
        changed = [key for key, data in self._files.items() if self._on_disk.get(key) is not data]
        changed.sort(key=lambda key: (key == "zarr.json", key.endswith(".json"), "_status/" in key))
        rewritten = [key for key in changed if self._save(key, compare=first)]
        if first:
            remove_partials(self._path, below=True)
        return sum(not key.endswith(".json") for key in rewritten)

    def _save(self, key: str, compare: bool) -> bool:
        path, data = self._path / key, self._files[key].to_bytes()
        differs = not (compare and path.is_file() and path.read_bytes() == data)
        if differs:
            path.parent.mkdir(parents=True, exist_ok=True)
            replace_file(path, data)
        self._on_disk[key] = self._files[key]
        return differs


class _Table:
    """The arrays of one component."""

    def __init__(self, group: zarr.Group, component: Component) -> None:
        self._component = component
        self._rows: list[Row] = []
        self._positions: dict[int, int] = {}
        # As coordinates, these stay apart from the inputs and outputs in xarray.
        group.update_attributes({"coordinates": " ".join(_BOOKKEEPING)})
        self._arrays = {
            name: group.create_array(
                name,
                shape=(0,),
                chunks=(_CHUNK_ROWS,),
                dtype=values.dtype,
                fill_value=math.nan if values.dtype.kind == "f" else None,
                compressors=(ZstdCodec(), Crc32cCodec()),
                dimension_names=(_DIMENSION,),
                config={"write_empty_chunks": True},
            )
            for name, values in _columns([], component).items()
        }

    def label_units(self, study: Study) -> None:
        for name in self._component.inputs:
            if (variable := study.design.get(name) or study.uncertain.get(name)) and variable.unit:
                self._arrays[name].update_attributes({"units": variable.unit})

    def put(self, rows: Sequence[Row]) -> None:
        for row in rows:
            position = self._positions.setdefault(row.id, len(self._rows))
            self._rows[position : position + 1] = [row]
        for array in self._arrays.values():
            if array.shape != (len(self._rows),):
                array.resize((len(self._rows),))
        for start in {self._positions[row.id] // _CHUNK_ROWS * _CHUNK_ROWS for row in rows}:
            chunk = self._rows[start : start + _CHUNK_ROWS]
            for name, values in _columns(chunk, self._component).items():
                self._arrays[name][start : start + len(chunk)] = values


def _columns(rows: Sequence[Row], component: Component) -> dict[str, np.ndarray]:
    text = np.dtypes.StringDType()
    lost = [json.dumps(row.to_dict()["lost"]) if row.lost else "" for row in rows]
    return {
        _DIMENSION: np.array([row.id for row in rows], np.int64),
        **{key: np.array([row.inputs[key] for row in rows], float) for key in component.inputs},
        **{key: np.array([r.outputs.get(key) for r in rows], float) for key in component.outputs},
        **{f"_{key}": np.array([getattr(row, key) for row in rows], float) for key in _TIMES},
        **{f"_{key}": np.array([getattr(row, key) for row in rows], text) for key in _TEXTS},
        "_lost": np.array(lost, text),
    }


def read_samples(path: Path, study: Study) -> dict[int, Row]:
    """The committed rows, less those of any chunk that is missing or fails its checksum."""
    rows = {}
    for name, component in study.components.items():
        prefix = f"{name}/" if study.is_system else ""
        names = list(_columns([], component))
        try:
            root = zarr.open_group(path, mode="r")
            arrays: dict[str, Any] = {key: root[prefix + key] for key in names}
        except (OSError, ValueError, KeyError):
            continue
        for chunk, start in enumerate(range(0, arrays[_DIMENSION].shape[0], _CHUNK_ROWS)):
            try:
                # Zarr would fill a missing chunk in silence.
                if not all((path / f"{prefix}{key}/c/{chunk}").is_file() for key in names):
                    continue
                columns = [arrays[key][start : start + _CHUNK_ROWS].tolist() for key in names]
            except (ValueError, RuntimeError):
                continue
            for values in zip(*columns, strict=True):
                row = _row(dict(zip(names, values, strict=True)), component)
                rows[row.id] = row
    return rows


def _row(values: Mapping[str, Any], component: Component) -> Row:
    outputs = component.outputs if values["_status"] == "done" else ()
    return Row.from_dict(
        {
            "id": values[_DIMENSION],
            "component": component.name,
            "inputs": {key: values[key] for key in component.inputs},
            "outputs": {key: values[key] for key in outputs},
            **{key: None if math.isnan(values[f"_{key}"]) else values[f"_{key}"] for key in _TIMES},
            **{key: values[f"_{key}"] for key in _TEXTS},
            "lost": json.loads(values["_lost"] or "[]"),
        }
    )


def remove_samples(path: Path) -> None:
    """Delete the arrays, the commit record first."""
    (path / "zarr.json").unlink(missing_ok=True)
    if path.exists():
        shutil.rmtree(path)

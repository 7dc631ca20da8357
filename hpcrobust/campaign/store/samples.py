"""samples.zarr: the rows as arrays that xarray opens.

Zarr encodes into memory, and the files that changed are then swapped in: chunks, then each
array's shape, then the root. The root holds every shape as consolidated metadata, so one rename
commits them all, and a reader never meets arrays of unequal length.
"""

import math
import shutil
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from hpcrobust.arrays import Array
from hpcrobust.campaign.store.columns import EVALUATION, STATUS, RowSchema, StoredColumn
from hpcrobust.campaign.store.rows import Row
from hpcrobust.files import remove_partials, replace_file
from hpcrobust.study import Study

# Each new row rewrites its chunks, so larger chunks make fewer files but slower commits.
_MOST_CHUNK_ROWS = 512
_MOST_CHUNK_NUMBERS = 2**15
_METADATA = "zarr.json"


class SamplesWriter:
    """Keeps samples.zarr equal to the rows that it is given."""

    def __init__(self, path: Path, study: Study) -> None:
        self._path = path
        self._files: dict[str, Any] = {}
        self._on_disk: dict[str, Any] = {}
        self._memory = MemoryStore(self._files)
        self._root = zarr.create_group(self._memory)
        self._groups = {
            name: _ArrayGroup(
                self._root.create_group(name) if study.is_system else self._root,
                RowSchema(study, component),
            )
            for name, component in study.components.items()
        }

    def admit(self, rows: Iterable[Row]) -> None:
        """Make room for rows that will be written. ``ValueError`` if one does not fit the study."""
        for row in rows:
            self._groups[row.component].schema.admit(row)

    def write(self, rows: Iterable[Row], attributes: Mapping[str, Any]) -> int:
        """Store new and changed rows, and return how many chunks on disk had to change."""
        rows = list(rows)
        for name, group in self._groups.items():
            group.put([row for row in rows if row.component == name])
        self._root.update_attributes(dict(attributes))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
            zarr.consolidate_metadata(self._memory)
        first = not self._on_disk
        changed = [key for key, data in self._files.items() if self._on_disk.get(key) is not data]
        changed.sort(key=_order_of_writing)
        rewritten = [key for key in changed if self._save(key, compare=first)]
        if first:
            remove_partials(self._path, below=True)
        return sum(not key.endswith(_METADATA) for key in rewritten)

    def _save(self, key: str, compare: bool) -> bool:
        path, data = self._path / key, self._files[key].to_bytes()
        differs = not (compare and path.is_file() and path.read_bytes() == data)
        if differs:
            path.parent.mkdir(parents=True, exist_ok=True)
            replace_file(path, data)
        self._on_disk[key] = self._files[key]
        return differs


def _order_of_writing(key: str) -> tuple[bool, ...]:
    # The status follows the other chunks, so a row never looks done before its outputs are there.
    return key == _METADATA, key.endswith(_METADATA), STATUS in key.split("/")


class _ArrayGroup:
    """The arrays of one component."""

    def __init__(self, group: zarr.Group, schema: RowSchema) -> None:
        self.schema = schema
        self._group = group
        self._rows: list[Row] = []
        self._positions: dict[int, int] = {}
        self._arrays: dict[str, Any] = {}

    def put(self, rows: Sequence[Row]) -> None:
        for row in rows:
            position = self._positions.setdefault(row.id, len(self._rows))
            self._rows[position : position + 1] = [row]
        changed = [self._positions[row.id] for row in rows]
        for name, column in self.schema.columns().items():
            # An input is taken for a number until the first row shows that it is text.
            is_new = name not in self._arrays or self._arrays[name].dtype != column.dtype
            if is_new:
                self._add_column(name, column)
            self._fill(self._arrays[name], column, range(len(self._rows)) if is_new else changed)
        for name, (values, unit) in self.schema.coordinates().items():
            if name not in self._arrays:
                self._create(name, values.dtype, {name: len(values)}, len(values), unit)[:] = values
        # As coordinates, these stay apart from the inputs and outputs in xarray.
        self._group.update_attributes({"coordinates": " ".join(self.schema.bookkeeping())})

    def _add_column(self, name: str, column: StoredColumn) -> None:
        fitting = _MOST_CHUNK_NUMBERS // math.prod(column.dimensions.values())
        dimensions = {EVALUATION: len(self._rows)} | column.dimensions
        self._create(
            name, column.dtype, dimensions, min(max(fitting, 1), _MOST_CHUNK_ROWS), column.unit
        )

    def _create(
        self, name: str, dtype: np.dtype[Any], dimensions: dict[str, int], chunk: int, unit: str
    ) -> Any:
        shape = tuple(dimensions.values())
        self._arrays[name] = self._group.create_array(
            name,
            shape=shape,
            chunks=(chunk, *shape[1:]),
            dtype=dtype,
            fill_value=math.nan if dtype.kind in "fc" else None,
            compressors=(ZstdCodec(), Crc32cCodec()),
            dimension_names=tuple(dimensions),
            attributes={"units": unit} if unit else {},
            config={"write_empty_chunks": True},
            overwrite=name in self._arrays,
        )
        return self._arrays[name]

    def _fill(self, array: Any, column: StoredColumn, positions: Iterable[int]) -> None:
        if array.shape[0] != len(self._rows):
            array.resize((len(self._rows), *array.shape[1:]))
        length = array.chunks[0]
        for start in {position // length * length for position in positions}:
            chunk = self._rows[start : start + length]
            array[start : start + len(chunk)] = column.values(chunk)


def read_samples(path: Path, study: Study) -> dict[int, Row]:
    """The committed rows, less those of any chunk that is missing or fails its checksum."""
    rows = {}
    for name, component in study.components.items():
        schema = RowSchema(study, component)
        try:
            root = zarr.open_group(path, mode="r")
            group: Any = root[name] if study.is_system else root
            names = [*schema.columns(), *filter(group.__contains__, schema.optional_arrays())]
            arrays = {key: group[key] for key in names}
        except (OSError, ValueError, KeyError):
            continue
        sound = np.ones(arrays[EVALUATION].shape[0], bool)
        columns = {key: _read_array(path, array, sound) for key, array in arrays.items()}
        for position in np.flatnonzero(sound):
            entries = {
                key: values[position : position + 1].tolist()[0] for key, values in columns.items()
            }
            row = schema.row(entries)
            rows[row.id] = row
    return rows


def _read_array(path: Path, array: Any, sound: Array) -> Array:
    """An array's values. The rows of its damaged chunks are struck from ``sound``."""
    values, length = np.zeros((len(sound), *array.shape[1:]), array.dtype), array.chunks[0]
    for number, start in enumerate(range(0, len(sound), length)):
        key = array.metadata.encode_chunk_key((number, *[0] * (array.ndim - 1)))
        # Zarr would fill a missing chunk in silence.
        if (path / array.path / key).is_file():
            with suppress(ValueError, RuntimeError):
                values[start : start + length] = array[start : start + length]
                continue
        sound[start : start + length] = False
    return values


def remove_samples(path: Path) -> None:
    """Delete the arrays, the commit record first."""
    (path / _METADATA).unlink(missing_ok=True)
    if path.exists():
        shutil.rmtree(path)

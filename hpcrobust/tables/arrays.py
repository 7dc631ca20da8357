"""Named arrays in the files of NumPy, MATLAB, HDF5, Touchstone and SPICE. None may run code."""

import math
import mmap
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcrobust.tables.formats import missing_library
from hpcrobust.tables.headings import find_headings, unit_of
from hpcrobust.tables.numbers import Column, MissingValueError
from hpcrobust.text import shorten

MAX_ARRAY_ELEMENTS = 500_000
_MOST_LISTED = 12
_SPICE_UNITS = {"time": "s", "frequency": "Hz", "voltage": "V", "current": "A"}


class _Stored(NamedTuple):
    """An array that has not been loaded yet. A MATLAB struct loads as a dict."""

    shape: tuple[int, ...]
    load: Callable[[], Any]
    unit: str = ""


_Listing = Iterator[tuple[str, _Stored]]


class ArrayFile(ExitStack):
    """An open file of one of the ``formats``. Whatever is wrong with it is a ``ValueError``."""

    def __init__(self, path: Path, kind: str, wanted: Sequence[str]) -> None:
        super().__init__()
        if advice := missing_library(kind):
            raise ValueError(advice)
        self._kind = kind
        with ExitStack() as opened:
            self._arrays = self._guarded(lambda: dict(_READERS[kind](path, opened, wanted)))
            self.push(opened.pop_all())

    def read(self, name: str, size: int | None = None) -> Column:
        """The numbers of a vector, which must have ``size`` elements if that is given."""
        found, names = name.strip("/"), list(self._arrays)
        if self._kind == "Touchstone":
            found = re.sub(
                r"(?i)^s\W*(\d+)[,_ ] ?(\d+)\W*$", lambda m: _port_pair(m[1], m[2]), found
            )
        if found not in names:
            places = find_headings([found], names).get(found, [])
            if len(places) != 1 and names != [""]:
                raise MissingValueError(f"there is no array '{name}'. {self._contents()}")
            found = names[places[0] if places else 0]
        shape, load, unit = self._arrays[found]
        if (count := math.prod(shape)) > MAX_ARRAY_ELEMENTS:
            raise ValueError(
                f"'{name}' has {count:,} elements, and the limit is {MAX_ARRAY_ELEMENTS:,}"
            )
        if not count or count != max(shape, default=1) or size not in (None, count):
            wanted = {None: "a vector", 1: "one number"}.get(size, f"a vector of {size}")
            raise ValueError(
                f"'{name}' has the shape {shape}, and {wanted} is needed. {self._contents()}"
            )
        array = np.ravel(self._guarded(load))
        if array.dtype.names == ("real", "imag"):  # as MATLAB writes HDF5
            array = array["real"] + 1j * array["imag"]
        if array.dtype.kind not in "fiuc":
            raise ValueError(f"'{name}' holds {array.dtype}, not numbers")
        values = array.astype(complex if array.dtype.kind == "c" else float).tolist()
        return Column(values, found, unit or unit_of(found, name))

    def _contents(self) -> str:
        listed = [f"{shorten(name)} {array.shape}" for name, array in self._arrays.items()]
        more = f" and {len(listed) - _MOST_LISTED} more" * (len(listed) > _MOST_LISTED)
        return f"The file holds {', '.join(listed[:_MOST_LISTED]) or 'nothing'}{more}"

    def _guarded(self, action: Callable[[], Any]) -> Any:
        try:
            with warnings.catch_warnings(action="ignore"):
                return action()
        except Exception as error:  # each library has errors of many kinds
            problem = f"the file is cut short, or is no {self._kind} file"
            raise ValueError(f"{problem}: {shorten(str(error), 160)}") from None


def _numpy(path: Path, opened: ExitStack, wanted: Sequence[str]) -> _Listing:
    file = np.load(path, mmap_mode="r", allow_pickle=False)
    if isinstance(file, np.ndarray):
        yield "", _Stored(file.shape, file.copy)
        return
    for name in opened.enter_context(file):
        with file.zip.open(f"{name}.npy") as member:
            is_first = np.lib.format.read_magic(member) == (1, 0)
            read = (
                np.lib.format.read_array_header_1_0
                if is_first
                else np.lib.format.read_array_header_2_0
            )
            yield name, _Stored(read(member)[0], partial(file.__getitem__, name))


def _matlab(path: Path, opened: ExitStack, wanted: Sequence[str]) -> _Listing:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> Any:
        return loadmat(path, variable_names=[name], simplify_cells=True)[name]

    def fields(name: str, value: Any) -> _Listing:
        if not isinstance(value, Mapping):
            yield name, _Stored(np.shape(value), lambda: value)
        for key in value if isinstance(value, Mapping) else ():
            yield from fields(f"{name}/{key}", value[key])

    for name, shape, kind in whosmat(path):
        if kind == "struct" and shape == (1, 1):
            yield from fields(name, load(name))
        else:
            yield name, _Stored(shape, partial(load, name))


def _hdf5(path: Path, opened: ExitStack, wanted: Sequence[str]) -> _Listing:
    import h5py  # type: ignore[import-untyped]

    def load(data: Any) -> Any:
        # netCDF may pack its numbers.
        if not {"scale_factor", "add_offset"} & {*data.attrs}:
            return data[()]
        return data[()] * data.attrs.get("scale_factor", 1) + data.attrs.get("add_offset", 0)

    # Many cluster file systems have no locks.
    file, names = opened.enter_context(h5py.File(path, "r", locking=False)), list[str]()
    file.visit_links(names.append)
    for name in names:
        if isinstance(data := file.get(name), h5py.Dataset):
            unit = data.attrs.get("units", data.attrs.get("unit", ""))
            unit = unit.decode() if isinstance(unit, bytes) else unit
            yield (
                name,
                _Stored(
                    data.shape or (), partial(load, data), unit if isinstance(unit, str) else ""
                ),
            )


def _touchstone(path: Path, opened: ExitStack, wanted: Sequence[str]) -> _Listing:
    # Not skrf.Network, which first tries to unpickle the file.
    from skrf.io.touchstone import Touchstone  # type: ignore[import-untyped]

    file = Touchstone(path)
    frequency, matrices = file.get_sparameter_arrays()
    if file.version == "1.0" and file.parameter not in ("s", "z"):
        raise ValueError(f"it holds {file.parameter.upper()}-parameters: write S-parameters")
    if file.frequency_nb not in (None, len(frequency)):
        raise ValueError(f"it has {len(frequency)} of its {file.frequency_nb} frequencies")
    yield "frequency", _Stored(frequency.shape, frequency.copy, "Hz")
    for row, column in product(range(file.rank), repeat=2):
        name = _port_pair(str(row + 1), str(column + 1))
        yield name, _Stored(frequency.shape, matrices[:, row, column].copy)


def _port_pair(row: str, column: str) -> str:
    return f"S{row}{'_' * (len(row + column) > 2)}{column}"


def _spice(path: Path, opened: ExitStack, wanted: Sequence[str]) -> _Listing:
    """The vectors of the last plot that has all that are ``wanted``, or else of every plot.

    spicelib is under the GPL, and loops for ever on ngspice's text files of several plots.
    """
    file = opened.enter_context(path.open("rb"))
    data = opened.enter_context(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    plots, position = [], 0
    while data[position : position + 64].strip():
        plot, position = _spice_plot(data, position)
        plots.append(plot)
    fitting = [plot for plot in plots if len(find_headings(wanted, [*plot])) == len(wanted)]
    for plot in fitting[-1:] or plots:
        yield from plot.items()


def _spice_plot(data: mmap.mmap, start: int) -> tuple[dict[str, _Stored], int]:
    """One analysis: a header, and a record for each point. Also gives where it ends."""
    is_wide = data[start + 1] == 0  # LTspice writes UTF-16
    last_line = re.compile(rb"\n\0?(B\0?i\0?n\0?a\0?r\0?y|V\0?a\0?l\0?u\0?e\0?s)\0?:[\0\r]*\n")
    if not (mark := last_line.search(data, start)):
        raise ValueError("a header has no data")
    first = mark.end() + is_wide
    header = data[start:first].decode("utf-16-le" if is_wide else "latin-1").replace("\r", "")
    settings = dict(re.findall(r"(?m)^([\w. ]+):(.*)", header))
    vectors = re.findall(r"(?m)^\s+\d+\s+(\S+)\s+(\S+)", header.partition("\nVariables:")[2])
    points, flags = int(settings["No. Points"]), settings["Flags"].lower().split()
    is_ltspice = "LTspice" in header.partition("\n")[2]
    kinds = ["<c16" if "complex" in flags else "<f8"] * len(vectors)
    if is_ltspice and not {"complex", "double"} & {*flags}:
        kinds[1:] = ["<f4"] * len(kinds[1:])
    record = np.dtype([(str(i), kind) for i, kind in enumerate(kinds)])
    if is_binary := mark[1].startswith(b"B"):
        end = first + points * record.itemsize
    else:
        end = title if (title := data.find(b"Title:", first)) > 0 else len(data)
    if not points or end > len(data) or data[end : end + 1].strip() not in (b"", b"T"):
        raise ValueError(f"its header says {points} points")
    if "fastaccess" in flags:
        raise ValueError("LTspice's fast-access layout is not read")

    @cache
    def records() -> Any:
        if is_binary:
            return np.frombuffer(data[first:end], record)
        text = data[first:end].replace(b"\0", b"")
        if not text[-1:].isspace():
            raise ValueError("its last line has no end")
        table = np.array(text.replace(b",", b" ").split(), float).reshape(points, -1)[:, 1:]
        columns = np.ascontiguousarray(table).view(kinds[0]).T
        return np.rec.fromarrays(list(columns), record)

    def load(index: int) -> Any:
        # LTspice marks some points by the sign of their time.
        values = records()[str(index)]
        return np.abs(values) if is_ltspice and vectors[index][1] == "time" else values

    return {
        name: _Stored((points,), partial(load, index), _SPICE_UNITS.get(kind, ""))
        for index, (name, kind) in enumerate(vectors)
    }, end


_READERS = {
    "NumPy": _numpy,
    "MATLAB": _matlab,
    "HDF5": _hdf5,
    "Touchstone": _touchstone,
    "SPICE": _spice,
}

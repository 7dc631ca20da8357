"""Tell a file of named arrays from text, without importing the library that reads it."""

import re
from importlib.util import find_spec
from pathlib import PurePath

_STARTS = {
    "NumPy": re.compile(rb"PK\x03\x04|\x93NUMPY"),
    "HDF5": re.compile(rb"\x89HDF|MATLAB7\.3"),
    "MATLAB": re.compile(rb"MATLAB5"),
    "SPICE": re.compile(rb"(?s)Title:.*\nPlotname:.*\nVariables:"),
}
_SUFFIXES = {
    "NumPy": re.compile("np[yz]"),
    "MATLAB": re.compile("mat"),
    "HDF5": re.compile("h5|hdf5?"),
    "Touchstone": re.compile(r"[sz]\d+p|ts"),
}
_LIBRARIES = {"HDF5": "h5py", "Touchstone": "skrf"}


def format_of(name: str, column: str, head: bytes = b"") -> str | None:
    """A file's format, going by its first bytes and else by its name. None for text."""
    head, suffix = head.translate(None, b"\0 "), PurePath(name).suffix[1:].lower()
    found = [kind for kind, start in _STARTS.items() if start.match(head)]
    found += [kind for kind, suffixes in _SUFFIXES.items() if suffixes.fullmatch(suffix)]
    # A heading such as ReS21, in a Touchstone file's comments, names a column of its text.
    is_text = found == ["Touchstone"] and re.match(r"(?i)re|im|db|mag|ang", column)
    return found[0] if found and not is_text else None


def missing_library(kind: str | None) -> str:
    """What to say if the library for a format is not installed."""
    is_missing = kind in _LIBRARIES and not find_spec(_LIBRARIES[kind])
    return f"reading {kind} files needs: pip install 'hpcrobust[formats]'" if is_missing else ""

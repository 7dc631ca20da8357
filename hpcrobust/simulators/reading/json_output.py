"""Outputs from JSON, also as solvers write it with print statements."""

import json
import math
import re
from collections.abc import Collection
from typing import Any

from hpcrobust.errors import suggest
from hpcrobust.keys import GRADIENTS
from hpcrobust.tables.headings import find_headings, unit_of
from hpcrobust.tables.numbers import (
    COMPLEX,
    Column,
    MissingValueError,
    NumberParser,
    is_number,
    parse_number,
    split_numbers,
)
from hpcrobust.text import shorten

_JSON_WORD = re.compile(r'"(?:\\.|[^"\\])*+"?|([^\s"{}\[\]:,]+)|,(?=\s*+[}\]])')
_STRAY_BACKSLASH = re.compile(r'(\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})|\\')


class JsonOutput:
    """A file of ``{name: number}``, with lists for arrays, or else of numbers alone."""

    def __init__(self, text: str, names: Collection[str]) -> None:
        self._names = names
        self._document = _parse(text)
        self._keys = [key for key, _ in self._document] if self.has_keys else []
        self._places = find_headings(names, self._keys)

    @property
    def has_keys(self) -> bool:
        return isinstance(self._document, tuple)

    def read(self, name: str, size: int, parse: NumberParser) -> Column:
        """The numbers under a key, or under a path of keys, ``a/b``. Raises ``ValueError``."""
        is_named = self.has_keys or (
            _holds_records(self._document) and not _complex_parts(self._document[0])
        )
        key, value = self._find(self._document, name) if is_named else ("", self._document)
        if value is None and size and math.isnan(abs(parse("null"))):
            raise MissingValueError("it is null")
        return Column(numbers_in(value, size, parse), key, unit_of(key, name))

    def _find(self, within: Any, name: str) -> tuple[str, Any]:
        if isinstance(within, list):  # of records, which each hold one element
            return name, [self._find(record, name.lstrip("/"))[1] for record in within]
        pairs = within if isinstance(within, tuple) else ()
        keys = [key for key, _ in pairs]
        is_known = within is self._document and name in self._names
        if places := (self._places if is_known else find_headings([name], keys)).get(name):
            if any(pairs[place][1] != pairs[places[0]][1] for place in places):
                raise ValueError("it is given twice, with different values")
            return keys[places[0]], pairs[places[0]][1]
        group, _, rest = name.lstrip("/").partition("/")
        if not rest:
            raise MissingValueError(f"there is no such key. {suggest(name, map(shorten, keys))}")
        return self._find(self._find(within, group)[1], rest)

    def read_gradients(self, inputs: Collection[str]) -> dict[tuple[str, str], Any]:
        """The entry of each derivative, by output and input. Raises ``ValueError``."""
        top = _entries(self._document if self.has_keys else (), [GRADIENTS], "the file")
        if not top:
            raise ValueError(f'there is no key "{GRADIENTS}"')
        return {
            (output, name): entry
            for output, slopes in _entries(top[GRADIENTS], self._names, f'"{GRADIENTS}"').items()
            for name, entry in _entries(slopes, inputs, f"that of '{output}'").items()
        }


def numbers_in(value: Any, size: int, parse: NumberParser = parse_number) -> list[Any]:
    """The numbers of an entry, which is an array unless ``size`` is 0. Raises ``ValueError``."""
    value = _unwrapped(value)
    if parts := _complex_parts(value):
        real, imaginary = ([x.real for x in numbers_in(part, size, parse)] for part in parts)
        if len(real) != len(imaginary):
            raise ValueError(f"it has {len(real)} real parts and {len(imaginary)} imaginary ones")
        return [*map(complex, real, imaginary)]
    if isinstance(value, tuple) or (isinstance(value, list) and not size):
        advice = "" if size else ". An array needs `size` or `axis`"
        wanted = "a list of numbers" if size else "one number"
        raise ValueError(f"it holds {len(value)} values, not {wanted}{advice}")
    elements = [_unwrapped(item) for item in value] if isinstance(value, list) else [value]
    if _holds_records(elements) and all(_complex_parts(item) for item in elements if item):
        return [number for item in elements for number in numbers_in(item, 0, parse)]
    if any(isinstance(element, list | tuple) for element in elements):
        raise ValueError("it should be a flat list of numbers")
    return [parse(item if isinstance(item, str) else json.dumps(item)) for item in elements]


def table_in(value: Any, rows: int, columns: int, parse: NumberParser) -> list[list[Any]]:
    """The columns of a list of lists. For no ``rows``, or one, a flat list will do."""
    if parts := _complex_parts(value):
        pairs = zip(*(table_in(part, rows, columns, parse) for part in parts), strict=True)
        return [[a.real + 1j * b.real for a, b in zip(*pair, strict=True)] for pair in pairs]
    lines = value if rows > 1 and isinstance(value, list) else [value]
    table = [numbers_in(line, columns, parse) for line in lines]
    if [*map(len, table)] != [columns] * (rows or 1):
        raise ValueError(f"it should have {rows or 1} row(s) of {columns} numbers")
    return [list(column) for column in zip(*table, strict=True)]


def _holds_records(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, tuple) for item in value)


def _complex_parts(value: Any) -> list[Any]:
    """The two entries of ``{"re": ..., "im": ...}``, or none for any other value."""
    parts = {key.lower(): part for key, part in value} if isinstance(value, tuple) else {}
    names = sorted(parts, reverse=True)
    return [parts[name] for name in names] if names in (["re", "im"], ["real", "imag"]) else []


def _entries(pairs: Any, names: Collection[str], what: str) -> dict[str, Any]:
    """What an object holds under these names, unless that is null."""
    if not isinstance(pairs, tuple):
        raise ValueError(f"{what} should be an object, with names as its keys")
    places = find_headings(names, [key for key, _ in pairs])
    return {name: pairs[at[0]][1] for name, at in places.items() if pairs[at[0]][1] is not None}


def _unwrapped(value: Any) -> Any:
    """A list of one is its element, which also flattens MATLAB's row and column vectors."""
    while isinstance(value, list) and len(value) == 1:
        (value,) = value
    return value


def _parse(text: str) -> Any:
    """The document, with numbers left as text and each object as a tuple of its pairs."""

    def load(text: str) -> Any:
        return json.loads(
            text,
            parse_float=str,
            parse_int=str,
            parse_constant=str,
            object_pairs_hook=tuple,
            strict=False,
        )

    def mend(word: re.Match[str]) -> str:
        if word[1] and is_number(word[1]):
            return json.dumps(word[1])
        return _STRAY_BACKSLASH.sub(lambda m: m[1] or r"\\", word[0].strip(","))

    if "\n" not in text.strip() and is_number(text):
        return text
    if text.lstrip()[:1] not in ("{", "["):
        words = split_numbers(text)
        if all(is_number(word) or COMPLEX.fullmatch(word) for word in words):
            return words
    try:
        try:
            return load(text)
        except ValueError:
            # JSON made with print statements has 1.0D-03, .5, nan, C:\dir or a last comma.
            return load(_JSON_WORD.sub(mend, text))
    except RecursionError:
        raise ValueError("the file is nested too deeply") from None
    except ValueError as error:
        raise ValueError(f"the file is not valid JSON: {error}") from None

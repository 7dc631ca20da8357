"""A vector ``w`` is the variables ``w[0]``, ``w[1]`` and so on inside, and a list to its user."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import is_dataclass, replace
from typing import Any, TypeVar

from hpcrobust.errors import InputError

_ELEMENT = re.compile(r"(\w+)\[\d+\]")
_OF_VARIABLES = ("design", "worst_case", "built")  # the parts of an answer that hold them
_Answer = TypeVar("_Answer")


def element_names(name: str, size: int) -> list[str]:
    return [f"{name}[{index}]" for index in range(size)]


def vector_of(name: str) -> str:
    """The vector that a variable is an element of, or nothing."""
    return match[1] if name.endswith("]") and (match := _ELEMENT.fullmatch(name)) else ""


def vectors_among(names: Iterable[str]) -> dict[str, list[str]]:
    """Each vector, with its elements."""
    vectors: dict[str, list[str]] = {}
    for name in filter(vector_of, names):
        vectors.setdefault(vector_of(name), []).append(name)
    return vectors


def gathered(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values with each vector as one list, in the place of its first element."""
    vectors = {k: [values[each] for each in names] for k, names in vectors_among(values).items()}
    return {vector_of(k) or k: vectors.get(vector_of(k) or k, value) for k, value in values.items()}


def scattered(values: Mapping[str, Any], names: Collection[str]) -> Mapping[str, Any]:
    """The reverse, for the vectors among these names. Raises ``InputError``."""
    if not isinstance(values, Mapping) or not (vectors := vectors_among(names)):
        return values
    found = {}
    for name, given in values.items():
        if name not in vectors:
            found[name] = given
            continue
        # On a command line, it is text.
        items = given.strip("[]").replace(",", " ").split() if isinstance(given, str) else given
        if not hasattr(items, "__iter__") or len(items := list(items)) != len(vectors[name]):
            raise InputError(f"'{name}' should be a list of {len(vectors[name])} numbers")
        found |= {key: values.get(key, x) for key, x in zip(vectors[name], items, strict=True)}
    return found


def published(answer: _Answer) -> _Answer:
    """A recommendation or a verification, or their plain data, with every vector as a list."""
    changed: Any = answer
    if isinstance(answer, list | tuple):
        changed = type(answer)(map(published, answer))
    elif isinstance(answer, dict):
        changed = {
            key: gathered(part)
            if key in _OF_VARIABLES and isinstance(part, dict)
            else published(part)
            for key, part in answer.items()
        }
    elif is_dataclass(answer) and not isinstance(answer, type):
        parts = published(vars(answer))
        changes = {key: part for key, part in parts.items() if part != getattr(answer, key)}
        changed = replace(answer, **changes) if changes else answer
    return changed  # type: ignore[no-any-return]

"""Read a TOML file, with hints at the mistakes that pasting and editors leave in one."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcrobust.errors import InputError
from hpcrobust.study.limits import MAX_STUDY_BYTES
from hpcrobust.text import read_text


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a study or site file."""
    text = read_text(path, MAX_STUDY_BYTES)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: lists or tables are nested too deeply") from None
    except ValueError as error:
        hint = " Use straight quotes." if set(text) & set("\u201c\u201d\u2018\u2019") else ""
        if "\u00a0" in text:
            hint += " Replace no-break spaces, as pasted from a page, with plain ones."
        if text.lstrip().startswith("```"):
            hint += " Remove the ``` lines around it."
        if "\\" in str(error) or "escape" in str(error).lower():
            hint = " Put text with backslashes in single quotes."
        raise InputError(f"{path}: not valid TOML: {error}.{hint}") from None


def toml_text(tables: Mapping[str, Any]) -> str:
    """A study's tables as a study file, in which a key that is None is left out."""
    import tomlkit

    def given(data: Any) -> Any:
        if isinstance(data, Mapping):
            return {key: given(value) for key, value in data.items() if value is not None}
        return [given(value) for value in data] if isinstance(data, list) else data

    return tomlkit.dumps(given(tables))

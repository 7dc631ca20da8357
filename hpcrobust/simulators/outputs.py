"""Read a solver's outputs from what it printed or wrote."""

from __future__ import annotations

import json
import math
import re
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from hpcrobust.errors import suggest
from hpcrobust.simulators import dakota
from hpcrobust.simulators.folder import STDOUT, output_file
from hpcrobust.simulators.logs import WINDOW_BYTES, last_match, windows
from hpcrobust.tables.headings import find_headings
from hpcrobust.tables.numbers import is_number, parse_number, shorten
from hpcrobust.tables.table import MAX_ROWS_ABOVE_HEADER, parse_table
from hpcrobust.text import decode

if TYPE_CHECKING:
    from hpcrobust.study.simulator import Simulator

MAX_RESULT_BYTES = 64 * 2**20
_JSON_WORD = re.compile(r'"(?:\\.|[^"\\])*+"|([^\s"{}\[\]:,]+)|,(?=\s*[}\]])')
_STRAY_BACKSLASH = re.compile(r'(\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})|\\')


class Miss(NamedTuple):
    """Why an output was not found, and in which file it was sought."""

    problem: str
    file: str


def read_outputs(simulator: Simulator, folder: Path) -> tuple[dict[str, float], dict[str, Miss]]:
    """The outputs that are there as finite numbers, and what is wrong with the others."""
    outputs, misses = {}, {}
    read_json = cache(_read_json)
    for name, rule in simulator.outputs.items():
        file = rule.file or (STDOUT if rule.regex or rule.column else output_file(simulator))
        path = folder / file
        if not path.is_file():
            misses[name] = Miss(f"the solver wrote no {file}", file)
            continue
        try:
            if rule.regex:
                number = _by_regex(path, rule.regex)
            elif rule.column:
                number = _by_column(path, rule.column)
            elif rule.file or simulator.protocol == "json":
                number = _by_key(read_json(path), name, simulator, alone=bool(rule.file))
            else:
                texts = dakota.parse_results(_read(path), dakota.functions(simulator))
                number = parse_number(texts[name])
            if not math.isfinite(number):
                raise ValueError("it is NaN" if math.isnan(number) else "it is infinite")
            outputs[name] = number
        except (OSError, ValueError) as error:
            misses[name] = Miss(f"output '{name}' in {file}: {error}", file)
    return outputs, misses


def _by_regex(path: Path, regex: str) -> float:
    text = last_match(path, regex)
    if text is None:
        raise ValueError(f"nothing matches the pattern {regex}")
    # (\S+) takes in the punctuation after a number.
    return parse_number(text.strip().strip("\"'()[]{}").rstrip(",;.").rstrip("\"')]}") or text)


def _by_column(path: Path, column: str) -> float:
    with path.open("rb") as file:
        text = decode(file.read(WINDOW_BYTES))
    if path.stat().st_size > WINDOW_BYTES:
        # Only the header and the last row matter.
        first, last = text.split("\n")[:-1], next(windows(path), "").rstrip().split("\n")[1:]
        text = "\n".join(first[: MAX_ROWS_ABOVE_HEADER + 1] + last[-MAX_ROWS_ABOVE_HEADER:])
    table = parse_table(text, [column])
    if column not in table.headings:
        raise ValueError(table.missing(column))
    if not table.rows:
        raise ValueError(f"there is no row under the heading '{column}'")
    return parse_number(str(table.rows[-1][1][column]), table.notation)


def _by_key(document: Any, name: str, simulator: Simulator, *, alone: bool) -> float:
    value = document
    if isinstance(document, tuple):
        keys = [key for key, _ in document]
        places = find_headings(simulator.outputs, keys).get(name)
        if not places:
            raise ValueError(f"there is no such key. {suggest(name, map(shorten, keys))}")
        value = document[places[0]][1]
        if any(document[place][1] != value for place in places[1:]):
            raise ValueError("it is given twice, with different values")
    elif not alone and len(simulator.outputs) > 1:
        raise ValueError('the file should hold {"name": number, ...}')
    while isinstance(value, list) and len(value) == 1:
        (value,) = value
    if isinstance(value, list | tuple):
        raise ValueError(f"it holds {len(value)} values, not one number")
    return parse_number(value if isinstance(value, str) else json.dumps(value))


def _read_json(path: Path) -> Any:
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

    text = _read(path)
    if is_number(text):
        return text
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


def _read(path: Path) -> str:
    if path.stat().st_size > MAX_RESULT_BYTES:
        raise ValueError(f"the file is larger than the limit of {MAX_RESULT_BYTES >> 20} MiB")
    text = decode(path.read_bytes())
    if not text.strip():
        raise ValueError("the file is empty")
    return text

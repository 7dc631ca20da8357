"""Put values into templates and command arguments."""

import json
import re
from collections.abc import Mapping
from typing import Any

from hpcrobust.text import detect_encoding

_NAME = r"(?P<name>[^\W\d]\w*)"
_FORMAT = r"(?::(?P<format>[^{}\n]{0,20}?))?"
IN_TEMPLATE = re.compile(r"\{\{[ \t]*" + _NAME + _FORMAT + r"[ \t]*\}\}")
# ${NAME} belongs to a shell.
IN_ARGUMENT = re.compile(r"(?:(?P<doubled>\{)|(?<!\$))\{" + _NAME + _FORMAT + r"\}(?(doubled)\})")
# CalculiX and Abaqus read 20 characters of a number, so 7.851234567890123e-09 would be 7.85.
_KEYWORD_DECK = re.compile(
    r"^[ \t]*\*(?:NODE|ELEMENT|MATERIAL|ELASTIC|DENSITY|STEP|CLOAD|BOUNDARY|\w+ SECTION)"
    r"[ \t\r]*(?:,|$)",
    re.IGNORECASE | re.MULTILINE,
)
_FIELD_CHARACTERS = 19  # which leaves one for a sign that the deck puts in front


def format_value(value: Any, specification: str | None = None) -> str:
    """A value at full precision, or in a format such as ``.6e``. Raises ``ValueError``.

    A list is JSON, or with a format its elements between spaces.
    """
    if not specification:
        return value if isinstance(value, str) else json.dumps(value)
    if isinstance(value, list):
        return " ".join(format_value(element, specification) for element in value)
    if re.search(r"\d{4}", specification):
        raise ValueError(f"the format '{specification}' is too wide")
    if specification.endswith("d") and isinstance(value, float) and value.is_integer():
        value = int(value)
    try:
        return format(value, specification)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f"'{specification}' is no format for {value!r}: write, say, '.6e' or '10.4f'"
        ) from None


def template_text(template: bytes) -> tuple[str, str, str]:
    """A template's text, with the encoding and error handler that give back the same bytes."""
    encoding = detect_encoding(template)
    if encoding not in ("utf_8", "cp1252"):
        try:
            return template.decode(encoding, "surrogatepass"), encoding, "surrogatepass"
        except UnicodeDecodeError:
            encoding = "cp1252"
    return template.decode(encoding, "surrogateescape"), encoding, "surrogateescape"


def fill_template(template: bytes, values: Mapping[str, Any], *, narrow: bool = False) -> bytes:
    """Replace each ``{{name}}`` of ``values``, and leave every other byte as it is.

    In a deck with Abaqus's keywords, or if ``narrow``, each number is made to fit a field.
    """
    text, encoding, errors = template_text(template)
    filler = _fill_field if narrow or _KEYWORD_DECK.search(text) else fill
    return IN_TEMPLATE.sub(lambda match: filler(match, values), text).encode(encoding, errors)


def _fill_field(placeholder: re.Match[str], values: Mapping[str, Any]) -> str:
    def shortened(number: re.Match[str]) -> str:
        texts = (number[0], *(f"{float(number[0]):.{digits}g}" for digits in range(17, 11, -1)))
        return next(text for text in texts if len(text) <= _FIELD_CHARACTERS)

    text = fill(placeholder, values)
    if not isinstance(values.get(placeholder["name"]), float | list):
        return text
    return re.sub(r"-?\d+\.\d+(?:[eE][-+]\d+)?", shortened, text)


def fill_argument(argument: str, values: Mapping[str, Any], paths: Mapping[str, str]) -> str:
    """Replace each ``{name}``. ``{{input}}`` means a variable of that name, not the path."""
    both = {**values, **paths}
    return IN_ARGUMENT.sub(
        lambda match: fill(match, {**both, **values} if match["doubled"] else both), argument
    )


def fill(placeholder: re.Match[str], values: Mapping[str, Any]) -> str:
    """What stands in for one placeholder. An unknown name is the solver's own, and stays."""
    if placeholder["name"] not in values:
        return placeholder[0]
    return format_value(values[placeholder["name"]], placeholder["format"])

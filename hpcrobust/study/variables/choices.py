"""Lists of allowed values: a user's own, and the preferred numbers of IEC 60063."""

import math
import numbers
import unicodedata
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, cast

from pydantic import PlainValidator

from hpcrobust.errors import suggest
from hpcrobust.study.limits import MAX_CHOICES, MAX_TEXT_CHOICES
from hpcrobust.study.table import LARGEST_NUMBER

Choice = str | float

# In hundredths. Each coarser series is every second value of the next. Up to E24 they depart from
# the geometric progression, and from E48 on they follow it, but for 920.
_E24 = (100, 110, 120, 130, 150, 160, 180, 200, 220, 240, 270, 300)
_E24_UPPER = (330, 360, 390, 430, 470, 510, 560, 620, 680, 750, 820, 910)
_E192 = tuple(920 if i == 185 else round(100 * 10 ** (i / 192)) for i in range(192))
_SERIES = {f"E{n}": (_E24 + _E24_UPPER)[:: 24 // n] for n in (3, 6, 12, 24)}
_SERIES |= {f"E{n}": _E192[:: 192 // n] for n in (48, 96, 192)}
_MOST_LISTED = 12


def series_values(name: str, low: float, high: float) -> tuple[float, ...]:
    """The values of a series from ``low`` to ``high``, as the short decimals that are printed."""
    decades = range(math.floor(math.log10(low)) - 3, math.floor(math.log10(high)))
    values = (float(f"{digits}e{decade}") for decade in decades for digits in _SERIES[name])
    return tuple(value for value in values if low <= value <= high)


def spell(value: Choice) -> str:
    """A value as a person would write it."""
    return value if isinstance(value, str) else f"{value:.10g}"


def describe_choices(choices: tuple[Choice, ...]) -> str:
    words = [spell(choice) for choice in choices]
    if len(words) > _MOST_LISTED:
        return f"one of {len(words)} choices: {', '.join(words[:3])}, ..., {words[-1]}"
    return " or ".join(filter(None, (", ".join(words[:-1]), words[-1])))


def _parse_series(name: Any) -> str:
    word = str(name).strip().upper()
    if word not in _SERIES:
        raise ValueError(f"{name!r} is no series. {suggest(word, _SERIES)}")
    return word


def _parse_choice(value: Any) -> Choice:
    """Text, or a number. A whole number that is written without a point stays an integer."""
    if isinstance(value, str):
        if not value or value != value.strip():
            raise ValueError(f"{value!r} is empty, or has a space at one end, which tables lose")
        if any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in value):
            raise ValueError(f"{value!r} should be one line of plain text")
        return str(value)
    if isinstance(value, bool):
        raise ValueError("takes text or numbers: for true and false, write 1 and 0")
    if not isinstance(value, numbers.Real) or not abs(cast(float, value)) < LARGEST_NUMBER:
        raise ValueError(f"should be text or a finite number, not {value!r}")
    return int(value) if isinstance(value, numbers.Integral) else float(value)


def _parse_choices(given: Any) -> tuple[Choice, ...]:
    if isinstance(given, str | Mapping | set) or not hasattr(given, "__len__") or not len(given):
        raise ValueError(f'should be a list, such as ["a", "b"] or [15, 22], not {given!r}')
    choices = tuple(map(_parse_choice, given))
    texts = sum(isinstance(choice, str) for choice in choices)
    if 0 < texts < len(choices):
        raise ValueError("should be all text or all numbers")
    if len(choices) > (limit := MAX_TEXT_CHOICES if texts else MAX_CHOICES):
        raise ValueError(f"{len(choices)} choices, and the limit is {limit}")
    if repeated := [choice for choice, count in Counter(choices).items() if count > 1]:
        raise ValueError(f"{repeated[0]!r} is listed twice")
    return choices


OneChoice = Annotated[Choice, PlainValidator(_parse_choice)]
Choices = Annotated[tuple[Choice, ...], PlainValidator(_parse_choices)]
Series = Annotated[str, PlainValidator(_parse_series)]

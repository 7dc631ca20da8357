"""Numbers with as many digits as they deserve."""

import json
import math
from collections.abc import Mapping
from typing import Any

from hpcrobust.study import Study
from hpcrobust.study.variables import spell
from hpcrobust.summary.names import unit_of
from hpcrobust.vectors import gathered, published, vector_of

_MOST_DIGITS, _MOST_DECIMALS = 12, 7
# A share whose range is wider than this is shown only as that range.
_WIDE_RANGE = 0.2
# Failures below this share are counted in parts per million, down to the second share.
RARE, _RAREST = 5e-4, 1e-9


def rounded(value: float, digits: int = 4) -> str:
    """So many significant digits, with an exponent only for the very large and small."""
    return f"{float(f'{value:.{digits}g}') + 0.0:.{max(digits, 7)}g}"


def beside(value: float | None, resolution: float, most: int = 9) -> str:
    """A value down to the second digit of ``resolution``."""
    if value is None:
        return "not measured"
    if not (0 < abs(value) < math.inf and 0 < resolution < math.inf):
        return rounded(value, most)
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(resolution)) + 2
    return rounded(value, min(max(digits, 2), most))


def estimate(value: float, error: float) -> str:
    """A value plus or minus two standard errors, and never less than its own rounding."""
    reach = max(2 * error, 1e-8 * abs(value))
    if not (1e-6 <= reach < 1e4 and abs(value) < 1e7):
        shown = 0.0 if 100 * abs(value) < reach < math.inf else value
        return f"{beside(shown, reach)} ± {rounded(reach, 2)}"
    places = max(1 - math.floor(math.log10(float(f"{reach:.2g}"))), 0)
    return f"{value:z.{places}f} ± {reach:.{places}f}"


def variable(study: Study, name: str, value: float | str | None) -> str:
    """A variable's value, fine enough to build from. Empty for None."""
    if value is None or isinstance(value, str):
        return value or ""
    if value in study.variables[name].numbers:
        return spell(value)
    if name not in study.design:
        return beside(value, 1e-3 * (study.uncertain | study.tuned)[name].spread, _MOST_DIGITS)
    spec = study.design[name]
    span = abs(value) if spec.scale == "log" else spec.range[1] - spec.range[0]
    if spec.is_fixed:
        span = 10 * spec.error.at(spec.range[0]) if spec.error else abs(value)
    return beside(value, min(1e-4 * span, (spec.step or math.inf) / 100), _MOST_DIGITS)


def design_text(study: Study, design: Mapping[str, float | str]) -> str:
    """A design's values with their units, for a sentence."""
    texts = gathered({name: variable(study, name, value) for name, value in design.items()})
    units = {vector_of(name) or name: unit_of(study, name) for name in design}
    shown = {
        k: f"[{', '.join(text)}]" if isinstance(text, list) else text for k, text in texts.items()
    }
    return ", ".join(f"{name} = {text} {units[name]}".rstrip() for name, text in shown.items())


def percent(share: float, decimals: int = 1) -> str:
    """A share, which reads 0% or 100% only if it is."""
    if share in (0, 1):
        return f"{share:.0%}"
    step = 10.0**-decimals
    return f"{min(max(100 * share, step), 100 - step):.{decimals}f}%"


def percent_range(share: float, low: float, high: float, target: float | None = None) -> str:
    """A share with its range, in enough digits that it never seems to equal a ``target`` that it
    misses. Where the range is wide, one figure would only mislead."""
    if high - low > _WIDE_RANGE:
        return f"{math.floor(100 * low)} to {math.ceil(100 * high)}%"
    if share < 1 and 1 - low < 1.01 * _RAREST:
        return f"over {percent(low, _MOST_DECIMALS)}"
    decimals = decimals_for(1 - low) if share < 1 and target is None else 1
    while target and decimals < _MOST_DECIMALS and _rounding_hides(share, target, decimals):
        decimals += 1
    return f"{percent(share, decimals)} ({percent_span(low, high, decimals)})"


def percent_span(low: float, high: float, decimals: int) -> str:
    """A range of shares, rounded outwards."""
    scale = 100 * 10**decimals
    ends = math.floor(low * scale) / scale, math.ceil(high * scale) / scale
    first, last = (percent(end, decimals) for end in ends)
    return f"{first.removesuffix('%')} to {last}"


def decimals_for(share: float) -> int:
    """How many decimals of a percentage show two digits of this share."""
    return min(max(1 - math.floor(math.log10(100 * max(share, _RAREST))), 1), _MOST_DECIMALS)


def share_of_parts(share: float) -> str:
    """Two digits of a share: in percent, or per million if it is rare."""
    return per_million(1 - share) if share < RARE else percent(share, decimals_for(share))


def per_million(
    share: float,
    low: float | None = None,
    high: float | None = None,
    target: float | None = None,
    words: str = " per million",
) -> str:
    """The failures that a ``share`` of passing parts leaves, with their range if it is given."""

    def count(share: float, digits: int = 3) -> str:
        return f"{float(f'{1e6 * (1 - share):.{digits}g}'):,.10g}"

    if 1 - (share if low is None else low) < 1.01 * _RAREST:
        return f"under {count(1 - _RAREST)}{words}"
    if low is None or high is None:
        return count(share, 2) + words
    if high == 1 and low > 0:
        return f"under {count(low, 2)}{words}"
    span, digits = f"{count(high)} to {count(low)}", 3
    while target and share < target and digits < 8 and count(share, digits) == count(target):
        digits += 1
    return span + words if high - low > _WIDE_RANGE else f"{count(share, digits)}{words} ({span})"


def _rounding_hides(share: float, target: float, decimals: int) -> bool:
    shown, wanted = float(percent(share, decimals).removesuffix("%")), round(100 * target, 10)
    return (share < target) != (shown < wanted)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def to_json(data: Any) -> str:
    """Strict JSON: null stands for any number that is not finite. A vector is a list."""
    return json.dumps(published(json.loads(json.dumps(data), parse_constant=lambda _: None)))

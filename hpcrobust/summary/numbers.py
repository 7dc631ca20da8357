"""Numbers with as many digits as they deserve."""

import json
import math
from typing import Any

from hpcrobust.study import Study

_MOST_DIGITS = 12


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


def variable(study: Study, name: str, value: float | None) -> str:
    """A variable's value, fine enough to build from. Empty for None."""
    if value is None:
        return ""
    if name not in study.design:
        return beside(value, 1e-3 * study.uncertain[name].spread, _MOST_DIGITS)
    spec = study.design[name]
    span = abs(value) if spec.scale == "log" else spec.range[1] - spec.range[0]
    return beside(value, min(1e-4 * span, (spec.step or math.inf) / 100), _MOST_DIGITS)


def percent(share: float) -> str:
    """A share, which reads 0% or 100% only if it is."""
    return f"{100 * share:.0f}%" if share in (0, 1) else f"{min(max(100 * share, 0.1), 99.9):.1f}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def to_json(data: Any) -> str:
    """Strict JSON: null stands for any number that is not finite."""
    return json.dumps(json.loads(json.dumps(data), parse_constant=lambda _: None))

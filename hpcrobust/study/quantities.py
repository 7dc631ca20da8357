"""Durations and amounts of memory, as Slurm users type them."""

import math
import re

_NUMBER = r"\d{1,15}(?:\.\d{0,20})?|\.\d{1,20}"
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
}
_MEBIBYTES = {"k": 1 / 1024, "": 1, "m": 1, "g": 1024, "t": 1024**2}


def parse_duration(value: object, bare_unit: float = 1) -> float:
    """Seconds in ``90m``, ``1h 30min`` or one of sbatch's forms, such as ``1-12:00:00``.

    A number with no unit counts ``bare_unit`` seconds.
    """
    text = str(value).strip().lower()
    if re.fullmatch(_NUMBER, text):
        seconds = float(text) * bare_unit
    elif match := re.fullmatch(r"(\d+)-(\d+)(?::(\d+))?(?::(\d+))?", text):
        parts = zip(match.groups("0"), (86400, 3600, 60, 1), strict=True)
        seconds = sum(float(count) * unit for count, unit in parts)
    elif match := re.fullmatch(r"(?:(\d+):)?(\d+):(\d+)", text):
        parts = zip(match.groups("0"), (3600, 60, 1), strict=True)
        seconds = sum(float(count) * unit for count, unit in parts)
    else:
        term = rf"({_NUMBER})\s*([a-z]+)\s*"
        terms = re.findall(term, text)
        known = not re.sub(term, "", text) and all(unit in _SECONDS for _, unit in terms)
        seconds = sum(float(count) * _SECONDS[unit] for count, unit in terms) if known else 0
    if not 0 < seconds < math.inf:
        raise ValueError(f"{value!r} is no duration: write '45s', '90m', '2h' or '1-12:00:00'")
    return seconds


def parse_memory(value: object) -> int:
    """Mebibytes in ``4G``, ``4GB`` or ``4 GiB``. As in Slurm, all three mean 4096."""
    match = re.fullmatch(rf"({_NUMBER})\s*(?:([kmgt])(?:i?b|i)?)?", str(value).strip().lower())
    mebibytes = float(match[1]) * _MEBIBYTES[match[2] or ""] if match else 0
    if not 0 < mebibytes < math.inf:
        raise ValueError(f"{value!r} is no amount of memory: write '500M', '4G' or '4 GiB'")
    return math.ceil(mebibytes)

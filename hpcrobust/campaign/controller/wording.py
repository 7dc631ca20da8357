"""Numbers as progress lines show them."""

from collections.abc import Mapping
from typing import Any


def format_duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"


def format_values(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {_format_value(value)}" for name, value in values.items())


def _format_value(value: float | str | list[float]) -> str:
    if isinstance(value, list):
        return f"{len(value)} values from {min(value):.6g} to {max(value):.6g}"
    return value if isinstance(value, str) else f"{value:.6g}"

"""Formats in placeholders that would hand the solver another value than the one that is stored."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from hpcrobust.simulators.placeholders import format_value
from hpcrobust.vectors import vectors_among

if TYPE_CHECKING:
    from hpcrobust.study import Study
    from hpcrobust.study.component import Component

# Rounding may move a value by these shares: of its range; of its tolerance, or of the gap to its
# neighbour in a list; and of the value itself, if that is fixed or listed.
_OF_RANGE, _OF_TOLERANCE, _OF_VALUE = 0.02, 0.25, 0.01
# Places in a range that have many digits, unlike its ends and its middle.
_PLACES = [n * (math.sqrt(5) - 1) / 2 % 1 for n in range(1, 33)]
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?#?(\d+)")
_Samples = list[tuple[float, float]]  # values, each with the error that it can bear


def format_problems(
    study: Study, component: Component, placeholders: Sequence[tuple[str, re.Match[str]]]
) -> Iterator[tuple[str, str]]:
    """Where a placeholder with a format stands, and how it would spoil a value."""
    verdicts: dict[tuple[str, str | None], str] = {}
    for key in {(match["name"], match["format"]) for _, match in placeholders}:
        verdicts[key] = _rounding(_samples(study, component, key[0]), key[1]) if key[1] else ""
    exact = {name for (name, _), problem in verdicts.items() if not problem}
    for where, match in placeholders:
        if not (specification := match["format"]):
            continue
        samples, problem = [], verdicts[match["name"], specification]
        if problem or _is_in_fixed_columns(match):
            samples = _samples(study, component, match["name"])
        texts = [_text(value, specification) for value, _ in samples]
        # Beside an exact placeholder a coarse one is a label, unless it tells no values apart.
        if problem and (match["name"] not in exact or len(set(texts)) == 1):
            yield where, f"{match[0]} {problem}. Give it more digits, as in '.9e', or no format"
        width, longest = _WIDTH.match(specification), max(texts, key=len, default="")
        if width and _is_in_fixed_columns(match) and len(longest) > int(width[1]):
            yield where, f"{match[0]} writes {longest}, which runs into the next field"


def _is_in_fixed_columns(match: re.Match[str]) -> bool:
    return bool(re.match(r"\d|\{\{", match.string[match.end() : match.end() + 2]))


def _text(value: float, specification: str) -> str:
    with suppress(ValueError):
        return format_value(value, specification)
    return ""


def _rounding(samples: _Samples, specification: str) -> str:
    for value, bearable in samples:
        text = _text(value, specification)
        with suppress(ValueError):
            if abs(float(text) - value) > bearable:
                return f"would write {value:.6g} as {text.strip()}"
    return ""


def _samples(study: Study, component: Component, name: str) -> _Samples:
    fidelity = component.simulator.fidelity
    name = vectors_among(component.inputs).get(name, [name])[0]
    if name in component.inputs:
        feeds = {use.variables[component.inputs.index(name)] for use in component.uses}
        return [sample for feed in sorted(feeds) for sample in _of_variable(study, feed)]
    if (formula := component.derived.get(name)) and not formula.size:
        # Each input is sampled in another order, or their differences could cancel.
        columns = [
            [value for value, _ in _samples(study, component, key)] or [0]
            for key in component.inputs
        ]
        points = (
            [each[n * (2 * i + 1) % len(each)] for i, each in enumerate(columns)]
            for n in range(len(_PLACES))
        )
        values = [
            float(formula(dict(zip(component.inputs, point, strict=True)))) for point in points
        ]
        span = max(values) - min(values)
        return [(value, _OF_RANGE * span or _OF_VALUE * abs(value)) for value in values]
    is_level = fidelity and name == fidelity.input
    return _of_list(fidelity.levels if fidelity and is_level else study.solver_constants.get(name))


def _of_list(values: Any) -> _Samples:
    listed = values if isinstance(values, list | tuple) else [values]
    numbers = sorted({value for value in listed if isinstance(value, int | float)})
    gap = min((b - a for a, b in pairwise(numbers)), default=math.inf)
    return [(value, min(_OF_VALUE * abs(value), _OF_TOLERANCE * gap)) for value in numbers]


def _of_variable(study: Study, name: str) -> _Samples:
    if study.variables[name].is_text:
        return []
    if uncertain := study.uncertain.get(name):
        if uncertain.levels:
            return _of_list(uncertain.levels)
        values = [uncertain.middle + (2 * place - 1) * uncertain.spread for place in _PLACES]
        return [(value, _OF_TOLERANCE * uncertain.spread) for value in values]
    low, high = study.variables[name].range or (0.0, 0.0)
    values = [low + place * (high - low) for place in _PLACES]
    if not (design := study.design.get(name)):
        return [(value, _OF_RANGE * (high - low)) for value in values]
    if design.scale == "log":
        values = [low * (high / low) ** place for place in _PLACES]
    shifts = [abs(each.shifts.get(name, 0)) * each.spread for each in study.uncertain.values()]
    if not (design.error or any(shifts)) and (design.levels or design.step):
        return _of_list(design.levels or [design.nearest(value) for value in values])
    samples = []
    for value, place in zip(values, reversed(_PLACES), strict=True):
        error = sum(shifts) + (design.error.at(value) if design.error else 0.0)
        span = value * math.log(high / low) if design.scale == "log" else high - low
        limits = filter(None, (_OF_RANGE * span, _OF_TOLERANCE * error))
        samples.append((value + place * error, min(limits, default=math.inf)))
    return samples

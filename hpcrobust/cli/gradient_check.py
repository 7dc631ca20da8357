"""Compare a solver's gradients with finite differences, at one more run for each input.

Over a step d, the change f(x + d) - f(x) equals d·(g(x) + g(x + d)) / 2 to second order. So one
step is as exact as a central difference.
"""

from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from hpcrobust.optimize.problem.inputs import Inputs
from hpcrobust.simulators import Outcome
from hpcrobust.vectors import gathered

# The step, as a share of half an input's range. A longer one rises further above a solver's
# rounding, and is less exact where the output bends.
_STEP = 0.01
# A grid or a rule may change the step. Beyond these it is not used.
_SHORTEST_STEP, _LONGEST_STEP = _STEP / 4, _STEP * 4
# A derivative may be off by the first share of itself, plus the second of the output's largest
# over these steps. Adjoints are often that inexact, and it does no harm.
_TOLERANCE, _FLOOR = 0.1, 0.01
# Changes below this share of an output are taken for its rounding.
_ROUNDING = 1e-9


class GradientCheck(NamedTuple):
    agreed: int
    disagreements: list[str]
    unchecked: list[str]


class _Change(NamedTuple):
    """Of one output's elements, over the step in one input."""

    name: str
    step: float
    found: Any
    predicted: Any


def check_gradients(
    inputs: Inputs,
    start: Mapping[str, Any],
    first: Outcome,
    run: Callable[[str, dict[str, Any]], Outcome],
) -> GradientCheck:
    """``first`` is the outcome at ``start``. ``run`` gets the input that moves, and all inputs."""
    component, unchecked = inputs.component, list[str]()
    changes: dict[str, list[_Change]] = {output: [] for output in first.gradients}
    # A run for each of a vector's elements would cost as much as a campaign.
    own = gathered({name: name for name in component.inputs})
    tried = ([k] if v == k else [v[0], v[len(v) // 2], v[-1]] for k, v in own.items())
    for name in dict.fromkeys(chain(*tried)):
        if not any(name in slopes for slopes in first.gradients.values()):
            continue
        if not (steps := _steps(inputs, start, name)):
            unchecked.append(f"{name} takes no small step")
            continue
        second = run(name, {**start, **{key: start[key] + step for key, step in steps.items()}})
        if second.status != "done":
            unchecked.append(f"the run with a step in {name} failed: {second.reason}")
            continue
        for output, slopes in first.gradients.items():
            ends = slopes, slopes | second.gradients.get(output, {})
            if steps.keys() <= slopes.keys():
                predicted = sum(
                    np.multiply(end[k], s / 2) for end in ends for k, s in steps.items()
                )
                found = np.subtract(second.outputs[output], first.outputs[output])
                changes[output].append(_Change(name, steps[name], found, predicted))
    wrong = [
        text
        for output, own in changes.items()
        for text in _disagreements(output, own, np.abs(first.outputs[output]))
    ]
    return GradientCheck(sum(map(len, changes.values())) - len(wrong), wrong, unchecked)


def _steps(inputs: Inputs, start: Mapping[str, Any], name: str) -> dict[str, float]:
    """A small, allowed step in one input, with those that a rule moves along with it."""
    point = inputs.point_of(start)
    along = np.array([inputs.name_of(column) == name for column in range(inputs.size)])
    for side in (1, -1):
        moved = inputs.named(point + side * _STEP * along)
        distances = np.abs(inputs.point_of(moved) - point)
        if distances[along].max() > _SHORTEST_STEP and distances.max() < _LONGEST_STEP:
            names = map(inputs.name_of, np.flatnonzero(distances > _ROUNDING).tolist())
            return {key: moved[key] - start[key] for key in names}
    return {}


def _disagreements(output: str, changes: list[_Change], size: Any) -> Iterator[str]:
    largest = max((np.abs(change.found).max() for change in changes), default=0.0)
    for name, step, found, predicted in changes:
        allowed = _TOLERANCE * np.abs(found) + _FLOOR * largest + _ROUNDING * size
        excess = np.abs(found - predicted) - allowed
        if (excess > 0).any():
            worst = int(excess.argmax())
            label = f"{output}[{worst}]" if excess.ndim else output
            stated, measured = (np.ravel(each)[worst] / step for each in (predicted, found))
            yield (
                f"d({label})/d({name}) is given as {stated:.4g}, but finite differences give "
                f"{measured:.4g}"
            )

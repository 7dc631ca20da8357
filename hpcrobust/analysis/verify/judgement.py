"""When a measurement confirms or refutes a stated value. The rules are ours.

With v the stated value, e its standard error, n a negligible difference, and m ± s the
measurement, of which the solver's noise makes s0:

    the objective is refuted if   m - v > 2 e + 3 s + n
    it agrees if                  |m - v| <= min(2 e + 3 s, 10 n + 3 s0) + n
    it is settled if              ceiling - v <= max(min(2 e, 10 n + 3 s0), 5 n)

A constraint is refuted if its violation m exceeds 3 s, and settled if its ceiling is about zero
or less.
"""

from typing import NamedTuple

import numpy as np

from hpcrobust.analysis.basis import Basis
from hpcrobust.analysis.verify.probe import Probe, Reading

# A noisy measurement gets the benefit of so many of its standard deviations.
_DEVIATIONS = 3.0
# In negligible differences: the most that an error bar excuses, so that vagueness confirms
# nothing, and how much worse than stated a scenario that was not run may still be.
_VAGUEST, _UNSEEN = 10.0, 5.0
# The second of these for a constraint, as a share of its spread, since a margin is often near zero.
_UNSEEN_VIOLATION = 1e-3
# A miss of up to this share of the room that is left changes nobody's decision.
_HARMLESS_SHARE = 0.5


class Judgement(NamedTuple):
    refuted: bool  # the objective is worse than stated, or the constraint is broken
    agrees: bool  # the measurement is close to the prediction
    settled: bool  # what was not measured is unlikely to refute it


def judge(basis: Basis, row: int, reading: Reading) -> Judgement:
    """All three are false for a value that could not be measured."""
    slack, miss = _DEVIATIONS * reading.sd, reading.value - reading.expected
    settled = bool(reading.ceiling <= highest(basis, row, reading))
    if basis.quantities[row].role == "constraint":
        return Judgement(bool(reading.value > slack), _margin_agrees(basis, row, reading), settled)
    stated, negligible = 2 * basis.errors[row], basis.negligible[row]
    agrees = abs(miss) <= min(stated + slack, _most_excused(basis, row, reading)) + negligible
    return Judgement(bool(miss > stated + negligible + slack), bool(agrees), settled)


def open_rows(probe: Probe, readings: list[Reading]) -> list[int]:
    """The quantities that were measured, and that more runs may yet confirm or refute."""
    return [
        row
        for row, reading in zip(probe.rows, readings, strict=True)
        if not np.isnan(reading.value)
        and not (found := judge(probe.basis, row, reading)).refuted
        and not (found.settled and (found.agrees or reading.sampling < probe.basis.negligible[row]))
    ]


def highest(basis: Basis, row: int, reading: Reading) -> float:
    """The highest ceiling with which a quantity counts as settled."""
    if basis.quantities[row].role == "constraint":
        return resolution(basis, row)
    stated = min(2 * basis.errors[row], _most_excused(basis, row, reading))
    return float(basis.values[row] + max(stated, resolution(basis, row)))


def resolution(basis: Basis, row: int) -> float:
    """The least excess that is worth solver runs to find."""
    if basis.quantities[row].role == "constraint":
        return float(_UNSEEN_VIOLATION * basis.spreads[row])
    return float(_UNSEEN * basis.negligible[row])


def _most_excused(basis: Basis, row: int, reading: Reading) -> float:
    return float(_VAGUEST * basis.negligible[row] + _DEVIATIONS * reading.noise)


def _margin_agrees(basis: Basis, row: int, reading: Reading) -> bool:
    """A vague margin may agree, since the claim is only that it holds, and that is measured."""
    allowed = 2 * basis.errors[row] + basis.negligible[row] + _DEVIATIONS * reading.sd
    miss = abs(reading.value - reading.expected)
    return bool(miss <= allowed or miss <= -_HARMLESS_SHARE * reading.value)

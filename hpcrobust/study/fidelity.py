"""A solver's levels of fidelity, and what a run at each takes from the budget."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice, pairwise
from numbers import Real
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from hpcrobust.errors import suggest
from hpcrobust.study.table import KeyMistakeError, Name, Number, Seconds, Table

Level = str | float
_FEWEST_LEVELS, _MOST_LEVELS = 2, 5
# A level's cost is the median time of its first so many results. It then stays as it is, so that
# what a campaign has spent never changes afterwards.
_RUNS_TIMED = 3
# Sums of costs such as 0.05 are exact only to this.
COST_ROUNDING = 1e-9
# No run is planned as cheaper than this, or a nearly free level would be run without end.
LEAST_COST = 0.02


def affords_run(room: float, costs: Iterable[Sequence[float]]) -> bool:
    """Whether so much of the budget pays for a run, given the costs of each solver's levels."""
    return room + COST_ROUNDING >= max(min(map(min, costs)), LEAST_COST)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and abs(float(value)) < math.inf


def _parse_levels(levels: Any) -> tuple[Level, ...]:
    if not isinstance(levels, list | tuple) or not _FEWEST_LEVELS <= len(levels) <= _MOST_LEVELS:
        raise ValueError(
            f"should list {_FEWEST_LEVELS} to {_MOST_LEVELS} levels, from the cheapest to the truth"
        )
    are_texts = all(isinstance(x, str) and x.strip() == x != "" and x.isprintable() for x in levels)
    try:
        are_numbers = all(map(_is_number, levels))
    except OverflowError:
        are_numbers = False
    if not (are_texts or are_numbers):
        raise ValueError("should be all numbers, or all texts with no space at their ends")
    if len(set(levels)) < len(levels):
        raise ValueError("lists a level twice")
    return tuple(level.item() if hasattr(level, "item") else level for level in levels)


class Fidelity(Table):
    """The solver gets one of ``levels`` as its ``input``. The last is the truth."""

    input: Name
    levels: Annotated[tuple[Level, ...], PlainValidator(_parse_levels)]
    costs: tuple[Annotated[Number, Field(gt=0)], ...] | None = None
    timeouts: tuple[Seconds, ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, values in (("costs", self.costs), ("timeouts", self.timeouts)):
            if values is not None and len(values) != len(self.levels):
                problem = f"has {len(values)} value(s), and there are {len(self.levels)} levels"
                raise KeyMistakeError(key, problem)
        if any(lower > higher for lower, higher in pairwise(self.costs or ())):
            problem = "should not fall: list the levels from the cheapest to the truth"
            raise KeyMistakeError("costs", problem)
        return self

    def position(self, level: Any) -> int:
        """A level's place among the levels. Raises ``ValueError`` if it is none of them."""
        if (isinstance(level, str) or _is_number(level)) and level in self.levels:
            return self.levels.index(level)
        hint = suggest(str(level), map(str, self.levels))
        raise ValueError(f"{level!r} is no level of '{self.input}'. {hint}")

    def level_in(self, inputs: Mapping[str, Any]) -> Level:
        """The level that a run's inputs name, or else the last."""
        return self.levels[self.position(inputs.get(self.input, self.levels[-1]))]

    def relative_costs(self, seconds: Sequence[Iterable[float]]) -> list[float | None]:
        """Each level's cost in runs of the last, or None while that is unknown. ``seconds`` has the
        times of each level's results, in the order of their ids."""
        if self.costs:
            return [cost / self.costs[-1] for cost in self.costs]
        *cheap, last = (statistics.median([*islice(each, _RUNS_TIMED)] or [0]) for each in seconds)
        return [*(min(time / last, 1.0) if time and last else None for time in cheap), 1.0]

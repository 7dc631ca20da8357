"""All that, beside the rows, decides a Gaussian process. It is stored as plain data."""

from dataclasses import dataclass, field
from typing import NamedTuple

from hpcrobust.arrays import Array


@dataclass(frozen=True)
class Hyperparameters:
    """The choices that the evidence makes, and the numbers that the likelihood fits."""

    kernel: str = "gaussian"
    warp: str = "plain"
    has_log_inputs: bool = False
    trend_groups: int = 6  # of terms, of which the first is linear
    terms: list[int] | None = None  # the few that a sparse trend has instead
    directions: list[list[float]] | None = None  # D, with the metric I + DᵀD; None for no metric
    values: dict[str, list[float]] = field(default_factory=dict)  # by the name of a ``Parameter``


class Parameter(NamedTuple):
    """Some numbers that are fitted, most of them as logarithms."""

    start: Array
    low: float
    high: float
    unit: float = 1.0  # a change that matters about as much as one of 1 in a log length

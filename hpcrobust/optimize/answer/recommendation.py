"""The best design known so far, as the surrogates predict it."""

from dataclasses import dataclass, field
from typing import Any

from scipy.special import ndtri


@dataclass(frozen=True)
class Reliability:
    """How many of a design's parts meet every constraint at once."""

    probability: float  # the yield
    probability_range: tuple[float, float]
    losses: dict[str, float]  # the share of parts that break each comparison, the largest first
    # The share of parts that fail if one source of error is a tenth smaller, the least first.
    tightened: dict[str, float]
    parts_per_million: float = field(init=False)  # that fail
    index: float = field(init=False)  # the reliability index, Phi⁻¹(probability)

    def __post_init__(self) -> None:
        object.__setattr__(self, "parts_per_million", 1e6 * (1 - self.probability))
        object.__setattr__(self, "index", float(ndtri(self.probability)))


@dataclass(frozen=True)
class ConstraintOutcome:
    """How one constraint fares at the recommended design."""

    require: str
    margin: float  # room left in its worst case, or at its probability; negative if broken
    error: float  # standard error of the margin
    worst_case: dict[str, Any]
    probability: float | None = None  # predicted yield, if it states one or is part of one
    # Where that yield may lie, given the surrogates' error and that of sampling builds.
    probability_range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Recommendation:
    """A design with its predicted robust value.

    ``worst_case`` holds every design variable as built, and every uncertain variable, where the
    objective is worst. It is empty for an average over errors. If no design is robustly
    feasible, this is the least violating one and ``feasible`` is false. ``warnings`` are the
    reasons to doubt this answer, each with what to do next.
    """

    design: dict[str, Any]  # numbers, or text for a choice
    value: float
    error: float  # standard error of the value
    worst_case: dict[str, Any]
    feasible: bool
    constraints: tuple[ConstraintOutcome, ...] = ()
    warnings: list[str] = field(default_factory=list)
    reliability: Reliability | None = None  # for a yield, and for constraints with a probability
    # The least and greatest setting that its parts need, for each tuned variable.
    tuning: dict[str, tuple[float, float]] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class TradeOff(Recommendation):
    """A design under several objectives. ``value``, ``error`` and ``worst_case`` are the first's.

    ``front`` holds the designs on which no objective can gain unless another loses, from the best
    in the first objective to the worst. Their own fronts are empty.
    """

    values: dict[str, float]  # by formula
    errors: dict[str, float]  # their standard errors
    front: list["TradeOff"] = field(default_factory=list)

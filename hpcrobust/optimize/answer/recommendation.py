"""The best design known so far, as the surrogates predict it."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class ConstraintOutcome:
    """How one constraint fares at the recommended design."""

    require: str
    margin: float  # room left in its worst case, or at its probability; negative if broken
    error: float  # standard error of the margin
    worst_case: dict[str, float]
    probability: float | None = None  # predicted yield, for a constraint that states one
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

    design: dict[str, float]
    value: float
    error: float  # standard error of the value
    worst_case: dict[str, float]
    feasible: bool
    constraints: tuple[ConstraintOutcome, ...] = ()
    warnings: list[str] = field(default_factory=list)

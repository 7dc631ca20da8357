"""What a verification found, as plain data."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class CaseCheck:
    """One scenario that the solver ran. What could not be measured is None."""

    purpose: str
    built: dict[str, float]
    predicted: float
    measured: float | None
    margins: list[float | None]  # measured, for each constraint
    runs: list[int]  # ids of the evaluations
    failure: str


@dataclass(frozen=True)
class ConstraintCheck:
    """One constraint's margin in its worst case, or at its probability."""

    require: str
    predicted: float
    measured: float | None
    error: float
    agrees: bool
    holds: bool | None


@dataclass(frozen=True)
class Verification:
    """The objective's robust value at ``design``, as predicted and as the solver gave it."""

    design: dict[str, float]
    predicted: float
    measured: float | None
    error: float  # standard error of the prediction
    noise: float  # standard deviation of the measurement
    objective_agrees: bool
    constraints: tuple[ConstraintCheck, ...]
    scenarios: tuple[CaseCheck, ...]

    @property
    def confirmed(self) -> bool:
        """Whether every run worked, every prediction agrees and every constraint holds."""
        return (
            self.objective_agrees
            and all(constraint.agrees and constraint.holds for constraint in self.constraints)
            and not any(scenario.failure for scenario in self.scenarios)
        )

    @property
    def runs(self) -> set[int]:
        """The ids of its evaluations."""
        return {run for scenario in self.scenarios for run in scenario.runs}

    def to_dict(self) -> dict[str, Any]:
        return {**asdict(self), "confirmed": self.confirmed}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Verification":
        fields = {key: value for key, value in data.items() if key != "confirmed"}
        fields["constraints"] = tuple(ConstraintCheck(**part) for part in data["constraints"])
        fields["scenarios"] = tuple(CaseCheck(**part) for part in data["scenarios"])
        return cls(**fields)

"""What a verification found, as plain data."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

Verdict = Literal["confirmed", "refuted", "not established"]


@dataclass(frozen=True)
class CaseCheck:
    """One scenario that the solver ran. What could not be measured is None."""

    purpose: str
    built: dict[str, Any]
    predicted: float | None
    measured: float | None
    margins: list[float | None]  # measured, for each constraint
    runs: list[int]  # ids of the evaluations
    failure: str
    round: int = 1


@dataclass(frozen=True)
class ConstraintCheck:
    """One constraint's margin in its worst case, or at its probability."""

    require: str
    predicted: float
    measured: float | None
    error: float
    agrees: bool
    holds: bool | None
    settled: bool = True  # no scenario that was left out is likely to break it


@dataclass(frozen=True)
class Verification:
    """The objective's robust value at ``design``, as predicted and as the solver gave it."""

    design: dict[str, Any]
    predicted: float
    measured: float | None
    error: float  # standard error of the prediction
    noise: float  # standard deviation of the measurement
    objective_agrees: bool
    constraints: tuple[ConstraintCheck, ...]
    scenarios: tuple[CaseCheck, ...]
    verdict: Verdict
    advice: str = ""  # what would settle an open case, or mend a refuted one
    objective_refuted: bool = False  # it is worse than predicted, beyond the error
    objective_settled: bool = True  # no scenario that was left out is likely to refute it
    worst_plausible: float | None = None  # the objective, allowing for what was not measured
    # The pitch to which the solver rounds each of these inputs. Its steps are taken out.
    mesh: dict[str, float] = field(default_factory=dict)
    # With several objectives, each claim by name. The verdict is then the gravest of theirs, and
    # all else is the first's.
    parts: dict[str, "Verification"] = field(default_factory=dict)

    @property
    def confirmed(self) -> bool:
        return self.verdict == "confirmed"

    @property
    def runs(self) -> set[int]:
        """The ids of its evaluations."""
        own = {run for scenario in self.scenarios for run in scenario.runs}
        return own.union(*(part.runs for part in self.parts.values()))

    def to_dict(self) -> dict[str, Any]:
        parts = {name: part.to_dict() for name, part in self.parts.items()}
        return {**asdict(self), "parts": parts, "confirmed": self.confirmed}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Verification":
        fields = {key: value for key, value in data.items() if key != "confirmed"}
        fields["constraints"] = tuple(ConstraintCheck(**part) for part in data["constraints"])
        fields["scenarios"] = tuple(CaseCheck(**part) for part in data["scenarios"])
        fields["parts"] = {k: cls.from_dict(part) for k, part in data.get("parts", {}).items()}
        # Earlier releases stored no verdict.
        fields.setdefault("verdict", "confirmed" if data["confirmed"] else "not established")
        return cls(**fields)

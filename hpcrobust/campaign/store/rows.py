"""What is stored of each evaluation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

Status = Literal["pending", "done", "failed"]
Origin = Literal["proposed", "imported", "verification"]


@dataclass(frozen=True)
class LostAttempt:
    """A start of the solver that ended without an outcome. Times are seconds since 1970."""

    name: str
    started: float
    ended: float
    worker: str
    cause: str  # one of those in `causes`


@dataclass(frozen=True)
class Row:
    """One evaluation. It is pending from when it is chosen until the solver succeeds or fails."""

    id: int
    component: str
    inputs: dict[str, Any]  # numbers as built, or text; without the study's constants and axes
    origin: Origin = "proposed"  # only proposed rows use up the budget
    status: Status = "pending"
    # A float for each number and a list of floats for each array. Empty unless done.
    outputs: dict[str, Any] = field(default_factory=dict)
    reason: str = ""  # why it failed
    started: float | None = None  # of the attempt that finished it, in seconds since 1970
    ended: float | None = None
    worker: str = ""
    lost: tuple[LostAttempt, ...] = ()
    level: str | float | None = None  # of fidelity, if the solver has several
    # The derivative of each output by each input. Those that are left out are unknown.
    gradients: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def seconds(self) -> float:
        """How long the solver took; 0 if it did not run here."""
        return self.ended - self.started if self.ended and self.started else 0.0

    @property
    def kind(self) -> str:
        """What it is counted as: its status if it is proposed or pending, else its origin."""
        return self.status if self.origin == "proposed" or self.status == "pending" else self.origin

    def to_dict(self) -> dict[str, Any]:
        """The row as plain data. ``level`` and ``gradients`` are left out if it has none."""
        data = {**vars(self), "lost": [vars(attempt) for attempt in self.lost]}
        if self.level is None:
            del data["level"]
        if not self.gradients:
            del data["gradients"]
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Row":
        return cls(**{**data, "lost": tuple(LostAttempt(**attempt) for attempt in data["lost"])})


@dataclass
class Checkpoint:
    """Everything needed to go on: the rows by id, and the optimizer's state."""

    rows: dict[int, Row] = field(default_factory=dict)
    state: dict[str, Any] | None = None
    commits: int = 0  # how many changes it holds, which tells the newer of two copies
    intact: bool = True  # false if parts of this copy could not be read

"""What is stored of each evaluation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

Status = Literal["pending", "done", "failed"]
Origin = Literal["proposed", "imported", "verification"]


@dataclass(frozen=True)
class LostAttempt:
    """A start of the solver that ended without a verdict. Times are seconds since 1970."""

    name: str
    started: float
    ended: float
    worker: str
    cause: str  # one of those in `causes`


@dataclass(frozen=True)
class Row:
    """One evaluation. It is pending from when it is chosen until the solver gives a verdict."""

    id: int
    component: str
    inputs: dict[str, float]  # as built, without the study's constants
    origin: Origin = "proposed"  # only proposed rows use up the budget
    status: Status = "pending"
    outputs: dict[str, float] = field(default_factory=dict)  # empty unless done
    reason: str = ""  # why it failed
    started: float | None = None  # of the attempt that gave the verdict, in seconds since 1970
    ended: float | None = None
    worker: str = ""
    lost: tuple[LostAttempt, ...] = ()

    @property
    def seconds(self) -> float:
        """How long the solver took; 0 if it did not run here."""
        return self.ended - self.started if self.ended and self.started else 0.0

    @property
    def kind(self) -> str:
        """What it is counted as: its status if it is proposed or pending, else its origin."""
        return self.status if self.origin == "proposed" or self.status == "pending" else self.origin

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "lost": [vars(attempt) for attempt in self.lost]}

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

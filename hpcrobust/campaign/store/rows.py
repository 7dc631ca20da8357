"""What is stored of each evaluation, and what it takes from the budget."""

from bisect import insort
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

from hpcrobust.keys import GRADIENTS, StoredResults
from hpcrobust.vectors import gathered

if TYPE_CHECKING:
    from hpcrobust.study import Study

RowStatus = Literal["pending", "done", "failed"]
PASSED, CHECKPOINT = "step done", "checkpoint"
Origin = Literal["proposed", "imported", "verification"]


@dataclass(frozen=True)
class PastAttempt:
    """A start of a step that did not end its run. Times are seconds since 1970."""

    name: str
    started: float
    ended: float
    worker: str
    cause: str  # one of those in `causes`
    step: str = ""
    reason: str = ""  # why it failed, if it did
    progress: str = ""  # of a step that restarts: a fingerprint of its folder afterwards

    @property
    def seconds(self) -> float:
        return max(self.ended - self.started, 0.0) if self.started else 0.0

    @property
    def is_lost(self) -> bool:
        """False for a step that passed or saved its place."""
        return self.cause not in (PASSED, CHECKPOINT)

    def to_dict(self) -> dict[str, Any]:
        optional = ("step", "reason", "progress")
        return {key: value for key, value in vars(self).items() if value or key not in optional}


@dataclass(frozen=True)
class Row:
    """One evaluation. It is pending from when it is chosen until the solver succeeds or fails."""

    id: int
    component: str
    inputs: dict[str, Any]  # numbers as built, or text; without the study's constants and axes
    origin: Origin = "proposed"  # only proposed rows use up the budget
    status: RowStatus = "pending"
    # A float for each number and a list of floats for each array, with NaN for a gap. A complex
    # output is a list of its real parts and then its imaginary ones. Empty unless done.
    outputs: dict[str, Any] = field(default_factory=dict)
    reason: str = ""  # why it failed
    started: float | None = None  # of the attempt that finished it, in seconds since 1970
    ended: float | None = None
    worker: str = ""
    earlier: tuple[PastAttempt, ...] = ()  # stored as `lost`
    level: str | float | None = None  # of fidelity, if the solver has several
    # The derivative of each output by each input. Those that are left out are unknown.
    gradients: dict[str, dict[str, Any]] = field(default_factory=dict)
    step: str = ""  # the one in which it ended
    fallback: bool = False  # whether a step's fallback was used

    @property
    def seconds(self) -> float:
        """How long the solver took, over the attempts that count; 0 if it did not run here."""
        last = max(self.ended - self.started, 0.0) if self.ended and self.started else 0.0
        return last + sum(
            each.seconds for each in self.earlier if each.progress or not each.is_lost
        )

    @property
    def lost(self) -> tuple[PastAttempt, ...]:
        return tuple(attempt for attempt in self.earlier if attempt.is_lost)

    @property
    def kind(self) -> str:
        """What it is counted as: its status if it is proposed or pending, else its origin."""
        return self.status if self.origin == "proposed" or self.status == "pending" else self.origin

    def solver_inputs(self, study: "Study") -> dict[str, Any]:
        """The inputs, with the level of fidelity under its input's name."""
        fidelity = study.components[self.component].simulator.fidelity
        if not fidelity or self.level is None:
            return self.inputs
        return self.inputs | {fidelity.input: fidelity.levels[fidelity.position(self.level)]}

    def is_at_last_level(self, study: "Study") -> bool:
        fidelity = study.components[self.component].simulator.fidelity
        return not fidelity or self.level == fidelity.levels[-1]

    @property
    def results(self) -> dict[str, Any] | None:
        """The outputs and gradients, as ``Optimizer.tell`` takes them."""
        if self.status != "done":
            return None
        return StoredResults(self.outputs | ({GRADIENTS: self.gradients} if self.gradients else {}))

    def for_user(self, study: "Study") -> "Row":
        """The row with vectors as lists, and complex outputs as such."""
        rules = study.components[self.component].simulator.outputs
        return replace(
            self,
            inputs=gathered(self.inputs),
            outputs={k: rules[k].natural(v) for k, v in self.outputs.items()},
        )

    def with_results(self, results: Mapping[str, Any]) -> "Row":
        """The row done, with ``results`` in that same form."""
        outputs = {name: value for name, value in results.items() if not isinstance(value, dict)}
        gradients = {} if GRADIENTS in outputs else results.get(GRADIENTS, {})
        return replace(self, status="done", outputs=outputs, gradients=gradients)

    def to_dict(self) -> dict[str, Any]:
        """The row as plain data. A field after ``earlier`` is left out while it has its default."""
        data = {**vars(self), "lost": [attempt.to_dict() for attempt in self.earlier]}
        del data["earlier"]
        return {k: v for k, v in data.items() if k not in _DEFAULTS or v != _DEFAULTS[k]}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Row":
        fields = {**data, "earlier": tuple(PastAttempt(**attempt) for attempt in data["lost"])}
        del fields["lost"]
        return cls(**fields)


_BLANK = list(vars(Row(0, "", {})).items())
_DEFAULTS = dict(_BLANK[_BLANK.index(("earlier", ())) + 1 :])


def working_components(study: "Study", rows: Iterable[Row]) -> set[str]:
    """Those whose solver has given a result here. One at a cheap level proves nothing."""
    results = (row for row in rows if row.status == "done" and row.origin != "imported")
    return {row.component for row in results if row.is_at_last_level(study)}


def failures_to_repeat(study: "Study", rows: Collection[Row]) -> list[Row]:
    """The failed runs of solvers that have never worked, which say nothing about their inputs."""
    working = working_components(study, rows)
    return [row for row in rows if row.kind == "failed" and row.component not in working]


class Ledger:
    """The budget counts proposed runs, each at its level's cost. One not yet timed counts 1."""

    def __init__(self, study: "Study", rows: Iterable[Row]) -> None:
        self._fidelities = {name: c.simulator.fidelity for name, c in study.components.items()}
        self._counts: Counter[tuple[str, int, bool]] = Counter()  # by component, level, pending
        self._times: dict[tuple[str, int], list[tuple[int, float]]] = defaultdict(list)
        for row in rows:
            self.enter(row)

    def enter(self, row: Row, before: Row | None = None) -> None:
        """Take in a new row, or one that has changed from ``before``."""
        for each, change in ((before, -1), (row, 1)):
            if each and each.origin == "proposed":
                key = each.component, self.position(each), each.status == "pending"
                self._counts[key] += change
        if row.status == "done" and row.seconds and self._fidelities[row.component]:
            insort(self._times[row.component, self.position(row)], (row.id, row.seconds))

    def position(self, row: Row) -> int:
        """The index of a row's level of fidelity."""
        fidelity = self._fidelities[row.component]
        return fidelity.position(row.level) if fidelity else 0

    def costs(self, component: str) -> list[float]:
        """The cost of a run at each level."""
        if not (fidelity := self._fidelities[component]):
            return [1]
        times = [self._times[component, level] for level in range(len(fidelity.levels))]
        costs = fidelity.relative_costs([(seconds for _, seconds in each) for each in times])
        return [cost or 1.0 for cost in costs]

    def cost(self, row: Row) -> float:
        return self.costs(row.component)[self.position(row)]

    def affords_run(self, room: float) -> bool:
        """Whether so much of the budget pays for one more run."""
        from hpcrobust.study.fidelity import affords_run

        return affords_run(room, map(self.costs, self._fidelities))

    def total(self, *, with_pending: bool) -> float:
        """Rounded, so that twenty runs at 0.05 make exactly 1."""
        costs = (
            count * self.costs(component)[level]
            for (component, level, is_pending), count in self._counts.items()
            if with_pending or not is_pending
        )
        return round(sum(costs), 9)

    @property
    def runs(self) -> int:
        """How many have been proposed."""
        return self._counts.total()


@dataclass
class Checkpoint:
    """Everything needed to go on: the rows by id, and the optimizer's state."""

    rows: dict[int, Row] = field(default_factory=dict)
    state: dict[str, Any] | None = None
    commits: int = 0  # how many changes it holds, which tells the newer of two copies
    intact: bool = True  # false if parts of this copy could not be read

"""The attempts under way, whether this controller started them or an earlier one did."""

import json
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from hpcrobust.campaign.store import causes
from hpcrobust.campaign.store.attempt import SECONDS_FOR_FILES_TO_SHOW, Attempt, AttemptOutcome
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.presence import Presence, ask_slurm, touch_folder
from hpcrobust.campaign.store.rows import Row
from hpcrobust.campaign.store.sequence import start_of
from hpcrobust.campaign.worker.launcher import run_attempt
from hpcrobust.errors import CampaignError
from hpcrobust.study import Study
from hpcrobust.study.component import Component

if TYPE_CHECKING:
    from distributed import Future

    from hpcrobust.campaign.worker.execution import Task
    from hpcrobust.cluster.pools.pool import Pool

_SECONDS_BETWEEN_LOOKS = 1.0
_LOOKS_PER_SECOND = 100  # at most, since each opens a file on the shared disk
_SECONDS_TO_TAKE = SECONDS_FOR_FILES_TO_SHOW + 30  # for a worker to claim what it was sent
_SECONDS_FOR_SLURM = 15.0  # to say how a job ended
_SECONDS_BEFORE_SAVING = 5.0  # at least, or the signal would come before a solver is ready for it
_SECONDS_TO_END = 20.0  # for a solver that was told to stop
_SECONDS_BETWEEN_LOOKS_AT_END = 0.05


class EndedAttempt(NamedTuple):
    attempt: Attempt
    outcome: AttemptOutcome
    nodes: str  # Slurm's names for where it ran


@dataclass
class _Running:
    attempt: Attempt
    worker: str = ""
    nodes: str = ""
    future: "Future[None] | None" = None  # None for an attempt of an earlier controller
    address: str | None = None  # to which its task was sent
    take_by: float = math.inf
    next_look: float = 0.0
    gone_since: float | None = None  # when its runner was first missed
    began: float = field(default_factory=time.monotonic)


class RunningAttempts:
    """At most one attempt for each evaluation.

    An attempt's files are deleted only once the caller has stored its outcome: at the end of the
    block for ``ended``, and when the next ones are asked for from ``end_all``.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._running: dict[int, _Running] = {}
        self._unseen: dict[int, float] = {}  # evaluations whose attempts do not show here yet
        self._next_listing = 0.0
        layout.attempts.mkdir(exist_ok=True)
        for attempt in Attempt.find(layout.attempts):
            self._adopt(attempt)

    def __len__(self) -> int:
        return len(self._running)

    def __contains__(self, evaluation_id: int) -> bool:
        return evaluation_id in self._running

    def __iter__(self) -> Iterator[int]:
        return iter(self._running)

    @property
    def busy(self) -> set[str]:
        """The workers that hold them."""
        return {running.worker for running in self._running.values()}

    def ages(self) -> Iterator[float]:
        """The seconds since each was launched or found."""
        now = time.monotonic()
        return (now - running.began for running in self._running.values())

    def launch(
        self, study: Study, row: Row, pool: "Pool", worker: str, on_end: Callable[..., None]
    ) -> None:
        now, (step, start) = time.monotonic(), start_of(study, row)
        left = pool.seconds_left(worker)
        save_after = left - step.checkpoint.before if step.checkpoint else math.inf
        if save_after < _SECONDS_BEFORE_SAVING:
            # An allocation that is about to end has no other job for a run to go on in.
            if not pool.follows_jobs and row.earlier and row.earlier[-1].cause == causes.CHECKPOINT:
                return
            save_after = _SECONDS_BEFORE_SAVING
        insist = now > self._unseen.get(row.id, now) + SECONDS_FOR_FILES_TO_SHOW
        elements = _numbers_in_outcome(study.components[row.component])
        if not (attempt := Attempt.offer(self._layout.attempts, row.id, elements, insist=insist)):
            self._unseen.setdefault(row.id, now)
            return
        self._unseen.pop(row.id, None)
        running = self._running[row.id] = _Running(attempt, worker, pool.nodes_of(worker))
        running.address = pool.address_of(worker)
        running.take_by = now + _SECONDS_TO_TAKE if pool.sends_at_once else math.inf
        task: Task = {
            "attempt": attempt.name,
            "worker": worker,
            "component": row.component,
            "inputs": row.solver_inputs(study),
            "study": study.to_dict(),
            "directory": str(study.directory),
            "search_path": _own_search_path(),
            "nodes": running.nodes,
            "share": pool.share_of(worker),
            "start": start,
            "save_after": save_after if math.isfinite(save_after) else None,
        }
        key, folder = f"hpcrobust-{attempt.name}", str(self._layout.root)
        # As text, or Dask would take a list among the constants for a part of its graph.
        running.future = pool.submit(worker, key, run_attempt, folder, json.dumps(task))
        running.future.add_done_callback(on_end)

    @contextmanager
    def ended(self, pool: "Pool | None" = None) -> Iterator[list[EndedAttempt]]:
        """The attempts that have left an outcome, and with a ``pool`` also those that were lost."""
        concluded = self._list_folder() if not pool or time.monotonic() > self._next_listing else ()
        ended = []
        for running in list(self._running.values()):
            outcome = running.attempt.outcome() if running.attempt.name in concluded else None
            if outcome := outcome or (self._look_at(running, pool) if pool else None):
                ended.append(EndedAttempt(running.attempt, outcome, running.nodes))
        yield ended
        self._forget(attempt for attempt, _, _ in ended)

    def end_all(self) -> Iterator[list[EndedAttempt]]:
        """End every solver. One that finishes first keeps its result."""
        with self.ended() as ended:
            yield ended
        self.take_back_offers()
        for running in self._running.values():
            running.attempt.interrupt()
        deadline = time.monotonic() + _SECONDS_TO_END
        while self._running:
            time.sleep(_SECONDS_BETWEEN_LOOKS_AT_END)
            is_late = time.monotonic() > deadline
            ended = [end for each in self._running.values() if (end := _stopped(each, is_late))]
            yield ended
            self._forget(attempt for attempt, _, _ in ended)

    def take_back_offers(self) -> None:
        """Leave only the attempts whose solver has started."""
        self._forget([each.attempt for each in self._running.values() if each.attempt.take_back()])

    def _adopt(self, attempt: Attempt) -> None:
        self._unseen.pop(attempt.evaluation_id, None)
        if attempt.take_back() or attempt.evaluation_id in self._running:
            attempt.remove()
        else:
            runner = attempt.runner() or Presence()
            self._running[attempt.evaluation_id] = _Running(attempt, runner.worker, runner.nodes)

    def _list_folder(self) -> set[str]:
        """The names of the attempts that have an outcome."""
        self._next_listing = time.monotonic() + _SECONDS_BETWEEN_LOOKS
        if self._unseen or any(running.gone_since for running in self._running.values()):
            touch_folder(self._layout.attempts)
        if self._unseen:
            for attempt in Attempt.find(self._layout.attempts):
                if attempt.evaluation_id in self._unseen:
                    self._adopt(attempt)
        return {attempt.name for attempt in Attempt.find(self._layout.attempts, ".verdict")}

    def _look_at(self, running: _Running, pool: "Pool") -> AttemptOutcome | None:
        """Find out about an attempt whose Dask task has ended or gone, or was never claimed."""
        future, attempt, now = running.future, running.attempt, time.monotonic()
        is_connected = pool.address_of(running.worker) == running.address
        is_live_task = future and not future.done() and is_connected
        if (is_live_task and now < running.take_by) or now < running.next_look:
            return None
        running.take_by = math.inf
        if attempt.take_back():
            _raise_if_refused(running)
            return attempt.write_off(causes.WORKER_DIED, running.worker)
        if is_live_task:
            return None
        running.next_look = now + max(_SECONDS_BETWEEN_LOOKS, len(self) / _LOOKS_PER_SECOND)
        find_job = (lambda _: pool.job_of(running.worker)) if pool.follows_jobs else ask_slurm
        is_running = attempt.is_running(find_job)
        if outcome := attempt.outcome():
            return outcome
        if not running.worker and (runner := attempt.runner()):
            running.worker, running.nodes = runner.worker, runner.nodes
        if is_running and attempt.is_in_sight:
            running.gone_since = None
            return None
        running.gone_since = running.gone_since or now
        running.next_look = now + _SECONDS_BETWEEN_LOOKS
        may_yet_show = now < running.gone_since + SECONDS_FOR_FILES_TO_SHOW
        if is_running or (may_yet_show and not attempt.is_in_sight):
            return None
        if cause := self._cause_of_loss(running, pool, running.gone_since):
            return attempt.outcome() or attempt.write_off(cause, running.worker)
        return None

    def _cause_of_loss(self, running: _Running, pool: "Pool", since: float) -> str:
        """Empty while Slurm's answer is awaited."""
        if pool.follows_jobs:
            job = pool.job_of(running.worker, seen_after=since)
            if not job and time.monotonic() < since + _SECONDS_FOR_SLURM:
                return ""
            cause = causes.cause_of(job)
        else:
            runner = running.attempt.runner() or Presence()
            cause = causes.cause_in_job(runner.job, runner.job_name)
        return cause or (causes.WORKER_DIED if running.future else causes.CONTROLLER_DIED)

    def _forget(self, attempts: Iterable[Attempt]) -> None:
        for attempt in attempts:
            attempt.remove()
            del self._running[attempt.evaluation_id]


def _stopped(running: _Running, is_late: bool) -> EndedAttempt | None:
    """The end of an attempt that was told to stop, once it has come."""
    runner = running.attempt.runner()
    is_over = is_late or (runner and not runner.is_alive())
    outcome = running.attempt.outcome()
    if outcome is None and is_over:
        outcome = running.attempt.write_off(causes.STOPPED, running.worker)
    if outcome and outcome.status == "lost":
        outcome = replace(outcome, reason=causes.STOPPED)
    return EndedAttempt(running.attempt, outcome, running.nodes) if outcome else None


def _numbers_in_outcome(part: Component) -> int:
    """How many elements and derivatives an attempt's file must have room for."""
    elements = sum(part.sizes.values())
    if not part.simulator.gradients:
        return elements
    # A derivative's name takes about as much room as its number.
    return elements + (elements + 2 * len(part.outputs)) * len(part.inputs)


def _raise_if_refused(running: _Running) -> None:
    """A worker that lacks hpcrobust or the campaign's folder would refuse every attempt."""
    from distributed import KilledWorker

    # Among Slurm's workers that is the fault of one node, and the others may be sound.
    if running.future and running.future.status == "error" and not running.nodes:
        error = running.future.exception()
        if not isinstance(error, KilledWorker):
            raise CampaignError(f"a worker could not start a run: {error}")


def _own_search_path() -> list[str]:
    """Where the user's modules may be. A worker on another Python must not get our libraries."""
    folders = (Path(entry).absolute() for entry in sys.path)
    prefixes = (sys.prefix, sys.base_prefix)
    return [str(f) for f in folders if not any(f.is_relative_to(prefix) for prefix in prefixes)]

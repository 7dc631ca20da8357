"""The attempts under way, whether this controller started them or an earlier one did."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from hpcrobust.campaign.store import causes
from hpcrobust.campaign.store.attempt import Attempt, AttemptOutcome
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.rows import Row
from hpcrobust.campaign.worker.launcher import run_attempt
from hpcrobust.errors import CampaignError
from hpcrobust.study import Study

if TYPE_CHECKING:
    from distributed import Future

    from hpcrobust.campaign.worker.execution import Task
    from hpcrobust.cluster.pool import Pool

_SECONDS_BETWEEN_LOOKS = 1.0
_SECONDS_TO_END = 20.0
Landing = tuple[Attempt, AttemptOutcome]


@dataclass
class _Flight:
    attempt: Attempt
    worker: str
    future: "Future[None] | None" = None  # None for an attempt of an earlier controller
    next_look: float = 0.0


class RunningAttempts:
    """At most one attempt for each evaluation.

    ``landings`` and ``end_all`` delete an attempt's files only when the next one is asked for,
    by which time the caller has stored its verdict.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._flights: dict[int, _Flight] = {}
        layout.attempts.mkdir(exist_ok=True)
        for attempt in Attempt.find(layout.attempts):
            if attempt.take_back() or attempt.evaluation_id in self._flights:
                attempt.remove()
            else:
                runner = attempt.runner()
                worker = runner.worker if runner else ""
                self._flights[attempt.evaluation_id] = _Flight(attempt, worker)

    def __len__(self) -> int:
        return len(self._flights)

    def __contains__(self, evaluation_id: int) -> bool:
        return evaluation_id in self._flights

    def __iter__(self) -> Iterator[int]:
        return iter(self._flights)

    @property
    def busy(self) -> set[str]:
        """The workers that hold them."""
        return {flight.worker for flight in self._flights.values()}

    def launch(
        self, study: Study, row: Row, pool: "Pool", worker: str, on_end: Callable[..., None]
    ) -> None:
        attempt = Attempt.offer(self._layout.attempts, row.id)
        flight = self._flights[row.id] = _Flight(attempt, worker)
        task: Task = {
            "attempt": attempt.name,
            "worker": worker,
            "component": row.component,
            "inputs": row.inputs,
            "study": study.to_dict(),
            "directory": str(study.directory),
            "search_path": _own_search_path(),
        }
        key, folder = f"hpcrobust-{attempt.name}", str(self._layout.root)
        # As text, or Dask would take a list among the constants for a part of its graph.
        flight.future = pool.submit(worker, key, run_attempt, folder, json.dumps(task))
        flight.future.add_done_callback(on_end)

    def landings(self, pool: "Pool | None" = None) -> Iterator[Landing]:
        """The attempts that have ended, with or without a word."""
        concluded = {attempt.name for attempt in Attempt.find(self._layout.attempts, "verdict")}
        for flight in list(self._flights.values()):
            verdict = flight.attempt.verdict() if flight.attempt.name in concluded else None
            if verdict := verdict or self._look_at(flight, pool):
                yield flight.attempt, verdict
                self._forget(flight)

    def end_all(self) -> Iterator[Landing]:
        """End every solver. One that finishes first keeps its result."""
        yield from self.landings()
        self.take_back_offers()
        for flight in self._flights.values():
            flight.attempt.interrupt()
        deadline = time.monotonic() + _SECONDS_TO_END
        while self._flights:
            time.sleep(0.05)
            for flight in list(self._flights.values()):
                runner = flight.attempt.runner()
                over = time.monotonic() > deadline or (runner and not runner.is_alive())
                verdict = flight.attempt.verdict()
                if verdict is None and over:
                    verdict = flight.attempt.write_off(causes.STOPPED, flight.worker)
                if verdict:
                    lost = verdict.status == "lost"
                    yield (
                        flight.attempt,
                        replace(verdict, reason=causes.STOPPED) if lost else verdict,
                    )
                    self._forget(flight)

    def take_back_offers(self) -> None:
        """Leave only the attempts whose solver has started."""
        for flight in list(self._flights.values()):
            if flight.attempt.take_back():
                self._forget(flight)

    def _look_at(self, flight: _Flight, pool: "Pool | None") -> AttemptOutcome | None:
        """Find out about an attempt for which Dask no longer vouches."""
        future, attempt = flight.future, flight.attempt
        vouched = future and not future.done() and not (pool and pool.has_lost(flight.worker))
        if vouched or time.monotonic() < flight.next_look:
            return None
        flight.next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS
        if attempt.take_back():
            _raise_if_refused(flight)
        elif attempt.is_running():
            return None
        if last := attempt.verdict():
            return last
        runner = attempt.runner()
        job = runner.job if runner else ""
        unexplained = causes.WORKER_DIED if future else causes.CONTROLLER_DIED
        return attempt.write_off(causes.cause_in_job(job) or unexplained, flight.worker)

    def _forget(self, flight: _Flight) -> None:
        flight.attempt.remove()
        del self._flights[flight.attempt.evaluation_id]


def _raise_if_refused(flight: _Flight) -> None:
    """A worker that lacks hpcrobust or the campaign's folder would refuse every attempt."""
    from distributed import KilledWorker

    if flight.future and flight.future.status == "error":
        error = flight.future.exception()
        if not isinstance(error, KilledWorker):
            raise CampaignError(f"a worker could not start a run: {error}")


def _own_search_path() -> list[str]:
    """Where the user's modules may be. A worker on another Python must not get our libraries."""
    folders = (Path(entry).absolute() for entry in sys.path)
    prefixes = (sys.prefix, sys.base_prefix)
    return [str(f) for f in folders if not any(f.is_relative_to(prefix) for prefix in prefixes)]

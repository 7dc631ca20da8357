"""What a campaign's runs have cost, and how long the rest will take."""

import heapq
import math
import statistics
import time
from collections.abc import Iterable, Mapping, Sequence

from hpcrobust.campaign.controller.wording import format_core_hours, format_duration
from hpcrobust.campaign.store.rows import Row
from hpcrobust.errors import InputError
from hpcrobust.study import Study

_RECENT_RUNS = 50
# A run that is overdue is taken to need this share of the usual time more.
_LEAST_SHARE_LEFT = 0.1


def cores_of_steps(study: Study) -> dict[tuple[str, str], int]:
    """What each component's steps hold under Slurm. A plain command is the step ""."""
    from hpcrobust.cluster.request import kind_of, worker_requests

    requests, cores = worker_requests(study), {}
    for name, part in study.components.items():
        for position, step in enumerate(part.simulator.sequence):
            request = requests[kind_of(study, name, position)]
            cores[name, step.name] = (request.cores or 1) * (request.tasks or request.nodes or 1)
    return cores


def core_hours(rows: Iterable[Row], cores: Mapping[tuple[str, str], int]) -> float:
    """Of every attempt, lost ones too. A step that ``cores`` leaves out holds one."""
    parts = (cores.get((r.component, step), 1) * took for r in rows for step, took in _starts(r))
    return sum(parts) / 3600


def describe_cost(study: Study, times: Sequence[tuple[str, float]]) -> str:
    """What the budget will take, from the seconds of one run of each component here."""
    try:
        cores = cores_of_steps(study)
    except InputError:  # the site file is on another machine
        cores = {}
    widest = {name: max(n for (c, _), n in cores.items() if c == name) for name, _ in cores}
    budget, workers = study.run.budget, study.run.workers
    hours = budget * statistics.fmean(widest.get(name, 1) * took for name, took in times) / 3600
    seconds = math.ceil(budget / workers) * statistics.fmean(took for _, took in times)
    return (
        f"At that speed {budget:,} runs take {format_core_hours(hours)}"
        f"{' at most' * (len(cores) > len(widest))}, and {format_duration(seconds)} on {workers} "
        "worker(s), without the time to queue and to choose them."
    )


def _starts(row: Row) -> list[tuple[str, float]]:
    """The step and the seconds of each attempt."""
    last = max(row.ended - row.started, 0.0) if row.started and row.ended else 0.0
    return [*((past.step, past.seconds) for past in row.earlier), (row.step, last)]


class Forecast:
    """Lays the remaining runs on the workers, each as long as the recent ones."""

    def __init__(self, finished: int) -> None:
        self._finished = self._at_first = finished
        self._starts: list[float] = []  # of the runs under way, of which the oldest end first
        self._began: float | None = None

    def seconds_left(
        self, rows: Iterable[Row], finished: int, running: int, left: int
    ) -> float | None:
        now = time.monotonic()
        older = self._starts[max(finished - self._finished, 0) :]
        self._starts, self._finished = [*older, *[now] * running][:running], finished
        recent = [row.seconds for row in rows if row.seconds][-_RECENT_RUNS:]
        if running:
            self._began = self._began or now
        if not (recent and running and self._began):
            return None
        duration = statistics.fmean(recent)
        if (count := finished - self._at_first) >= 2 * running:  # with the waits between runs
            duration = max(duration, (now - self._began) * running / (count + running / 2))
        ends = [max(start + duration - now, _LEAST_SHARE_LEFT * duration) for start in self._starts]
        for _ in range(left - running):
            heapq.heapreplace(ends, ends[0] + duration)
        return round(max(ends), 1)

"""Workers that take their attempts and write their outcomes as real ones do, but run no solver."""

import heapq
import json
import random
import threading
import time
from concurrent.futures import Future
from contextlib import contextmanager
from unittest import mock

from stand_ins import spectrum

from hpcrobust.campaign.store.attempt import Attempt, AttemptOutcome
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.presence import Presence
from hpcrobust.cluster.pools.pool import Pool


class SimulatedPool(Pool):
    """A run takes 0.8 to 1.2 times ``seconds``.

    Each worker's first is cut short at random, so that results come at their steady rate at once.
    When the last run has started there is no more to measure, and all report without waiting.
    """

    def __init__(self, seconds, budget):
        super().__init__(mock.Mock(status="running"))
        self._seconds, self._random = seconds, random.Random(0)
        self._runs_left = budget
        self._due, self._used, self._lock = [], set(), threading.Lock()
        threading.Thread(target=self._finish_runs, daemon=True).start()

    def submit(self, worker, key, function, folder, text):
        task, future = json.loads(text), Future()
        attempt = Attempt(Layout(folder).attempts, task["attempt"])
        assert attempt.take(Presence.of_this_process(attempt.claim_file))
        share = self._random.uniform(0.8, 1.2) if worker in self._used else self._random.random()
        self._used.add(worker)
        now, outputs = time.time(), {"y": spectrum(task["inputs"])}
        outcome = AttemptOutcome("done", now, now + share * self._seconds, worker, outputs)
        with self._lock:
            heapq.heappush(self._due, (outcome.ended, attempt.name, attempt, outcome, future))
            self._runs_left -= 1
        return future

    def _finish_runs(self):
        while True:
            with self._lock:
                is_due = self._due and (self._due[0][0] <= time.time() or not self._runs_left)
                run = heapq.heappop(self._due) if is_due else None
            if run:
                *_, attempt, outcome, future = run
                attempt.conclude(outcome)
                future.set_result(None)
            else:
                time.sleep(0.02)


def simulated_workers(seconds):
    """A context in which campaigns get such workers in place of local ones."""
    workers = contextmanager(lambda c: (yield SimulatedPool(seconds, c.study.run.budget)))
    return mock.patch("hpcrobust.campaign.controller.workers._local_workers", workers)

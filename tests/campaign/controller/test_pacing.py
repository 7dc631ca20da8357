"""The optimizer works beside the loop, and is ahead of the workers where that pays."""

import threading
from types import SimpleNamespace

import pytest
from toy import wait_until

import hpcrobust
from hpcrobust.campaign.controller import pacing
from hpcrobust.campaign.controller.pacing import Delay, Pace
from hpcrobust.campaign.store.rows import Row
from hpcrobust.optimize.optimizer import Optimizer


@pytest.mark.parametrize(
    ("workers", "seconds", "delay", "ready"),
    [(1, 10, 5, 0), (32, 10, 0.3, 3), (32, 10, 60, 8), (32, 3600, 1, 0), (256, 60, 1, 9)],
)
def test_trials_are_kept_ready_only_where_workers_would_wait(workers, seconds, delay, ready):
    pace = Pace([Row(0, "simulator", {}, status="done", started=1, ended=1 + seconds)])
    assert pace.trials_to_keep_ready(workers, Delay(delay, 1)) == ready


@pytest.mark.parametrize(("seconds", "size", "ready"), [(7200, 256, 0), (60, 64, 64), (2, 256, 64)])
def test_a_round_is_chosen_in_parts_only_where_that_keeps_workers_busy(seconds, size, ready):
    pace = Pace([Row(0, "simulator", {}, status="done", started=1, ended=1 + seconds)])
    assert min(256, pace.largest_batch(256, Delay(5, 100))) == size
    assert pace.trials_to_keep_ready(256, Delay(5, 100)) == ready


@pytest.mark.parametrize(
    ("seconds", "ages", "waits"), [(3600, [9, 3590], True), (3600, [9], False), (5, [5], False)]
)
def test_a_worker_waits_briefly_for_the_rest_of_its_round(monkeypatch, seconds, ages, waits):
    now = 0.0
    monkeypatch.setattr(pacing, "time", SimpleNamespace(monotonic=lambda: now))
    pace, row = Pace([]), Row(0, "simulator", {}, status="done", started=1, ended=1 + seconds)
    pace.note(row)
    assert pace.is_round_ending(ages) == waits
    now = 0.011 * seconds
    pace.note(row)  # results that keep coming do not prolong the wait
    assert not pace.is_round_ending(ages)


def test_results_are_stored_and_a_ready_trial_is_run_while_the_optimizer_is_busy(toy, monkeypatch):
    toy.write("time.sleep(1) if run < 2 else hold()", run={"budget": 6})
    ask, seen = Optimizer.ask, {}

    def slow_ask(self, count, **options):
        threading.Event().wait(0.1)
        if self.next_id == 4:
            toy.wait_for_starts(4)  # both workers are busy, so this trial is chosen ahead
            seen["ahead"] = True
        if self.next_id == 5:
            toy.wait_for_runs(5)
            seen["stored"] = True
        return ask(self, count, **options)

    def release_once_a_trial_is_ready():
        wait_until(lambda: seen and len(toy.rows()) == 5)
        toy.release()

    monkeypatch.setattr(Optimizer, "ask", slow_ask)
    threading.Thread(target=release_once_a_trial_is_ready, daemon=True).start()
    hpcrobust.run(toy.study)
    toy.assert_complete(6)
    assert seen == {"ahead": True, "stored": True}


def test_a_worker_stays_idle_until_the_optimizer_has_something_worth_running(toy, monkeypatch):
    ask, asked = Optimizer.ask, []

    def one_at_a_time(self, count, **options):
        asked.append(self.next_id)
        is_waiting = any(row.status == "pending" for row in toy.rows())
        return [] if is_waiting else ask(self, count, **options)

    monkeypatch.setattr(Optimizer, "ask", one_at_a_time)
    hpcrobust.run(toy.write("time.sleep(0.5)", run={"workers": 4, "budget": 4}).study)
    toy.assert_complete(4)
    assert len(asked) <= 12


def test_an_error_in_the_optimizer_ends_the_campaign(toy, monkeypatch):
    monkeypatch.setattr(Optimizer, "tell", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        hpcrobust.run(toy.write().study)
    assert toy.status().state == "failed"

"""Progress, cost, and answers that are not worked out twice."""

import json
import os
import time
from dataclasses import replace

import pytest
from known_answers import KINDS, failed, store_campaign
from matplotlib.figure import Figure
from small_studies import command

import hpcrobust
from hpcrobust import InputError, Optimizer, Study, plots
from hpcrobust.campaign.controller.reporter import Reporter
from hpcrobust.campaign.controller.session import Session
from hpcrobust.campaign.controller.usage import Forecast
from hpcrobust.campaign.results.queued import search_and_verify
from hpcrobust.campaign.store.editing import edit_campaign
from hpcrobust.campaign.store.rows import PastAttempt, Row
from hpcrobust.cli.answers import remembered

TABLES = {
    "design": {"x": {"range": [1, 2], "tolerance": 0.05, "start": 1.8}},
    "simulator": {"outputs": ["y"]},
    "objective": {"minimize": "y"},
}


def hours(number, length, **more):
    times = {"started": 1.0, "ended": 1.0 + 3600 * length}
    return Row(number, "simulator", {"x": 1.0}, status="done", outputs={"y": 1.0}, **times, **more)


def told(study):
    optimizer = Optimizer(study)
    for trial in optimizer.ask(5):
        optimizer.tell(trial, {"y": 1 + (trial.inputs["x"] - 1.3) ** 2})
    return optimizer


@pytest.mark.parametrize(
    ("running", "left", "rounds"), [(1, 1, 1), (4, 4, 1), (4, 5, 2), (2, 8, 4)]
)
def test_time_left_counts_whole_rounds_from_the_stored_times(running, left, rounds):
    assert Forecast(1).seconds_left([hours(0, 1)], 1, running, left) == 3600 * rounds


def test_status_has_the_cost_at_each_times_cores_and_the_reasons_for_failures(tmp_path):
    lost = PastAttempt("1-a", 1.0, 3601.0, "node", "preempted")
    broken = [failed(hours(n, 0), f"mesh {n} too coarse") for n in (2, 3)]
    broken = [replace(row, started=None, ended=None) for row in broken]
    for cores, rows in ((2, [hours(0, 3)]), (10, [hours(1, 1, earlier=(lost,)), *broken])):
        study = Study.from_dict(TABLES | {"slurm": {"cores": cores}, "run": {"budget": 3}})
        with edit_campaign(tmp_path, study, mode="slurm") as campaign:
            reporter = Reporter(campaign)
            campaign.store.commit(rows)
            reporter.announce("finished")
    status = hpcrobust.status(tmp_path)
    assert (status.core_hours, status.failures) == (26, {"mesh 3 too coarse": 2})
    assert "26 core-hours" in str(status) and "4 (the budget is 3)" in str(status)


def test_an_answer_is_kept_until_a_file_that_went_into_it_changes(tmp_path):
    read, named, calls = tmp_path / "read", tmp_path / "named", []

    def work_out(watch):
        watch([named])
        calls.append(1)
        return read.read_text()

    read.write_text("1")
    assert [remembered([tmp_path], work_out) for _ in range(2)] == ["1", "1"] and len(calls) == 1
    time.sleep(0.02)
    before = read.stat()
    read.write_text("2")
    os.utime(read, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert remembered([tmp_path], work_out) == "2"
    named.touch()
    remembered([tmp_path], work_out)
    assert len(calls) == 3


@pytest.mark.full
def test_result_is_never_stale(tmp_path, capsys):
    folder = store_campaign(tmp_path / "c", *KINDS["worst case"], runs=6)
    first = command(capsys, "result", folder).out
    assert command(capsys, "result", folder).out == first and "from 6 solver runs" in first
    with edit_campaign(folder) as campaign:
        campaign.store.commit([failed(campaign.store.rows[0])])
    assert "from 5 solver runs" in command(capsys, "result", folder).out


@pytest.mark.full
def test_run_tells_of_its_progress_and_gives_its_runs(toy, capsys):
    seen = []
    result = hpcrobust.run(toy.write().study, budget=5, progress=True, callback=seen.append)
    assert sorted(row.id for row in seen) == [*range(5)] and "[5/5]" in capsys.readouterr().err
    assert result.runs().f.values.tolist() == [row.outputs["f"] for row in toy.rows()]


@pytest.mark.full
def test_ask_and_tell_is_plotted_on_the_users_axes():
    axes = Figure().add_subplot()
    assert plots.profiles(told(Study.from_dict(TABLES)), ax=axes) is axes.figure
    assert axes.lines[0].get_ydata().min() == pytest.approx(1.0025, abs=0.01)
    two = TABLES | {"design": TABLES["design"] | {"z": [0, 1]}}
    with pytest.raises(InputError, match="2 panels"):
        plots.profiles(told(Study.from_dict(two)), ax=axes)


@pytest.mark.full
def test_a_spectrum_of_the_system_is_drawn_beside_that_of_the_design_in_hand(tmp_path):
    (tmp_path / "s.py").write_text("def f(v): return {'t': lambda: v['w'] * v['y']}")
    more = {"axes": {"w": {"values": [1, 2, 4]}}, "system": {"python": "s.py:f"}}
    (axes,) = plots.arrays(told(Study.from_dict(TABLES | more, tmp_path))).axes
    curves = {line.get_label(): line.get_ydata() for line in axes.lines}
    assert curves["nominal"] == pytest.approx([1, 2, 4], rel=0.02)
    assert curves["design in hand"] == pytest.approx([1.25, 2.5, 5], rel=0.02)


@pytest.mark.full
def test_a_queued_verification_follows_the_search_and_takes_up_its_own_runs(toy):
    study, request = Study.from_file(toy.write().study), {"at": None, "scenarios": 1}
    for again in ({}, {"first_run": 8, "state": "finished"}):  # as after a requeue
        with edit_campaign(toy.folder, study) as campaign:
            campaign.layout.queued_verification.write_text(json.dumps(request | again))
            rows = search_and_verify(campaign, Session(campaign)).rows
        assert [row.origin for row in rows] == ["proposed"] * 8 + ["verification"] * 3
    assert toy.status().state == "finished" and max(toy.starts().values()) == 1
    assert len(json.loads((toy.folder / "verification.json").read_text())["scenarios"]) == 3

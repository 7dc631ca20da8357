import os
import sys
from types import SimpleNamespace

import pytest
from toy import wait_until

import hpcrobust
from hpcrobust import CampaignError, InputError, Study
from hpcrobust.campaign.controller import licences
from hpcrobust.campaign.controller.verification import run_verification
from hpcrobust.campaign.store import causes
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.editing import edit_campaign
from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.worker import execution


def most_at_once(rows):
    return max(sum(other.started <= row.started < other.ended for other in rows) for row in rows)


def test_ten_and_ten_serial_runs_equal_twenty(toy):
    toy.write(run={"workers": 1})
    for folder, budget in (("split", 10), ("split", 20), ("whole", 20)):
        toy.command("run", toy.study, "--dir", folder, "--budget", budget, env=os.environ)
    split, whole = (Campaign.read(toy.directory / name).rows for name in ("split", "whole"))
    assert len(whole) == 20
    assert [row.inputs for row in split] == [row.inputs for row in whole]


def test_a_slow_run_holds_up_no_other_worker(toy):
    controller = toy.write("if run == 0: hold()").start("run", toy.study)
    toy.wait_for_runs(7)
    wait_until(lambda: toy.status().running == 1)
    toy.release()
    assert controller.wait() == 0
    toy.assert_complete()
    assert most_at_once(toy.rows()) == 2


def test_failures_use_budget_and_keep_their_reasons_and_logs(toy):
    behaviour = """if run == 1: sys.exit("the mesh is tangled")
if run == 2: hold()
if run == 3: sys.exit()
if run == 4: Path(sys.argv[2]).write_text('{"f": NaN}'); sys.exit()
if run == 5: os.kill(os.getpid(), signal.SIGKILL)"""
    hpcrobust.run(toy.write(behaviour, simulator={"timeout": "8s"}).study, budget=10)
    campaign = Campaign.read(toy.folder)
    failed = [row for row in campaign.rows if row.status == "failed"]
    assert [(row.id, row.outputs) for row in failed] == [(n, {}) for n in range(1, 6)]
    for row, words in zip(
        failed, ("tangled", "timed out", "output", "nan", "signal 9"), strict=True
    ):
        assert words in row.reason.lower()
    assert (
        "tangled" in (Layout(campaign.folder).evaluation(failed[0].id) / "stderr.log").read_text()
    )
    assert (toy.status().state, toy.status().done, toy.status().failed) == ("finished", 5, 5)
    hpcrobust.run(toy.study, budget=11)
    assert set(toy.starts().values()) == {1}


def test_a_broken_solver_stops_the_campaign_and_costs_no_budget_once_mended(toy):
    toy.write("print('reading mesh'); sys.exit('libmesh.so: not found')", run={"budget": 100})
    message = toy.command("run", toy.study, status=1).stderr.rpartition("hpcrobust:")[2]
    assert "first 6 runs" in message
    assert "libmesh.so: not found" in message
    assert "reading mesh" in message
    assert toy.status().state == "failed"
    assert "libmesh.so" in toy.status().message
    assert len(toy.starts()) < 50
    toy.write(run={"budget": 100}).command("resume", toy.folder, "--budget", len(toy.rows()))
    toy.assert_complete(len(toy.rows()))


def test_a_campaign_in_which_every_run_fails_has_failed(toy):
    with pytest.raises(CampaignError, match="first 2 runs"):
        hpcrobust.run(toy.write("sys.exit(3)").study, budget=2)


def test_quick_failures_do_not_condemn_a_solver_whose_first_run_is_still_going(toy):
    controller = toy.write("hold() if run == 0 else sys.exit(1)").start("run", toy.study)
    toy.wait_for_starts(8)
    toy.release()
    assert controller.wait() == 0
    assert (toy.status().done, toy.status().failed) == (1, 7)


def test_max_parallel_caps_each_component(toy):
    toy.write("time.sleep(0.3)")
    solver = toy.tables.pop("simulator")
    other = {
        "command": [sys.executable, "-c", "import time; time.sleep(0.3); print('g = 1')", "{x}"]
    }
    components = {
        "scarce": {**solver, "inputs": ["x", "u"], "max_parallel": 1},
        "plenty": {**other, "inputs": ["x"], "outputs": {"g": {"regex": "g = (.+)"}}},
    }
    toy.edit(components=components, objective={"minimize": "f + g"})
    hpcrobust.run(toy.study, budget=10, workers=4)
    rows = toy.rows()
    assert [row.status for row in rows] == ["done"] * 10
    assert most_at_once([row for row in rows if row.component == "scarce"]) == 1
    assert most_at_once(rows) > 1


def test_a_refused_licence_is_retried_with_back_off_and_teaches_nothing(toy, caplog):
    refuse = "if run == 2 and tries <= 2: sys.exit('License error -4')"
    toy.write(refuse, simulator={"retry_on": "License error"}, run={"workers": 1})
    hpcrobust.run(toy.study)
    toy.assert_complete()
    assert toy.starts()[2] == 3
    assert ["waits 1.0 s" in caplog.text, "waits 2.0 s" in caplog.text] == [True, True]
    assert toy.rows()[2].started - toy.rows()[1].ended >= 3
    hpcrobust.run(toy.study, toy.directory / "unrefused")
    unrefused = Campaign.read(toy.directory / "unrefused").rows
    assert [row.inputs for row in toy.rows()] == [row.inputs for row in unrefused]


def test_a_solver_whose_srun_meets_an_outage_is_retried(toy, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    outage = "srun: error: Unable to confirm allocation: Unable to contact slurm controller"
    hpcrobust.run(toy.write(f"if run == 1 and tries == 1: sys.exit({outage!r})").study, budget=2)
    toy.assert_complete(2)


def test_retries_are_capped(toy, monkeypatch):
    monkeypatch.setattr(licences, "_PATIENCE_IF_NEVER_WORKED", 2)
    toy.write("sys.exit('License error -4')", simulator={"retry_on": "License error"})
    with pytest.raises(CampaignError, match=r"simulator\.retry_on: License error -4"):
        hpcrobust.run(toy.study)
    assert (toy.status().state, toy.status().done, toy.status().failed) == ("failed", 0, 0)


def test_stop_within_ends_early_and_stays_ended(toy):
    result = hpcrobust.run(toy.write(run={"budget": 80, "stop_within": 1e-3}).study)
    assert result.design["x"] == pytest.approx(0.25, abs=0.03)
    assert len(toy.rows()) < 80
    toy.assert_complete(spent := len(toy.rows()))
    hpcrobust.run(toy.study)
    toy.assert_complete(spent)


def test_imported_and_verification_runs_are_outside_the_budget(toy):
    with edit_campaign(toy.folder, Study.from_file(toy.write().study)) as campaign:
        campaign.store.add_imported([("simulator", {"x": 0.9, "u": 0}, {"f": 0.36})])
    hpcrobust.run(toy.study, budget=4)
    points = [{"x": 0.3, "u": 1, "mesh": 4}, {"x": 0.4, "u": 0}]
    rows = run_verification(toy.folder, [("simulator", point) for point in points])
    assert [row.outputs["f"] for row in rows] == pytest.approx([0.03, 0.01])
    assert toy.status().state == "finished"
    hpcrobust.run(toy.study, budget=6)
    origins = ["imported", *["proposed"] * 4, *["verification"] * 2, *["proposed"] * 2]
    assert [row.origin for row in toy.rows()] == origins
    assert (toy.status().done, toy.status().imported, toy.status().verification) == (6, 1, 2)


def test_verification_leaves_a_stopped_search_as_it_is(toy):
    toy.write("if run in (3, 4): hold()").start("run", toy.study)
    toy.wait_for_starts(5)
    toy.command("stop", toy.folder)
    run_verification(toy.folder, [("simulator", {"x": 0.3, "u": 1})])
    assert [row.status for row in toy.rows()[3:]] == ["pending", "pending", "done"]
    assert toy.status().state == "stopped"


def test_an_interrupted_verification_pays_for_no_finished_run_twice(toy):
    hpcrobust.run(toy.write().study, budget=4)
    points = [("simulator", {"x": x, "u": 1}) for x in (0.3, 0.4)]
    run_verification(toy.folder, points[:1])
    with edit_campaign(toy.folder) as campaign:
        store = campaign.store
        store.commit([store.new_row(store.next_id, *points[1], "verification")])
    again = [(name, {**inputs, "x": inputs["x"] + 1e-14}) for name, inputs in points]
    assert [(row.id, row.status) for row in run_verification(toy.folder, again)] == [
        (4, "done"),
        (5, "done"),
    ]


def test_a_solver_module_on_the_caller_s_path_is_found_by_the_workers(tmp_path, monkeypatch):
    (tmp_path / "library").mkdir()
    (tmp_path / "library/far_solver.py").write_text("def f(v):\n    return {'f': 2 * v['x']}\n")
    monkeypatch.syspath_prepend(tmp_path / "library")
    tables = {"design": {"x": [1, 2]}, "objective": {"minimize": "f"}}
    tables["simulator"] = {"python": "far_solver:f", "outputs": ["f"]}
    result = hpcrobust.run(Study.from_dict(tables, tmp_path), tmp_path / "campaign", budget=4)
    assert result.value == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize(("exit_status", "cause"), [(0, ""), (143, "preempted")])
def test_outputs_of_a_driver_that_was_preempted_are_no_result(monkeypatch, exit_status, cause):
    monkeypatch.setattr(causes, "cause_in_job", lambda job: "preempted")
    outcome = SimpleNamespace(
        status="failed" if exit_status else "done",
        exit_status=exit_status,
        timed_out=False,
        used_srun=False,
        log_tail="",
    )
    assert execution._cause_of_loss(None, outcome, "7", SimpleNamespace(reads_logs=False)) == cause


def test_folders_can_be_pruned_and_the_choice_is_remembered(toy):
    hpcrobust.run(toy.write("if run == 1: sys.exit(1)").study, budget=3)

    def folders():
        return [path.name for path in (toy.folder / "evaluations").iterdir()]

    assert len(folders()) == 3
    toy.command("resume", toy.folder, "--keep", "failed")
    assert folders() == ["000001"]
    hpcrobust.run(toy.study, budget=5)
    assert folders() == ["000001"]
    hpcrobust.run(toy.study, budget=6, keep="none")
    assert (folders(), len(toy.rows())) == ([], 6)


@pytest.mark.parametrize("tables", [{"run": {"method": "ergo"}}, {"simulator": {"command": None}}])
def test_a_mistake_is_found_before_anything_is_written(toy, tables):
    with pytest.raises(InputError):
        hpcrobust.run(toy.write(**tables).study)
    assert not toy.folder.exists()

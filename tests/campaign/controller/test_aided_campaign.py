"""A campaign with levels of fidelity and gradients is killed, resumed, verified and exchanged."""

import json
import shutil
from dataclasses import replace
from types import SimpleNamespace

import pytest
from toy import Toy, kill_group

from hpcrobust.campaign.controller.pacing import Pace
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.rows import Ledger, Row

FIDELITY = {"input": "grid", "levels": ["=rough", "fine"], "costs": [0.25, 1]}
SOLVER = """
if run in (2, 3): hold()
x, u = inputs["x"], inputs["u"]
f = (x - 0.3) ** 2 + 0.1 * u * x + 0.5 * (inputs["grid"] != "fine")
slopes = {"f": {"x": 2 * (x - 0.3) + 0.1 * u}, "r": {"x": [1, 2 * x], "u": [0, 0]}}
Path(sys.argv[2]).write_text(json.dumps({"f": f, "r": [x, x * x], "gradients": slopes}))
note("end")
sys.exit()
"""
KEYS = {"fidelity": FIDELITY, "gradients": True, "outputs": {"f": {}, "r": {"size": 2}}}


def runs_of(folder):
    return [(r.inputs, r.level, r.outputs, r.gradients) for r in Campaign.read(folder).rows]


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    toy = Toy(tmp_path_factory.mktemp("aids") / "toy").write(SOLVER, simulator=KEYS)
    try:
        controller = toy.start("run", toy.study)
        toy.wait_for_starts(4)
        toy.wait_for_runs(2)
        kill_group(controller)
        toy.release()
        toy.command("resume", toy.folder)
        yield toy
    finally:
        toy.close()


def test_it_survives_a_kill_and_spends_exactly_its_budget(killed):
    rows = killed.rows()
    killed.assert_complete(len(rows))
    assert sum(1 if row.level == "fine" else 0.25 for row in rows) == 8 < len(rows)
    assert all(row.gradients["r"]["x"] == [1, 2 * row.inputs["x"]] for row in rows)
    assert "8 of 8" in killed.command("status", killed.folder).stdout
    killed.command("resume", killed.folder)
    assert killed.rows() == rows


def test_the_result_shows_each_level(killed):
    result = json.loads(killed.command("result", killed.folder, "--json").stdout)
    rough, fine = result["levels"]
    assert rough["runs"] + fine["runs"] == len(killed.rows())
    assert rough["seconds"] + fine["seconds"] == pytest.approx(
        sum(r.seconds for r in killed.rows())
    )
    assert (rough["level"], rough["cost"], rough["dropped"]) == ("=rough", 0.25, False)
    assert fine["value"] == result["value"] == pytest.approx(0.03, abs=0.001)
    assert rough["value"] - fine["value"] == pytest.approx(0.5, abs=0.005)
    assert "f +0.5" in killed.command("result", killed.folder).stdout


@pytest.mark.parametrize("name", ["runs.csv", "runs.xlsx", "study.campaign"])
def test_it_exports_and_imports_whole(killed, tmp_path, name):
    if "runs" in name:
        killed.command("export", killed.folder, name)
    for _ in range(2):
        killed.command("import", killed.study, name, "--dir", tmp_path / "copy")
    assert runs_of(tmp_path / "copy") == runs_of(killed.folder)


def test_the_arrays_alone_hold_it_all(killed, tmp_path):
    shutil.copytree(killed.folder, tmp_path / "copy", ignore=shutil.ignore_patterns("journal"))
    assert runs_of(tmp_path / "copy") == runs_of(killed.folder)


def test_no_import_guesses_a_level(killed, toy):
    toy.write(simulator={"fidelity": FIDELITY})
    (toy.directory / "sweep.csv").write_text("x,u,f\n0.5,0,1\n")
    assert "--ignore grid" in toy.command("import", toy.study, "sweep.csv", status=2).stderr
    toy.command("import", toy.study, "sweep.csv", "--ignore", "grid")
    assert [row.level for row in toy.rows()] == ["fine"]
    toy.edit(simulator={"fidelity": FIDELITY | {"levels": ["a", "b"]}})
    assert "fidelity.levels: changed" in toy.command("run", toy.study, status=2).stderr
    toy.edit(simulator={"fidelity": None})
    toy.command("import", toy.study, killed.folder, "--dir", "one", "--same-solver")
    fine = [row.outputs["f"] for row in killed.rows() if row.level == "fine"]
    assert [row.outputs["f"] for row in Campaign.read(toy.directory / "one").rows] == fine


def test_an_import_names_only_the_levels_that_it_leaves_out(toy):
    toy.write(constants={"mesh": None}, simulator={"fidelity": {"input": "mesh", "levels": [1, 2]}})
    (toy.directory / "sweep.csv").write_text("x,u,mesh,f\n0.5,0,1,7\n0.5,0,2,8\n")
    toy.command("import", toy.study, "sweep.csv")
    toy.write(constants={"mesh": 2.0})
    done = toy.command("import", toy.study, toy.folder, "--dir", "one")
    assert "Imported 1 " in done.stdout and "at other levels: 1.\n" in done.stdout


def test_verification_runs_the_last_level(killed, tmp_path):
    shutil.copytree(killed.directory, tmp_path / "toy")
    toy = Toy(tmp_path / "toy")
    toy.command("verify", toy.folder, "--scenarios", 2)
    assert {row.level for row in toy.rows() if row.origin == "verification"} == {"fine"}


def test_run_times_give_each_level_its_cost_and_its_walltime(killed):
    study = Campaign.read(killed.folder).study
    study = study.updated("simulator", fidelity={"input": "grid", "levels": [1, 2]})
    rough = Row(0, "simulator", {}, status="done", started=1, ended=101, level=1)
    fine = replace(rough, id=1, ended=1001, level=2)
    assert Ledger(study, [rough]).total(with_pending=False) == 1
    assert Ledger(study, [rough, fine]).total(with_pending=False) == 1.1
    pace, step = Pace([rough, fine]), SimpleNamespace(name="", checkpoint=None)
    assert [pace.seconds_needed(row, step) for row in (rough, fine)] == [125, 1205]

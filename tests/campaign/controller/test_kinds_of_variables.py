"""A campaign with every kind of variable is killed, resumed, exported and edited."""

import json

import pytest
from toy import Toy, kill_group

from hpcrobust.campaign.store.campaign import Campaign

TEXTS = ["=1+1", 'a "b", c; $d', "0402"]
TABLES = {
    "design": {
        "x": {"range": [0, 1], "tolerance": 0.05, "start": 0.7},
        "kind": {"choices": TEXTS},
        "pipe": {"choices": [15, 22, 28]},
        "r": {"range": [1e3, 1e4], "series": "E12", "tolerance": "1%"},
        "pitch": {"value": 10, "tolerance": 0.1},
    },
    "uncertain": {"corner": {"choices": ["ss", "NA"]}},
    "simulator": {"requires": ["pipe + 20 * x <= 4 * pitch"]},
}


def runs_of(folder):
    return [(row.inputs, row.outputs) for row in Campaign.read(folder).rows]


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    toy = Toy(tmp_path_factory.mktemp("kinds") / "toy").write("if run in (3, 4): hold()", **TABLES)
    try:
        controller = toy.start("run", toy.study)
        toy.wait_for_starts(5)
        toy.wait_for_runs(3)
        kill_group(controller)
        toy.before = [row.inputs for row in toy.rows()]
        toy.release()
        toy.command("resume", toy.folder, "--budget", 20)
        yield toy
    finally:
        toy.close()


def test_it_survives_a_kill(killed):
    killed.assert_complete(20)
    runs = [row.inputs for row in killed.rows()]
    assert runs[: len(killed.before)] == killed.before
    assert {run["kind"] for run in runs} == set(TEXTS)
    assert all(run["pipe"] + 20 * run["x"] <= 4 * run["pitch"] for run in runs)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx"])
def test_its_export_imports_exactly(killed, tmp_path, suffix):
    killed.command("export", killed.folder, table := tmp_path / f"runs.{suffix}")
    killed.command("import", killed.study, table, "--dir", tmp_path / "copy")
    assert runs_of(tmp_path / "copy") == runs_of(killed.folder)


def test_a_widened_range_keeps_every_run_and_says_so(toy, caplog):
    toy.write(design={"x": {"range": [0.6, 1], "tolerance": 0.05}}).command("run", toy.study)
    first, before = toy.command("result", toy.folder, "--json").stdout, runs_of(toy.folder)
    assert "x at its lower bound of 0.6" in " ".join(json.loads(first)["warnings"])
    toy.edit(
        design={"x": {"range": [0, 1], "tolerance": 0.01}},
        uncertain={"u": {"choices": [-1, 1]}},
        objective={"measure": "expected", "constraints": ["x <= 0.9"]},
        run={"budget": 14, "method": "rkg"},
    )
    said = toy.command("resume", toy.folder).stderr + caplog.text
    assert "design.x.range: from [0.6, 1.0] to [0.0, 1.0]" in said and "(8) still count" in said
    toy.assert_complete(14)
    assert runs_of(toy.folder)[:8] == before
    second = json.loads(toy.command("result", toy.folder, "--json").stdout)
    assert second["design"]["x"] == pytest.approx(0.3, abs=0.02)

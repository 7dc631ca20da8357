"""Campaigns of every format open whole, and only a writer migrates them.

The folders beside this file were written by the releases of their formats, and never change.
format-1-killed lost its controller with three runs under way: one then finished, one lost its
worker, and one left no trace of how it ended. format-2-project has two campaigns of 42b02a7,
one finished and verified, and one killed in its sixth run.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray
from toy import Project, file_contents

import hpcrobust
from hpcrobust import InputError
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.editing import edit_campaign

HERE = Path(__file__).parent


def versions(folder):
    manifest = json.loads((folder / "campaign.json").read_text())
    attributes = json.loads((folder / "samples.zarr/zarr.json").read_text())["attributes"]
    return manifest["format_version"], attributes["format_version"]


@pytest.mark.parametrize("without", ["journal", "samples.zarr/zarr.json"])
def test_format_1_loads_and_resumes(toy, without):
    toy.write()
    shutil.copytree(HERE / "format-1", toy.folder)
    (toy.folder / without).unlink()
    rows = toy.rows()
    assert [r.status for r in rows] == ["done"] * 3 + ["failed"] + ["done"] * 6 + ["pending"]
    assert (rows[0].origin, rows[3].reason) == ("imported", "exit status 1: no mesh")
    assert (rows[0].inputs, rows[0].outputs) == ({"x": 0.5, "u": 1.0}, {"f": 0.09})
    assert toy.causes() == ["stopped"]
    stored = Campaign.read(toy.folder).study
    hpcrobust.run(stored, toy.folder, budget=14, same_solver=True)
    assert sorted(toy.starts()) == [10, 11, 12, 13, 14]
    assert toy.rows()[:10] == rows[:10]
    assert toy.rows()[10].inputs == rows[10].inputs
    assert versions(toy.folder) == (3, 3)


@pytest.mark.full
def test_format_1_resumes_after_a_kill_with_runs_in_flight(toy):
    toy.write(simulator={"command": ["python3", "-IS", "solver.py", "{input}", "{output}"]})
    shutil.copytree(HERE / "format-1-killed", toy.folder)
    long_ago = time.time() - 3600
    for claim in toy.folder.glob("attempts/*.claim"):
        os.utime(claim, (long_ago, long_ago))
    before = toy.rows()
    assert [row.status for row in before] == ["done"] * 3 + ["pending"] * 3
    toy.command("resume", toy.folder, "--as-stored", "--same-solver")
    after = toy.rows()
    assert [row.status for row in after] == ["done"] * 8
    assert after[:3] == before[:3]
    assert [row.inputs for row in after[:6]] == [row.inputs for row in before]
    assert after[3].outputs == {"f": 0.4916844544961511}
    assert toy.starts() == dict.fromkeys([4, 5, 6, 7], 1)
    toy.command("report", toy.folder)


@pytest.mark.full
@pytest.mark.parametrize("name", ["finished", "killed"])
def test_format_2_resumes_and_reports_with_its_own_deck_only(tmp_path, name):
    project = Project(shutil.copytree(HERE / "format-2-project", tmp_path / "moved"))
    folder, deck = project.directory / name, project.directory / "deck.awk"
    for claim in folder.glob("attempts/*.claim"):
        os.utime(claim, (0, 0))
    results = [row for row in Campaign.read(folder).rows if row.status == "done"]
    assert bool(hpcrobust.load(folder).to_dict()["verification"]) == (name == "finished")
    deck.write_text((text := deck.read_text()).replace("1.3", "1.7"))
    assert "deck.awk: changed" in project.command("resume", folder, status=2).stderr
    deck.write_text(text)
    project.command("resume", folder, "--budget", 9)
    assert list(Campaign.read(folder).rows[: len(results)]) == results
    project.command("report", folder)
    assert "Best worst case of y: 1.00" in (folder / "report.html").read_text()


def test_reading_format_1_changes_nothing(toy):
    toy.write()
    shutil.copytree(HERE / "format-1", toy.folder)
    before = file_contents(toy.folder)
    toy.command("status", toy.folder)
    toy.command("result", toy.folder)
    toy.command("export", toy.folder, "runs.csv")
    toy.command("report", toy.folder)
    after = file_contents(toy.folder)
    after.pop(toy.folder / "report.html", None)
    assert after == before


def test_the_optimizers_state_in_format_1_is_not_used():
    campaign = Campaign.read(HERE / "format-1-killed")
    without = Campaign(campaign.folder, campaign.study, campaign.rows, None)
    assert campaign.optimizer_state["state"]
    assert campaign.optimizer().state == without.optimizer().state


# Migrates copy 1, 2, ... of a campaign, killing each writer at its next step, until one survives.
_KILL_AT_EACH_STEP = """
import itertools, os, shutil, signal, sys
from hpcrobust.campaign.store.editing import edit_campaign

for step in itertools.count(1):
    folder = shutil.copytree(sys.argv[1], os.path.join(sys.argv[2], str(step)))
    if not os.fork():
        steps = itertools.count(1)

        def kill(event, arguments):
            writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
            if (writes or event == "os.rename") and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(kill)
        with edit_campaign(folder):
            pass
        os._exit(0)
    status = os.waitstatus_to_exitcode(os.wait()[1])
    print(status)
    if status >= 0:
        break
"""


def test_a_migration_survives_a_kill_at_each_step(tmp_path):
    command = [sys.executable, "-B", "-c", _KILL_AT_EACH_STEP, HERE / "format-1", tmp_path]
    *killed, last = map(int, subprocess.check_output(command).split())
    assert (set(killed), last) == ({-signal.SIGKILL}, 0)
    original, seen = Campaign.read(HERE / "format-1"), set()
    for folder in tmp_path.iterdir():
        seen.add(versions(folder))
        assert Campaign.read(folder).rows == original.rows
        assert xarray.open_zarr(folder / "samples.zarr").f.values[0] == 0.09
        with edit_campaign(folder) as campaign:
            assert campaign.snapshot().rows == original.rows
            assert campaign.snapshot().optimizer_state == original.optimizer_state
        assert versions(folder) == (3, 3)
    # The manifest changes first, and from then on an earlier release refuses the campaign.
    assert seen == {(1, 1), (3, 1), (3, 3)}


@pytest.mark.parametrize("without", ["journal", "samples.zarr/zarr.json"])
def test_format_2_loads(tmp_path, without):
    folder = shutil.copytree(HERE / "format-2", tmp_path / "campaign")
    assert versions(folder) == (2, 2)
    (folder / without).unlink()
    campaign = Campaign.read(folder)
    assert campaign.study.axes["wavelength"].points == (400, 500, 600)
    assert [(row.origin, row.status) for row in campaign.rows] == [
        ("imported", "done"),
        ("proposed", "done"),
        ("proposed", "failed"),
        ("proposed", "pending"),
    ]
    row = campaign.rows[1]
    assert (row.inputs, row.level) == ({"x": 0.25}, "fine")
    assert row.outputs == {"r": [0.1, 0.2, 0.1 + 0.2], "stress": [-1, 2], "mass": 3}
    assert row.gradients == {"r": {"x": [1, 2, 3]}, "mass": {"x": 0.5}}
    assert campaign.rows[3].lost[0].cause == "stopped"
    with edit_campaign(folder) as opened:
        assert opened.snapshot().rows == campaign.rows


@pytest.mark.parametrize("name", ["campaign.json", "samples.zarr/zarr.json"])
def test_a_later_format_is_refused(tmp_path, name):
    folder = shutil.copytree(HERE / "format-2", tmp_path / "campaign")
    data = json.loads((folder / name).read_text())
    data.get("attributes", data)["format_version"] = 4
    (folder / name).write_text(json.dumps(data))
    with pytest.raises(InputError, match=r"store format 4.*Upgrade"):
        Campaign.read(folder)

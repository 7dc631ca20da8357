"""Other users, other projects, and files that hpcrobust did not write."""

import os
import shutil

import openpyxl
import pytest
from toy import Project

import hpcrobust
from hpcrobust import InputError
from hpcrobust.campaign.store.campaign import Campaign

STUDY = """
design.x = { range = [1, 2], tolerance = 0.05 }
simulator = { command = "sh solver.sh {x}", files = "pdk", outputs.y.regex = 'y = (\\S+)' }
system.python = "circuit.py:respond"
objective.minimize = "z"
"""
CIRCUIT = "from params import GAIN\ndef respond(v):\n    return {'z': GAIN * v['y']}\n"


def project(folder, gain=1, prepare=lambda folder: None):
    made = Project(folder)
    (folder / "pdk").mkdir()
    table = "".join(f"{x},{1 + (x - 1.3) ** 2}\n" for x in (0.95, 1.1, 1.3, 1.5, 1.7, 2.05))
    for name, text in {
        "study.toml": STUDY,
        "circuit.py": CIRCUIT,
        "params.py": f"GAIN = {gain}",
        "solver.sh": "awk -v x=$1 'BEGIN { print \"y =\", 1 + (x - 1.3) ^ 2 }'",
        "pdk/models": "",
        "table.csv": f"x,y\n{table}",
    }.items():
        (folder / name).write_text(text)
    prepare(folder)
    made.command("import", "study.toml", "table.csv")
    return made


def gain_of(folder):
    optimizer = Campaign.open(folder).optimizer()
    return round(optimizer.recommend().value)


@pytest.mark.full
def test_each_project_has_its_own_modules_as_they_are_now(tmp_path):
    a, b = project(tmp_path / "a"), project(tmp_path / "b", 7)
    assert [gain_of(each.folder) for each in (a, b, a)] == [1, 7, 1]
    (a.directory / "params.py").write_text("GAIN = 3.0")
    assert gain_of(a.folder) == 3


def test_a_campaign_beside_another_project_uses_its_own_function(tmp_path):
    a, b = project(tmp_path / "a"), project(tmp_path / "b", 7)
    moved = a.folder.rename(b.directory / "old.campaign")
    shutil.rmtree(a.directory)
    assert gain_of(moved) == 1


def test_a_received_campaign_runs_no_code_until_it_is_trusted(tmp_path, monkeypatch):
    sent = project(tmp_path / "sent")
    mine = Project(shutil.copytree(sent.directory, tmp_path / "mine"))
    assert gain_of(mine.folder) == 1
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "another user"))
    for command in ("result", "report", "resume", "verify"):
        for place in (mine.folder, mine.study):
            assert "circuit.py" in mine.command(command, place, status=2).stderr
    with pytest.raises(InputError, match="trust=True"):
        hpcrobust.load(mine.folder)
    mine.command("export", mine.folder, "runs.csv")
    hpcrobust.load(mine.folder, trust=True)
    assert gain_of(mine.folder) == 1


@pytest.mark.parametrize(
    ("name", "mode", "expected"),
    [
        ("pdk", 0o755, 0o755),
        ("pdk", 0o700, 0o700),
        ("study.toml", 0o640, 0o750),
        ("solver.sh", 0o600, 0o700),
    ],
)
def test_a_campaign_and_its_exports_are_as_private_as_its_sources(tmp_path, name, mode, expected):
    umask = os.umask(0o022)
    try:
        made = project(tmp_path / "a", prepare=lambda folder: (folder / name).chmod(mode))
        made.command("export", made.folder, "runs.csv")
    finally:
        os.umask(umask)
    assert made.folder.stat().st_mode & 0o777 == expected
    assert (made.directory / "runs.csv").stat().st_mode & 0o777 == expected & 0o666


def test_export_writes_over_its_own_files_only(tmp_path):
    made = project(tmp_path / "a")
    for _ in range(2):
        made.command("export", made.folder, "runs.xlsx")
    book = openpyxl.load_workbook(path := made.directory / "runs.xlsx")
    book.create_sheet("measured")
    book.save(path)
    for name in ("runs.xlsx", "table.csv"):
        before = (made.directory / name).read_bytes()
        assert "--force" in made.command("export", made.folder, name, status=2).stderr
        assert (made.directory / name).read_bytes() == before
        made.command("export", made.folder, name, "--force")
        assert (made.directory / name).read_bytes() != before


@pytest.mark.full
def test_a_verdict_is_of_the_study_file_and_function_as_they_were(tmp_path):
    made = project(tmp_path / "a")
    made.study.write_text(STUDY.replace("0.05", "0.3"))
    assert hpcrobust.load(made.study).value == pytest.approx(1.09, abs=0.005)
    made.command("verify", made.study, "--scenarios", 3)
    assert hpcrobust.load(made.folder).to_dict()["verification"]["measured"] > 1.08
    (made.directory / "params.py").write_text("GAIN = 3.0")
    assert hpcrobust.load(made.folder).to_dict()["verification"] is None

import os

import pytest
from small_studies import command

from hpcrobust import Study
from hpcrobust.templates import find_templates


@pytest.mark.parametrize("name", find_templates())
def test_every_template_is_a_valid_study_with_a_description(tmp_path, capsys, name):
    printed = command(capsys, f"init {name} --dir", tmp_path / "new/study")
    assert f"hpcrobust check {tmp_path / 'new/study/study.toml'}" in printed.out
    assert Study.from_file(tmp_path / "new/study/study.toml").components
    lines = dict(line.split(maxsplit=1) for line in command(capsys, "init --list").out.splitlines())
    assert lines[name] in (tmp_path / "new/study/study.toml").read_text().splitlines()[0]


def test_the_default_is_the_coupler_in_the_current_folder(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert command(capsys, "init").status == 0
    assert "hpcrobust.photonics.coupler" in (tmp_path / "study.toml").read_text()


def test_a_users_file_is_never_overwritten(tmp_path, capsys):
    (tmp_path / "study.toml").write_text("mine")
    printed = command(capsys, "init python --dir", tmp_path)
    assert (printed.status, "study.toml exists, so nothing was written" in printed.err) == (2, True)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("study.toml", "mine")
    ]


def test_a_second_init_only_restores_what_is_missing(tmp_path, capsys):
    command(capsys, "init dakota --dir", tmp_path)
    (tmp_path / "driver.py").unlink()
    assert command(capsys, "init dakota --dir", tmp_path).status == 0
    assert os.access(tmp_path / "driver.py", os.X_OK)


def test_mistakes(tmp_path, capsys):
    assert "Did you mean 'ngspice'?" in command(capsys, "init spice --dir", tmp_path).err
    (tmp_path / "file").touch()
    printed = command(capsys, "init --dir", tmp_path / "file")
    assert (printed.status, "cannot be written" in printed.err) == (2, True)

"""Operating systems other than Linux, as far as they can be played here."""

import fcntl
import sys

import pytest

import hpcrobust
from hpcrobust.cli import main
from hpcrobust.files import replace_file


def test_windows_is_told_to_use_wsl(monkeypatch, capsys):
    run = hpcrobust.run
    monkeypatch.setattr(sys, "platform", "win32")
    for command in ("check", "run", "submit", "resume", "stop", "verify"):
        assert (main([command, "study.toml"]), "WSL" in capsys.readouterr().err) == (2, True)
    with pytest.raises(hpcrobust.InputError, match="WSL"):
        run("study.toml")


def test_macos_is_asked_to_empty_the_drives_cache(monkeypatch, tmp_path):
    asked = []
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, command: asked.append(command))
    replace_file(tmp_path / "journal", b"row", durable=True)
    assert asked == [51]

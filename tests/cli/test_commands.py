import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest
from toy import HPCROBUST, wait_until

from hpcrobust.cli import main


def test_run_status_and_result(toy):
    # A bare environment, but with the same BLAS kernels, which decide the last digits.
    bare = {name: value for name, value in os.environ.items() if name.startswith("OPENBLAS_")}
    done = toy.write().command("run", "study.toml", "--budget", 10, "--workers", 3, env=bare)
    assert "[10/10] run" in done.stderr
    assert "\x1b" not in done.stderr + done.stdout
    status = json.loads(toy.command("status", toy.folder, "--json").stdout)
    assert [status[key] for key in ("state", "done", "failed", "running")] == ["finished", 10, 0, 0]
    result = json.loads(toy.command("result", "study.toml", "--json").stdout)
    assert result.keys() >= {"design", "value", "worst_case", "feasible"}
    assert status["best"]["design"] == result["design"]
    assert "10 of 10" in toy.command("status", toy.folder).stdout


def test_watch_follows_a_campaign_to_its_end(toy):
    controller = toy.write("if run >= 8: hold()", run={"budget": 12}).start("run", toy.study)
    toy.wait_for_runs(8)
    wait_until(lambda: toy.status().best)
    watch = subprocess.Popen(
        [HPCROBUST, "status", toy.folder, "--watch"], stdout=subprocess.PIPE, text=True
    )
    first = "".join(watch.stdout.readline() for _ in range(4))
    for words in ("running", "8 of 12", "2 running", "Time left", "Best so far"):
        assert words in first
    toy.release()
    assert "finished" in watch.communicate()[0]
    assert (watch.returncode, controller.wait()) == (0, 0)


def test_a_terminal_gets_a_live_display_in_which_text_stays_text(toy):
    toy.write("if run == 1: sys.exit('[/bold] \\x1b[2J[red]oops')")
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "120"}
    process = subprocess.Popen(
        [HPCROBUST, "run", toy.study], stdout=theirs, stderr=theirs, env=environment
    )
    os.close(theirs)
    screen = b""
    with suppress(OSError):
        while data := os.read(ours, 4096):
            screen += data
    os.close(ours)
    assert process.wait() == 0
    assert b"8 of 8" in screen
    assert b"[/bold] [red]oops" in screen
    assert b"\x1b[2J" not in screen


def test_help_and_status_load_nothing_heavy(toy):
    toy.write().command("run", toy.study, "--budget", 2)
    for words in (["--help"], ["status", toy.folder]):
        command = [sys.executable, "-X", "importtime", "-m", "hpcrobust", *words]
        imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
        assert "argparse" in loaded
        assert not loaded & {"numpy", "pydantic", "zarr", "dask", "rich"}


@pytest.mark.parametrize("command", ["status", "result", "resume", "stop"])
def test_a_folder_that_is_no_campaign_is_bad_input(command, tmp_path, capsys):
    (tmp_path / "damaged").mkdir()
    (tmp_path / "damaged" / "campaign.json").write_text('{"study": ')
    for folder in (tmp_path, tmp_path / "absent", tmp_path / "damaged"):
        assert main([command, str(folder)]) == 2
        assert str(folder) in capsys.readouterr().err
    assert [path.name for path in tmp_path.rglob("*")] == ["damaged", "campaign.json"]


def test_mistakes_on_the_command_line(toy, capsys):
    assert main(["stauts"]) == 2
    assert "Did you mean 'status'" in capsys.readouterr().err
    assert main([]) == 2
    assert "resume" in capsys.readouterr().err
    done = toy.write().command("run", toy.study, "--budget", 0, status=2, env={})
    assert "at least 1" in done.stderr
    assert "absent.toml" in toy.command("run", "absent.toml", status=2).stderr
    message = toy.edit(run={"bugdet": 3}).command("run", toy.study, status=2).stderr
    assert "study.toml: run.bugdet: unknown key. Did you mean 'budget'?" in message


@pytest.mark.parametrize("words", [["submit"], ["run", "--slurm"]])
def test_a_machine_without_slurm_says_so(toy, words):
    done = toy.write().command(*words, toy.study, status=2, env={"PATH": str(toy.directory)})
    assert "sbatch is not on PATH" in done.stderr
    assert not toy.folder.exists()

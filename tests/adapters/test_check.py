import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
from small_studies import command

STUDY = r"""
[design]
gap = { range = [1, 100], scale = "log" }
turns = { range = [1, 5], step = 1 }
[uncertain]
etch = { range = [0, 1], shifts = { gap = -1 } }
[objective]
maximize = "2 * gain"
constraints = ["gain <= 5"]
[simulator]
command = "cat deck"
templates = ["deck"]
outputs = { gain = { regex = 'gain = (\S+)' } }
"""
SYSTEM = """
design = { g1 = [1, 2], g2 = [3, 4] }
objective = { maximize = "total" }
system = { python = "code.py:system" }
[components.coupler]
python = "code.py:coupler"
inputs = ["gap"]
outputs = ["k"]
uses = { outer = { gap = "g1" }, inner = { gap = "g2" } }
"""
CODE = """
def coupler(inputs): return {"k": 2 * inputs["gap"]}
def system(values): return {"total": values["outer.k"] + values["inner.k"]}
"""


@pytest.fixture
def check(tmp_path, capsys):
    (tmp_path / "deck").write_text("{{turns}} {{macro}}\ngain = {{gap}}\n")
    (tmp_path / "code.py").write_text(CODE)

    def run(study, options=""):
        (tmp_path / "study.toml").write_text(study)
        return command(capsys, f"check {options}", tmp_path / "study.toml")

    return run


def test_it_shows_inputs_command_time_and_outputs(check, tmp_path):
    printed = check(STUDY)
    assert printed.status == 0
    for words in (
        "inputs gap = 9.5 turns = 3",
        "deck, line 1: {{macro}} is no input, and stays as it is",
        "deck, line 2: {{gap}} becomes 9.5",
        "command cat deck time",
        "outputs gain = 9.5",
        "read from gain: stdout.log, line 2 | gain = 9.5",
        "2 * gain = 19 gain <= 5 is broken",
    ):
        assert words in " ".join(printed.out.split())
    assert not list(tmp_path.glob("hpcrobust-check-*")) + list(tmp_path.glob("*.campaign"))


def test_it_says_where_each_kind_of_output_was_read(check, tmp_path):
    (tmp_path / "solver.sh").write_text(
        "printf 'Start\\nf  gain\\n'; for n in 0 1 2 3 4 5 6 7 8; do echo $n.5 $((2*n + 1)); done\n"
        "printf '{\\n\"mass\": 3}' > $2"
    )
    printed = check("""
        design.x = [0, 1]
        axes.f = { range = [1, 8], count = 8 }
        objective = { minimize = "mass + last", constraints = ["gain <= 11"] }
        simulator.command = "sh solver.sh {input} {output}"
        [simulator.outputs]
        mass = {}
        last = { column = "gain" }
        gain = { column = "gain", axis = "f", axis_column = "f" }
    """)
    for words in (
        "gain = [2.0, 4.0, 6.0, ..., 16.0] (8 values)",
        'mass: output.json, line 2 | "mass": 3}',
        "last: stdout.log, line 11, under the header at line 2 | 8.5 17",
        "gain: stdout.log, lines 3 to 11, under the header at line 2, 9 rows interpolated onto f",
        "gain <= 11 is broken in 3 of 8 elements",
    ):
        assert words in " ".join(printed.out.split())


def test_keep(check, tmp_path):
    assert "The solver's files are in" in check(STUDY, "--keep").out
    assert (
        next(tmp_path.glob("hpcrobust-check-*/simulator/deck")).read_text().endswith("gain = 9.5\n")
    )


def test_a_miss_shows_the_pattern_beside_the_real_output(check, tmp_path):
    printed = check(STUDY.replace("'gain = ", "'Gain: "))
    assert printed.status == 1
    assert r"nothing matches the pattern Gain: (\S+)" in printed.out
    assert "The end of stdout.log: | 3 {{macro}} | gain = 9.5" in " ".join(printed.out.split())
    assert list(tmp_path.glob("hpcrobust-check-*/simulator/stdout.log"))


def test_a_licence_message_is_told_from_a_failure(check):
    assert "would be tried again: gain = 9.5" in check(STUDY + 'retry_on = "gain"').err


def test_each_use_of_a_component_runs_once(check):
    printed = check(SYSTEM)
    assert printed.status == 0
    lines = [line.split(maxsplit=1)[1] for line in printed.out.splitlines() if " = " in line]
    assert lines[:4] == ["gap = 1.5", "k = 3.0", "gap = 3.5", "k = 7.0"]


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (STUDY + '[run]\nmethod = "ergo"', "Did you mean 'egro'?"),
        (STUDY.replace("cat deck", "no-such-solver"), "'no-such-solver' is not on PATH"),
        (SYSTEM.replace('"total"', '"totl"'), "Did you mean 'total'?"),
        (SYSTEM.replace(":system", ":coupler"), "system.python"),
    ],
    ids=range(4),
)
def test_a_mistake_costs_no_solver_time(check, study, words):
    printed = check(study)
    assert (printed.status, printed.out) == (2, "")
    assert words in printed.err


def test_sigterm_ends_the_solver_too(tmp_path):
    solver = "sh -c 'echo $$ > $0; exec sleep 600' {study_dir}/pid {input}"
    (tmp_path / "study.toml").write_text(STUDY.replace("cat deck", solver))
    (tmp_path / "deck").touch()
    arguments = [sys.executable, "-m", "hpcrobust", "check", tmp_path / "study.toml"]
    with subprocess.Popen(arguments) as process:
        note, deadline = tmp_path / "pid", time.monotonic() + 120
        while not (note.exists() and note.read_text()) and time.monotonic() < deadline:
            time.sleep(0.05)
        process.terminate()
    assert process.returncode == 128 + signal.SIGTERM
    with suppress(psutil.NoSuchProcess):
        assert psutil.Process(int(note.read_text())).status() == psutil.STATUS_ZOMBIE

"""What a solver is given, and how it is found and started."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from small_studies import shell, solve, study_in

from hpcrobust import InputError
from hpcrobust.simulators import check_runnable

ANSWER = """echo '{"y": 1}' > "$2"\n"""
SOLVER = """
import json, sys
import helper
def simulate(inputs):
    return {"y": helper.double(inputs["x"])}
if __name__ == "__main__":
    json.dump(simulate(json.load(open(sys.argv[1]))), open(sys.argv[2], "w"))
"""


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "my study's $files"
    folder.mkdir()
    (folder / "solver.py").write_text(SOLVER)
    (folder / "helper.py").write_text("def double(x): return 2 * x")
    return folder


@pytest.mark.parametrize(
    "keys",
    [
        {"command": "python solver.py {input} {output}"},
        {"command": ["python3", "{study_dir}/solver.py", "input.json", "output.json"]},
        {"command": "python -m solver {input} {output}"},
        {"command": "./solver.py {input} {output}"},
        {"python": "solver.py:simulate"},
        {"python": "solver:simulate"},
    ],
    ids=str,
)
def test_a_solver_beside_the_study_is_found(folder, keys):
    outcome = solve(folder, keys)
    assert (outcome.status, outcome.outputs, outcome.exit_status) == ("done", {"y": 0.5}, 0)


def test_inputs_arrive_exactly_and_counts_as_integers(tmp_path):
    design = {"x": [0, 1], "n": {"range": [1, 9], "step": 1}}
    inputs = {"n": 3.0, "x": np.float64(0.1) + 0.2}
    solve(tmp_path, {"command": shell(ANSWER)}, inputs, design=design, constants={"tag": ["µ"]})
    written = json.loads((tmp_path / "run/input.json").read_text())
    assert repr(written) == "{'x': 0.30000000000000004, 'n': 3, 'tag': ['µ']}"


def test_values_are_single_arguments_that_no_shell_sees(tmp_path):
    text = "a b; touch made $(touch made) 'c' {x} *"
    words = ["{text}", "--x={x}", "{x:.1e}", "{{input}}", "${x}", "{ print }", 4]
    constants = {"text": text, "input": "mine"}
    solve(tmp_path, {"command": ["printf", "%s\\n", *words]}, constants=constants)
    printed = (tmp_path / "run/stdout.log").read_text().splitlines()
    assert printed == [text, "--x=0.25", "2.5e-01", "mine", "${x}", "{ print }", "4"]
    assert not list(tmp_path.rglob("made"))


def test_files_beside_the_study_are_found_but_not_results_or_templates(tmp_path):
    for name in ("mesh", "deck", "result"):
        (tmp_path / name).write_text("9")
    keys = {"command": "echo mesh --mesh=mesh deck ./result . {x}", "templates": "deck"}
    outcome = solve(tmp_path, {**keys, "outputs": {"y": {"file": "result"}}})
    assert outcome.command == ("echo", "mesh", "--mesh=mesh", "deck", "./result", ".", "0.25")
    assert (tmp_path / "run/mesh").read_text() == "9"
    assert outcome.reason == "the solver wrote no result"


def test_a_solver_writes_to_its_own_copy_of_a_named_file_and_finds_its_includes(tmp_path):
    (tmp_path / "decks/lib").mkdir(parents=True)
    (tmp_path / "decks/a.inp").write_text("include lib/b.inc")
    (tmp_path / "decks/lib/b.inc").write_text("7")
    script = 'cd /; echo new > "$0"; touch "$0.log"; cat "${0%/*}/lib/b.inc" > "$1"'
    assert solve(
        tmp_path, {"command": ["sh", "-c", script, "decks/a.inp", "{output}", "{x}"]}
    ).outputs == {"y": 7}
    assert (tmp_path / "decks/a.inp").read_text() == "include lib/b.inc"
    assert not (tmp_path / "decks/a.inp.log").exists()


def test_a_file_too_large_to_copy_must_stay_as_it_is(tmp_path, monkeypatch):
    monkeypatch.setattr("hpcrobust.simulators.named_files._LARGEST_COPY", 0)
    (tmp_path / "big.msh").write_text("7")
    os.utime(tmp_path / "big.msh", (0, 0))
    words = ["big.msh", "{output}", "{x}"]
    assert solve(tmp_path, {"command": ["sh", "-c", "cp $0 $1", *words]}).outputs == {"y": 7}
    reason = solve(tmp_path, {"command": ["sh", "-c", "echo 1 | tee $0 $1", *words]}).reason
    assert "big.msh changed during the run" in reason


def test_a_choice_stays_text_and_still_finds_its_file(tmp_path):
    (tmp_path / "steel").write_text("210")
    keys = {"command": ["sh", "-c", "test $0 = steel && cp $0 $1", "{metal}", "{output}"]}
    design = {"metal": {"choices": ["steel", "alu"]}}
    assert solve(tmp_path, keys, {"metal": "steel"}, design=design).outputs == {"y": 210}


@pytest.mark.parametrize("line", ["#!/bin/sh\n", "#!/usr/bin/env sh\r\n", "\ufeff#!/bin/sh\n", ""])
@pytest.mark.parametrize("mode", [0o644, 0o755])
def test_a_script_runs_however_it_was_saved(tmp_path, line, mode):
    (tmp_path / "run.sh").write_bytes((line + ANSWER).encode())
    (tmp_path / "run.sh").chmod(mode)
    assert solve(tmp_path, {"command": "run.sh {input} {output}"}).outputs == {"y": 1}


def test_python_is_ours_when_only_the_machines_is_on_path(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "/usr/bin:/bin")
    for name in ("python", "python3"):
        outcome = solve(tmp_path, {"command": [name, "-c", "import hpcrobust, numpy"]})
        assert (outcome.command[0], outcome.exit_status) == (sys.executable, 0)


def test_a_users_own_python_is_respected(tmp_path, monkeypatch):
    theirs = tmp_path / "conda/bin/python3"
    theirs.parent.mkdir(parents=True)
    theirs.write_text("#!/bin/sh\n" + ANSWER)
    theirs.chmod(0o755)
    assert solve(tmp_path, {"command": f"{theirs} {{x}} {{output}}"}).outputs == {"y": 1}
    monkeypatch.setenv("PATH", f"{theirs.parent}:{os.environ['PATH']}")
    assert solve(tmp_path, {"command": "python3 {x} {output}"}).outputs == {"y": 1}
    assert solve(tmp_path, {"command": "python3 -m hpcrobust.errors"}).command[0] == sys.executable


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("return {'y': numpy.float32(0.5), 'field': numpy.ones(3), 'model': object()}", ""),
        ("return {'y': numpy.array([0.5])}", ""),
        ("return 0.5", ""),
        ("return {'y': 1j}", "'1j' is complex"),
        ("pass", "returned None, not a dict of outputs"),
        ("raise ValueError('mesh is inside out')", "exit status 1: ValueError: mesh is inside out"),
    ],
)
def test_what_a_function_returns(tmp_path, body, reason):
    (tmp_path / "my-solver.py").write_text(f"import numpy\ndef f(inputs): {body}")
    outcome = solve(tmp_path, {"python": "my-solver.py:f"})
    assert outcome.outputs == ({} if reason else {"y": 0.5})
    assert reason in outcome.reason


def test_a_function_is_found_wherever_its_caller_would_find_it(folder, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    assert solve(tmp_path, {"python": "solver:simulate"}).outputs == {"y": 0.5}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "simulator.command: is missing"),
        ({"command": "no-such-solver"}, "the program 'no-such-solver' is not on PATH"),
        ({"command": "A=1 true"}, "put `env` before it"),
        ({"command": ["sh solver.sh"]}, "each argument is an item of its own"),
        ({"command": "./notes"}, "notes is not executable"),
        ({"command": "./solvr.py"}, "Did you mean 'solver.py'?"),
        ({"command": "python solvr.py"}, "Did you mean 'solver.py'?"),
        ({"command": "true {inptu}"}, "{inptu} is no input. Did you mean 'input'?"),
        ({"command": "true {x:d}"}, "{x:d}: 'd' is no format for 1.5"),
        ({"command": "true", "files": "note"}, "simulator.files: there is no file"),
        ({"command": "true", "files": "."}, "holds the study itself"),
        ({"command": "true", "templates": "deck"}, "simulator.templates: there is no file"),
        ({"command": "true", "templates": "notes", "files": "./notes"}, "would overwrite notes"),
        ({"python": "solvr.py:simulate"}, "Did you mean 'solver.py'?"),
        ({"python": "solver.py:simulat"}, "has no function 'simulat'. Did you mean 'simulate'?"),
        ({"python": "broken.py:f"}, "broken.py is not valid Python"),
        ({"python": "no_such.module:f"}, "there is no module 'no_such'"),
        ({"python": "__main__:f"}, "a worker cannot reach __main__"),
    ],
    ids=str,
)
def test_what_would_fail_every_run_is_refused_first(folder, keys, words):
    (folder / "notes").write_text("hello")
    (folder / "broken.py").write_text("def f(:")
    with pytest.raises(InputError) as error:
        check_runnable(study_in(folder, keys))
    assert words in str(error.value)


def test_a_prologue_may_supply_the_solver(tmp_path):
    outcome = solve(tmp_path, {"command": "no-such-solver"}, slurm={"prologue": "module load it"})
    assert (outcome.status, outcome.exit_status) == ("failed", None)
    assert outcome.reason == "no-such-solver could not be started: No such file or directory"


def test_the_package_imports_nothing_heavy():
    code = "import sys, hpcrobust.simulators; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_whole_steps_from_a_fraction_are_no_integers(tmp_path):
    def study(low):
        design = {"x": {"range": [low, 9], "step": 1}}
        return study_in(tmp_path, {"command": "true {x:d}"}, design=design)

    check_runnable(study(1))
    with pytest.raises(InputError, match="'d' is no format"):
        check_runnable(study(0.5))

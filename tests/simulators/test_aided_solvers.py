"""Gradients and levels of fidelity on their way to and from a solver, and in `check`."""

import json

import pytest
from small_studies import command, shell, solve

ARRAY = {"y": {}, "z": {"size": 2}}


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ({"y": {"x": 2}, "z": {"x": [1, "3D0"]}}, {"y": {"x": 2}, "z": {"x": [1, 3]}}),
        ({"y": {"x": 2, "cells": 1}, "other": {"x": 1}}, {"y": {"x": 2}}),
        ({"y": {"x": None}, "z": {"x": [1, "nan"]}}, {}),
        ({"y": {"x": 2}, "z": {"x": [1, 2, 3]}}, {"y": {"x": 2}}),
        ([1, 2], {}),
    ],
)
def test_json_gradients_never_cost_a_run_its_outputs(tmp_path, given, kept):
    (tmp_path / "answer").write_text(json.dumps({"y": 1, "z": [2, 3], "gradients": given}))
    keys = {"command": shell('cp ../answer "$2"'), "outputs": ARRAY, "gradients": True}
    outcome = solve(tmp_path, keys)
    assert (outcome.outputs, outcome.gradients) == ({"y": 1, "z": [2, 3]}, kept)


@pytest.mark.parametrize(
    "results",
    [
        "1 y\n2 z_1\n3 z_2\n[ 10 11 ]\n[20 21]\n[ 30\n 3.1D+01 ]\n[[ 1 0\n0 1 ]]\n",
        "2 z_1\n3 z_2\n1 y\n[ 20 21 ]\n[ 30 31 ]\n[ 10 11 ]\n",
    ],
)
def test_a_dakota_driver_is_asked_for_gradients_and_gets_its_level_last(tmp_path, results):
    (tmp_path / "answer").write_text(results)
    keys = {"command": shell('cp ../answer "$2"'), "outputs": ARRAY, "protocol": "dakota"}
    keys |= {"gradients": True, "fidelity": {"input": "cells", "levels": [10, 40]}}
    tables = {"design": {"n": {"choices": [1, 2]}, "x": [0, 1]}, "uncertain": {"u": [0, 1]}}
    inputs = {"cells": 10.0, "n": 1, "x": 0.5, "u": 0.5}
    outcome = solve(tmp_path, keys, inputs, constants={"c": 5}, **tables)
    assert outcome.gradients == {"y": {"x": 10, "u": 11}, "z": {"x": [20, 30], "u": [21, 31]}}
    lines = [line.split() for line in (tmp_path / "run/params.in").read_text().splitlines()]
    assert lines[4:13] == [
        *(["5", "c"], ["10", "cells"], ["3", "functions"]),
        *(["3", "ASV_1:y"], ["3", "ASV_2:z_1"], ["3", "ASV_3:z_2"]),
        *(["2", "derivative_variables"], ["1", "DVV_1:x"], ["3", "DVV_2:u"]),
    ]


def test_each_level_has_its_own_timeout(tmp_path):
    fidelity = {"input": "mesh", "levels": ["coarse", "fine"], "timeouts": [0.1, "1m"]}
    keys = {"command": shell('sleep 0.5; echo 1 > "$2"'), "fidelity": fidelity}
    assert "timed out after 0.1 s" in solve(tmp_path, keys, {"x": 0, "mesh": "coarse"}).reason
    assert solve(tmp_path, keys).outputs == {"y": 1}
    assert json.loads((tmp_path / "run/input.json").read_text())["mesh"] == "fine"


STUDY = """
design.a = { range = [1, 100], scale = "log" }
design.b = [0, 2]
design.n = { choices = [1, 2] }
objective.minimize = "y"
[simulator]
python = "solver.py:solve"
outputs = { y = {}, z = { size = 2 } }
gradients = true
fidelity = { input = "mesh", levels = ["coarse", "fine"], costs = [1, 10] }
"""
SOLVER = """
def solve(inputs):
    a, b = inputs["a"], inputs["b"]
    slopes = {"y": {"a": 2.04 * a * b, "b": a * a, "n": 0}, "z": {"b": SLOPE}}
    return {"y": a * a * b, "z": [b, b**3], "gradients": slopes}
"""


@pytest.mark.parametrize(
    ("slope", "status", "words"),
    [
        ("[1, 3 * b * b]", 0, "3 of 3 derivatives"),
        ("[1, b * b]", 1, "d(z[1])/d(b) is given as 1.01, but finite differences give 3.03"),
        ("1", 1, "the derivative of 'z' by 'b' in output.json: it has 1 value(s)"),
    ],
)
def test_check_compares_gradients_with_finite_differences(tmp_path, capsys, slope, status, words):
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "solver.py").write_text(SOLVER.replace("SLOPE", slope))
    printed = command(capsys, "check", tmp_path / "study.toml")
    assert printed.status == status
    assert words in printed.out + printed.err
    if not status:
        for line in ("n takes no small step", "z by a, n", "0.1 is stated", "Is 'mesh' used?"):
            assert line in printed.out

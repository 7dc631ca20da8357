"""[derived] values follow the values as built, to the solver and into other formulas."""

import json

import pytest
from small_studies import shell, solve, study_in

from hpcrobust import InputError

DESIGN = {"x": [0, 1], "n": {"range": [1, 9], "step": 1}}
DERIVED = {"area": "pi * radius ** 2", "radius": "x / parts", "cells": "2 * n"}
TABLES = {"design": DESIGN, "derived": DERIVED, "constants": {"parts": 2}}


def test_the_solver_gets_them_and_the_surrogate_does_not(tmp_path):
    solve(tmp_path, {"command": shell("true")}, {"x": 0.5, "n": 3.0}, **TABLES)
    given = json.loads((tmp_path / "run/input.json").read_text())
    assert (given["radius"], repr(given["cells"])) == (0.25, "6")
    assert given["area"] == pytest.approx(0.19635, rel=1e-5)
    part = study_in(tmp_path, {"inputs": ["area"]}, **TABLES).components["simulator"]
    assert (part.inputs, list(part.derived)) == (("x",), ["area", "radius"])


def test_formulas_and_rules_use_them(tmp_path):
    objective = {"minimize": "y - 1 / radius", "constraints": ["cells <= 4"]}
    study = study_in(tmp_path, {"requires": "radius < cells"}, objective=objective, **TABLES)
    point = {"x": 0.5, "n": 3, "y": 1}
    assert [formula(point) for formula in study.objective.formulas] == [-3, 2]
    assert study.components["simulator"].rules[0].excess(point) == -5.75


@pytest.mark.parametrize(
    ("derived", "words"),
    [
        ({"a": "b", "b": "a + x"}, "is defined by itself"),
        ({"a": "2 * y"}, "'y' is no variable"),
        ({"y": "x"}, "the name 'y' is taken"),
        ({"a": "x +"}, "derived.a: 'x +' ends too soon"),
        ({"a0": "x"} | {f"a{n + 1}": f"a{n} + a{n}" for n in range(40)}, "too long"),
    ],
)
def test_mistakes(tmp_path, derived, words):
    with pytest.raises(InputError) as error:
        study_in(tmp_path, {}, derived=derived)
    assert words in str(error.value)


def test_one_that_is_not_finite_or_is_rounded_away(tmp_path):
    reason = solve(tmp_path, {"command": "true {a}"}, derived={"a": "sqrt(x - 1)"}).reason
    assert "derived.a is not finite" in reason
    with pytest.raises(InputError, match="more digits"):
        solve(tmp_path, {"command": "true {a:.6f}"}, derived={"a": "1e-7 * x"})

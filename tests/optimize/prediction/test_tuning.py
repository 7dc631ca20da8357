"""Tuned builds against closed forms, on surrogates that are all but exact."""

import numpy as np
import pytest
from asking import gradients_of, make_study, solve
from known_answers import verify_with
from pytest import approx
from scipy import special

from hpcrobust import InputError, Optimizer
from hpcrobust.analysis.findings import Findings
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.prediction.setting_search import best_settings

ARRAY = {"components": {"part": {"outputs": {"f": {"size": 2}}}}}
NORMAL = {"mean": 0, "sd": 1}


def detuned(v):
    return {"f": v["x"] + v["u"] + v["t"]}


def both_ends(v):
    return {"f": [detuned(v)["f"]] * 2}


def study_for(objective, u=(-1, 1), t=(0, 1), **tables):
    tables = {"uncertain": {"u": u}, "tuned": {"t": t}} | tables
    return make_study({"x": [-2, 2]}, objective, **tables)


def findings_for(study, solver=detuned, runs=14):
    optimizer = Optimizer(study.updated("run", method="lhs"))
    for trial in optimizer.ask(runs):
        optimizer.tell(trial, solver(trial.inputs))
    return Findings(optimizer.conclude())


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("shape", ["smooth", "kinked"])
def test_the_search_finds_minima_inside_and_on_the_bounds(size, shape):
    targets = np.random.default_rng(0).uniform(-0.2, 1.2, (40, 1, size))

    def pieces(rows, settings):
        misses = np.sinh(settings - targets[rows]).swapaxes(1, 2)
        return np.hstack([misses, -misses]) if shape == "kinked" else (misses**2).sum(1)[:, None]

    def merits(settings):
        return pieces(np.arange(40), settings).max(1)

    found = best_settings(pieces, lambda values: values.max(1), 40, size, 5)
    assert merits(found[:, None]) == approx(merits(targets.clip(0, 1)), abs=2e-4 * size**2)


@pytest.mark.parametrize("is_array", [False, True])
def test_a_heater_that_only_adds_has_the_part_drawn_off_target(is_array):
    objective, solver = ("max(abs(f))", both_ends) if is_array else ("abs(f)", detuned)
    findings = findings_for(study_for(objective, **ARRAY if is_array else {}), solver)
    best = findings.recommendation
    assert (best.design["x"], best.value) == approx((-0.5, 0.5), abs=0.01)
    assert best.tuning["t"] == approx((0, 1))
    assert best.worst_case["t"] == approx(float(best.worst_case["u"] < 0))
    assert findings.untuned.value == approx(1, abs=0.01)
    check = verify_with(solver, findings)
    assert check.confirmed
    assert check.measured == approx(0.5, abs=0.01)
    for case in check.scenarios:
        assert case.built["t"] == approx(
            np.clip(-case.built["x"] - case.built["u"], 0, 1), abs=0.01
        )


def test_the_mean_and_the_yield_of_tuned_parts():
    study = study_for({"minimize": "f**2", "measure": "expected"})
    best = findings_for(study).recommendation
    assert (best.design["x"], best.value) == approx((-0.5, 1 / 24), abs=2e-3)
    study = study_for({"measure": "yield", "constraints": ["abs(f) <= 0.5"]}, NORMAL, (0, 3))
    best = findings_for(study).recommendation
    assert best.design["x"] == approx(-1.5, abs=0.05)
    assert best.value == approx(2 * special.ndtr(2) - 1, abs=2e-3)


@pytest.mark.parametrize("is_array", [False, True])
def test_the_least_tuning_that_keeps_a_limit(is_array):
    objective, solver = {"minimize": "t", "constraints": ["abs(f) <= 0.4"]}, detuned
    if is_array:
        solver = both_ends
    findings = findings_for(study_for(objective, t=(0, 3), **ARRAY if is_array else {}), solver)
    best = findings.recommendation
    assert best.feasible
    assert (best.design["x"], best.value) == approx((-0.6, 1.2), abs=0.02)
    assert not findings.untuned.feasible
    assert verify_with(solver, findings).confirmed
    # A part that is lower than predicted needs more tuning, though its formula cannot show that.
    lower = verify_with(lambda v: solver(v | {"u": v["u"] - 0.2 * (v["u"] < 0)}), findings)
    assert lower.verdict == "refuted"
    assert lower.measured == approx(1.4, abs=0.03)


def test_gradients_follow_the_setting_along_a_kink():
    response = findings_for(study_for("max(f, -2 * f) + t**2", t=(0, 0.4))).response
    designs, scenarios = pair(np.array([[0.45]]), np.linspace(-1, 1, 14)[:, None])
    found = gradients_of(response, designs, scenarios)
    ahead, behind = (response.mean(designs + step, scenarios) for step in (2e-3, -2e-3))
    assert found.by_design[..., 0] == approx((ahead - behind) / 4e-3, abs=0.05)


def test_the_default_method_finds_a_worst_flow_inside_its_range():
    def exchangers(flow, duty, spare):
        return {"f": (duty + 10) / flow - duty / 2 - 25, "g": 260 - (duty + 250) / flow}

    tables = {"uncertain": {"flow": [1, 1.8]}, "tuned": {"duty": [0, 300]}}
    study = make_study({"spare": [0, 1]}, "max(f, g) + spare", ("f", "g"), **tables)
    best, _ = solve(study, exchangers, 24, in_flight=2)
    assert best.value == approx(5.1087, abs=0.2)
    assert best.worst_case["flow"] == approx(1.372, abs=0.05)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"tuned": {"t": {"choices": [1, 2]}}}, "tuning is continuous"),
        ({"tuned": {"t": {"range": [0, 1], "sd": 1}}}, "unknown key"),
        ({"tuned": {"x": [0, 1]}}, "'x' is listed twice|is taken"),
        ({"tuned": {name: [0, 1] for name in "abcde"}}, "the limit is 4"),
        ({"objective": {"minimize": ["f", "x"]}}, "several objectives"),
        ({"components": {"part": {"outputs": ["f"], "requires": ["t <= x"]}}}, "'t' is tuned"),
        ({"run": {"method": "egro"}}, r"without \[tuned\]"),
    ],
)
def test_what_cannot_be_tuned_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        Optimizer(study_for(**{"objective": "f"} | tables))

import math

import numpy as np
import pytest
from asking import drive, make_study, solve

from hpcrobust import Optimizer, Trial
from hpcrobust.optimize.options import Options

PLANE = {"x": {"range": [0, 1], "tolerance": 0.05}, "y": {"range": [0, 1], "tolerance": 0.05}}


def bowl(x, y):
    return 2 - math.cos(2 * (x - 0.3)) - math.cos(3 * (y - 0.6))


def distance(best, x=0.3, y=0.6):
    return math.hypot(best.design["x"] - x, best.design["y"] - y)


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-30), (-1e30, 1e25)])
def test_offsets_and_scales_of_the_output(offset, scale):
    best, _ = solve(make_study(PLANE, "f"), lambda x, y: offset + scale * bowl(x, y), 25)
    assert distance(best) < 0.01


def test_variables_in_metres():
    design = {name: {"range": [1e-6, 1.001e-6], "tolerance": 5e-11} for name in "xy"}
    best, _ = solve(make_study(design, "f"), lambda x, y: bowl(x * 1e9 - 1e3, y * 1e9 - 1e3), 25)
    assert distance(best, 1.0003e-6, 1.0006e-6) < 1e-11


@pytest.mark.parametrize("value", [0.0, 3.0])
def test_a_constant_output_keeps_exploring(value):
    study = make_study(PLANE, {"minimize": "f", "constraints": ["f <= 5"]})
    best, trials = solve(study, lambda x, y: value, 12)
    assert (best.value, best.feasible) == (pytest.approx(value), True)
    assert len({tuple(trial.inputs.values()) for trial in trials}) == 12


def test_a_kink_at_the_optimum():
    best, _ = solve(make_study(PLANE, "f"), lambda x, y: abs(x - 0.3) + 2 * abs(y - 0.6), 45)
    assert distance(best) < 0.01


@pytest.mark.parametrize("bad", [None, math.nan, 1e10, 1e300])
def test_a_region_of_failures_or_penalties_is_avoided(bad):
    best, trials = solve(make_study(PLANE, "f"), lambda x, y: bad if x > 0.6 else bowl(x, y), 35)
    assert distance(best) < 0.01
    assert sum(trial.inputs["x"] > 0.6 for trial in trials[10:]) <= 5


@pytest.mark.parametrize("bad", [None, 1e10])
def test_a_failing_optimum_is_not_recommended(bad):
    best, _ = solve(make_study(PLANE, "f"), lambda x, y: bad if x < 0.45 else bowl(x, y), 50)
    assert 0.46 < best.design["x"] < 0.58
    assert best.design["y"] == pytest.approx(0.6, abs=0.08)


def test_random_failures_do_not_hide_the_optimum():
    rng = np.random.default_rng(0)
    best, _ = solve(
        make_study(PLANE, "f"), lambda x, y: None if rng.random() < 0.2 else bowl(x, y), 40
    )
    assert distance(best) < 0.01


def test_a_solver_that_always_fails_gets_new_points_and_no_recommendation():
    best, trials = solve(make_study(PLANE, "f"), lambda x, y: None, 25)
    assert best is None
    assert len({tuple(trial.inputs.values()) for trial in trials}) == 25


def test_a_formula_that_is_undefined_in_places():
    study = make_study({"x": [-1, 2]}, {"maximize": "log(f) - x"})
    best, _ = solve(study, lambda x: x, 10)
    assert best.design["x"] == pytest.approx(1, abs=1e-3)


def test_earlier_results_with_duplicates_shorten_the_initial_design():
    optimizer = Optimizer(make_study(PLANE, "f"))
    points = np.random.default_rng(0).uniform(-0.2, 1.2, (20, 2))
    for x, y in [*points, *points[:4], *(points[:4] + 1e-13)]:
        trial = Trial(optimizer.next_id, "simulator", {"x": x, "y": y})
        optimizer.restore(trial)
        optimizer.tell(trial, {"f": bowl(x, y)})
    trials = drive(optimizer, bowl, 3)
    assert all(abs(trial.inputs["x"] - 0.3) < 0.2 for trial in trials)
    assert distance(optimizer.recommend()) < 0.01


def test_earlier_results_far_outside_the_ranges_are_set_aside():
    optimizer = Optimizer(make_study(PLANE, "f"))
    for far in (40, 1e3, -1e6, 1e200, 7, 9):
        trial = Trial(optimizer.next_id, "simulator", {"x": far, "y": 0.5})
        optimizer.restore(trial)
        optimizer.tell(trial, {"f": 1.0})
    assert optimizer.recommend() is None
    drive(optimizer, bowl, 25)
    assert distance(optimizer.recommend()) < 0.01


def test_past_the_most_samples_a_surrogate_keeps_those_that_matter():
    optimizer = Optimizer(make_study(PLANE, "f"), Options(most_runs=30))
    drive(optimizer, bowl, 45)
    conclusion = optimizer.conclude()
    (model,) = conclusion.search.response.surrogates["simulator"].models
    assert len(model.rows.points) == 30
    assert distance(conclusion.recommendation) < 0.01


def test_an_objective_that_is_undefined_everywhere_gives_no_recommendation():
    assert solve(make_study({"x": [1, 2]}, "log(f)"), lambda x: -x, 6)[0] is None


@pytest.mark.parametrize(
    "objective",
    [
        {"minimize": "-f"},
        {"maximize": "10 * log10(f)"},
        {"minimize": "x + y", "constraints": ["f >= 0.9"]},
    ],
)
def test_a_plateau_on_the_good_side_is_no_penalty(objective):
    def switch(x, y):
        return 1e-4 * (1 + 0.1 * y) + 0.5 * (1 + math.tanh((x - 0.6) / 0.002))

    best, _ = solve(make_study(PLANE, objective), switch, 25)
    assert switch(best.design["x"] - 0.05, best.design["y"]) > 0.9


@pytest.mark.parametrize(("value", "left_out"), [(300.0, 1), (-300.0, 0), (-1e9, 0)])
def test_one_singular_run_is_left_out_unless_it_is_the_best(value, left_out):
    optimizer = Optimizer(make_study(PLANE, "f"))
    trial = Trial(0, "simulator", {"x": 0.7, "y": 0.3})
    optimizer.restore(trial)
    optimizer.tell(trial, {"f": value})
    drive(optimizer, bowl, 24)
    conclusion = optimizer.conclude()
    assert conclusion.search.response.surrogates["simulator"].penalised == left_out
    assert (distance(conclusion.recommendation) < 0.01) == bool(left_out)


def test_a_staircase_is_modelled_at_the_middles_of_its_steps():
    def meshed(x, y):
        return bowl(round(x / 0.02) * 0.02, round(y / 0.02) * 0.02)

    optimizer = Optimizer(make_study(PLANE, "f"))
    drive(optimizer, meshed, 70)
    conclusion = optimizer.conclude()
    assert conclusion.search.response.surrogates["simulator"].mesh == (0.02, 0.0, [0, 1])
    assert conclusion.recommendation.value == pytest.approx(bowl(0.35, 0.65), rel=0.01)


def test_a_formula_that_is_undefined_in_some_build_of_every_design_is_not_feasible():
    study = make_study({"x": [0, 1]}, "sqrt(f)", uncertain={"u": [-1, 1]})
    assert not solve(study, lambda x, u: u + 0.3 * x, 12)[0].feasible


def test_a_mean_s_error_holds_that_of_its_quadrature():
    normals = {f"u{i}": {"mean": 0, "sd": 1} for i in range(5)}
    goal = {"minimize": "f**2 + x**2", "measure": "expected"}
    best, _ = solve(
        make_study({"x": [-1, 1]}, goal, uncertain=normals), lambda x, **u: sum(u.values()), 18
    )
    assert abs(best.value - 5) <= 3 * best.error < 0.15

"""Each shape of problem reaches an optimum that is known in closed form."""

import math

import numpy as np
import pytest
from asking import make_study, solve
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import norm

from hpcrobust import InputError

WORST_CASE_METHODS = pytest.mark.parametrize("method", ["auto", "egro"])


def saddle(x, u):
    """The worst u equals x, so the worst case is cosh(x - 0.3), and least at 0.3."""
    return math.cosh(x - 0.3) - 2 * (1 - math.cos(u - x))


def saddle_study(**run):
    return make_study({"x": [-2, 2]}, "f", uncertain={"u": [-2, 2]}, run=run)


def lopsided(x):
    return math.exp(2 * x) - 2 * x


# With a tolerance of 0.5 both ends are equally bad.
LOPSIDED_BEST = brentq(lambda x: lopsided(x - 0.5) - lopsided(x + 0.5), -1, 1)


@pytest.mark.parametrize(
    ("method", "runs", "in_flight"),
    [
        ("auto", 25, 1),
        ("auto", 40, 8),
        ("egro", 28, 1),
        ("egro", 40, 4),
        ("lhs", 64, 8),
        ("mimarek1", 200, 4),
        ("mimarek2", 80, 4),
    ],
)
def test_parametric_uncertainty(method, runs, in_flight):
    best, trials = solve(saddle_study(method=method), saddle, runs, in_flight)
    assert len(trials) == runs
    assert best.design["x"] == pytest.approx(0.3, abs=0.05)
    assert best.value == pytest.approx(1, abs=2e-3)
    assert best.worst_case["u"] == pytest.approx(0.3, abs=0.06)


@pytest.mark.parametrize("method", ["mimarek1", "mimarek2"])
def test_mimarek_ends_by_itself_with_stop_within(method):
    # One seed in five stops some thresholds short, as the paper's own runs do.
    studies = (saddle_study(method=method, stop_within=1e-3, seed=seed) for seed in range(5))
    ends = [solve(study, saddle, 500) for study in studies]
    assert all(len(trials) < 500 for _, trials in ends)
    assert sorted(best.value for best, _ in ends)[2] == pytest.approx(1, abs=1.5e-3)


@WORST_CASE_METHODS
def test_a_tolerance(method):
    study = make_study({"x": {"range": [-1, 1], "tolerance": 0.5}}, "f", run={"method": method})
    best, trials = solve(study, lopsided, 14)
    assert best.design["x"] == pytest.approx(LOPSIDED_BEST, abs=1e-3)
    assert abs(best.worst_case["x"] - best.design["x"]) == pytest.approx(0.5)
    assert all(-1.5 <= trial.inputs["x"] <= 1.5 for trial in trials)


@pytest.mark.parametrize(("tolerances", "reach"), [("box", 0.7), ("ball", 0.5)])
def test_a_ball_is_milder_than_a_box(tolerances, reach):
    design = {name: {"range": [0, 1], "tolerance": 0.1} for name in "xy"}
    study = make_study(design, {"minimize": "f", "tolerances": tolerances})
    best, _ = solve(study, lambda x, y: math.exp(3 * x + 4 * y), 16)
    assert best.design == {"x": 0, "y": 0}
    assert best.value == pytest.approx(math.exp(reach), rel=1e-3)


def test_a_shared_shift_is_no_input_of_the_solver():
    uncertain = {"etch": {"range": [-0.2, 0.2], "shifts": {"w": 1, "g": -1}}, "t": [0, 1]}
    study = make_study({"w": [0, 2], "g": [0, 2]}, {"maximize": "f"}, uncertain=uncertain)
    best, _ = solve(study, lambda w, g, t: math.sin(w + g) - (w - g - 0.5) ** 2 - t, 45)
    assert best.design["w"] - best.design["g"] == pytest.approx(0.5, abs=5e-3)
    assert best.value == pytest.approx(1 - 0.4**2 - 1, abs=3e-3)
    assert best.worst_case["t"] == 1


def test_truncated_edges_keep_the_solver_inside_the_range():
    study = make_study(
        {"x": {"range": [0, 1], "tolerance": 0.2}}, {"minimize": "f", "edges": "truncate"}
    )
    best, trials = solve(study, lambda x: x * x + 0.1 * x, 10)
    assert all(0 <= trial.inputs["x"] <= 1 for trial in trials)
    assert (best.design["x"], best.value) == pytest.approx((0, 0.06), abs=1e-4)


def test_a_relative_tolerance_on_a_log_scale_in_farads():
    study = make_study({"c": {"range": [1e-12, 1e-6], "scale": "log", "tolerance": "10%"}}, "f")
    best, _ = solve(study, lambda c: math.log(c / 1e-9) ** 2, 12)
    assert best.design["c"] * 1e9 == pytest.approx(1 / math.sqrt(0.99), rel=1e-3)


def test_stepped_variables_stay_on_their_grids():
    design = {
        "n": {"range": [1, 9], "step": 1},
        "t": {"range": [0.1, 1], "step": 0.05},
        "x": [0, 9],
    }
    best, trials = solve(
        make_study(design, "f"), lambda n, t, x: (n - 4.4) ** 2 + (t - 0.34) ** 2 + (x - n) ** 2, 22
    )
    assert (best.design["n"], best.design["t"]) == (4, 0.35)
    assert best.design["x"] == pytest.approx(4, abs=0.01)
    assert all(type(trial.inputs["n"]) is int for trial in trials)
    assert all(trial.inputs["t"] == round(trial.inputs["t"] * 20) / 20 for trial in trials)


def test_a_small_grid_is_used_up_before_any_point_repeats():
    study = make_study({"n": {"range": [1, 8], "step": 1}}, "f")
    best, trials = solve(study, lambda n: math.sin(n), 10)
    assert sorted(trial.inputs["n"] for trial in trials[:8]) == list(range(1, 9))
    assert best.design == {"n": 5}


@WORST_CASE_METHODS
def test_each_constraint_holds_in_its_own_worst_case(method):
    objective = {"maximize": "x + y", "constraints": ["a <= 1", "b >= 0"]}
    study = make_study(
        {"x": [0, 2], "y": [0, 2]},
        objective,
        "ab",
        uncertain={"u": [-1, 1]},
        run={"method": method},
    )
    best, _ = solve(study, lambda x, y, u: {"a": x * math.exp(u / 2), "b": math.cos(y) + u / 2}, 40)
    assert best.feasible
    assert 0 <= math.exp(-0.5) - best.design["x"] < 0.01
    assert 0 <= math.pi / 3 - best.design["y"] < 0.01
    assert [c.worst_case["u"] for c in best.constraints] == [1, -1]


def test_with_nothing_feasible_the_least_violating_design_is_returned():
    objective = {"minimize": "x", "constraints": ["f <= 0"]}
    study = make_study({"x": [0, 1]}, objective, uncertain={"u": [0, 1]})
    best, _ = solve(study, lambda x, u: (x - 0.7) ** 2 + u, 15)
    assert not best.feasible
    assert best.design["x"] == pytest.approx(0.7, abs=0.01)
    assert best.constraints[0].margin == pytest.approx(-1, abs=1e-3)


@pytest.mark.parametrize("method", ["auto", "egro", "rkg"])
def test_the_nominal_measure_ignores_the_errors(method):
    study = make_study(
        {"x": {"range": [-1, 1], "tolerance": 0.5}},
        {"minimize": "f", "measure": "nominal"},
        uncertain={"u": [1, 3]},
        run={"method": method},
    )
    best, trials = solve(study, lambda x, u: lopsided(x) * u, 12)
    assert (best.design["x"], best.value) == pytest.approx((0, 2), abs=0.01)
    assert {trial.inputs["u"] for trial in trials} == {2}


def test_a_noisy_solver_under_the_worst_case():
    rng = np.random.default_rng(0)
    study = make_study({"x": {"range": [-1, 1], "tolerance": 0.5}}, "f", noise="fit")
    best, _ = solve(study, lambda x: lopsided(x) + rng.normal(0, 0.05), 40)
    assert best.design["x"] == pytest.approx(LOPSIDED_BEST, abs=0.03)


@pytest.mark.parametrize(
    ("run", "runs", "closeness"),
    [
        ({"method": "auto"}, 16, 0.005),
        ({"method": "rkg"}, 16, 0.005),
        ({"method": "lhs"}, 32, 0.005),
        ({"method": "dra", "replicates": 5}, 100, 0.12),
    ],
)
def test_an_expected_value(run, runs, closeness):
    design = {"x": {"range": [-1, 1], "sd": 0.3}}
    study = make_study(design, {"minimize": "f", "measure": "expected"}, run=run)
    best, _ = solve(study, lopsided, runs, in_flight=2)
    # The mean is exp(2x + 2 sd²) - 2x.
    assert best.design["x"] == pytest.approx(-0.09, abs=closeness)
    assert best.worst_case == {}


@pytest.mark.parametrize(
    ("edges", "design", "value"), [("extend", 1, 2), ("truncate", 1, 1.9), ("zero", 0.8, 1.8)]
)
def test_the_three_edges_of_an_expected_value(edges, design, value):
    objective = {"maximize": "f", "measure": "expected", "edges": edges}
    study = make_study({"x": {"range": [0, 1], "tolerance": 0.2}}, objective)
    best, _ = solve(study, lambda x: 1 + x, 8)
    assert (best.design["x"], best.value) == pytest.approx((design, value), abs=2e-3)


@pytest.mark.parametrize("method", ["auto", "rkg"])
def test_a_yield_with_a_normal_input_and_a_shift(method):
    constraint = {"require": "f <= 1", "probability": 0.95}
    study = make_study(
        {"x": [0, 2]},
        {"maximize": "x", "measure": "expected", "constraints": [constraint]},
        uncertain={"u": {"mean": 0.2, "sd": 0.04}, "drift": {"sd": 0.03, "shifts": {"x": 1}}},
        run={"method": method},
    )
    best, _ = solve(study, lambda x, u: math.exp(x + u - 1), 18)
    assert best.design["x"] == pytest.approx(0.8 - 0.05 * norm.ppf(0.95), abs=4e-3)
    assert best.constraints[0].probability == pytest.approx(0.95, abs=0.01)


@pytest.mark.parametrize("method", ["auto", "rkg"])
def test_an_expected_formula(method):
    objective = {"minimize": "(f - 2)**2", "measure": "expected"}
    study = make_study(
        {"x": {"range": [0, 2], "tolerance": 0.4}}, objective, run={"method": method}
    )
    best, _ = solve(study, lambda x: math.exp(x), 12)
    errors = np.linspace(-0.4, 0.4, 2001)
    exact = minimize_scalar(lambda x: np.mean((np.exp(x + errors) - 2) ** 2), bounds=(0, 2))
    assert best.design["x"] == pytest.approx(exact.x, abs=3e-3)


def test_thirty_variables():
    names = [f"x{i}" for i in range(30)]
    study = make_study({name: {"range": [-1, 1], "tolerance": 0.1} for name in names}, "f")
    best, _ = solve(study, lambda **x: sum((1 + i / 30) * x[n] for i, n in enumerate(names)), 46)
    assert set(best.design.values()) == {-1}
    assert best.value == pytest.approx(-0.9 * 44.5, abs=1e-3)


@pytest.mark.parametrize(("step", "limit"), [(0.1, 0.3), (0.005, 0.14)])
def test_a_grid_value_on_a_constraint_s_limit_is_feasible(step, limit):
    objective = {"maximize": "f", "constraints": [f"x <= {limit}"]}
    best, _ = solve(make_study({"x": {"range": [0, 1], "step": step}}, objective), lambda x: x, 7)
    assert (best.design["x"], best.feasible) == (limit, True)


@pytest.mark.parametrize("method", ["mimarek1", "mimarek2"])
def test_mimarek_spends_its_budget_on_a_small_grid(method):
    design = {"n": {"range": [1, 3], "step": 1}}
    study = make_study(design, "f", uncertain={"u": [0, 1]}, run={"method": method})
    best, trials = solve(study, lambda n, u: (n - 2) ** 2 + u, 32)
    assert (best.design, len(trials)) == ({"n": 2}, 32)


def test_truncation_holds_for_a_nominal_shift():
    objective = {"maximize": "f", "measure": "nominal", "edges": "truncate"}
    study = make_study(
        {"x": [0, 3]}, objective, uncertain={"e": {"range": [0, 1], "shifts": {"x": 1}}}
    )
    best, trials = solve(study, lambda x: x, 7)
    assert max(trial.inputs["x"] for trial in trials) <= 3
    assert best.value == pytest.approx(3)


def test_a_tolerance_that_reaches_zero_on_a_log_scale_is_refused():
    with pytest.raises(InputError, match=r"design\.x\.tolerance: reaches 0"):
        make_study({"x": {"range": [0.01, 100], "scale": "log", "tolerance": 0.02}}, "f")

"""Studies of arrays or of many variables, with known answers."""

import numpy as np
import pytest
from asking import drive, make_study, solve

from hpcrobust import InputError, Optimizer, Study, problems

AXIS = np.linspace(-1, 1, 41)
BOX = {"range": [-2, 2], "tolerance": 0.01}


def fit_study(objective="max(abs(miss))", **tables):
    """The line a + b w nearest to exp(w) misses it by 0.2788 at most (Chebyshev)."""
    objective = {"minimize": objective} if isinstance(objective, str) else objective
    return Study.from_dict(
        {
            "design": {"a": BOX, "b": BOX},
            "axes": {"w": {"values": AXIS.tolist()}},
            "simulator": {"outputs": {"miss": {"axis": "w"}}},
            "objective": objective,
            **tables,
        }
    )


def line(a, b, w):
    return {"miss": a + b * np.array(w) - np.exp(w)}


@pytest.mark.parametrize("in_flight", [1, 6])
def test_each_element_meets_its_own_worst_case(in_flight):
    best, _ = solve(fit_study(), line, 30, in_flight)
    truth = (np.abs(line(**best.design, w=AXIS)["miss"]) + 0.01 * (1 + np.abs(AXIS))).max()
    assert best.value == pytest.approx(truth, abs=1e-3)
    assert truth == pytest.approx(0.2788 + 0.016, abs=2e-3)


def test_the_mean_of_a_reduction_under_a_chance_constraint_on_all_elements():
    rule = {"require": "miss <= 0.1", "probability": 0.9}
    goal = {"minimize": "rms(miss)", "measure": "expected", "constraints": [rule]}
    best, _ = solve(fit_study(goal), line, 24)
    a, b = np.random.default_rng(0).uniform(-0.01, 0.01, (2, 4000, 1))
    misses = line(best.design["a"] + a, best.design["b"] + b, AXIS)["miss"]
    assert (misses <= 0.1).all(1).mean() == pytest.approx(0.9, abs=0.04)
    assert best.value == pytest.approx(np.sqrt(np.square(misses).mean(1)).mean(), abs=2e-3)


def test_two_hundred_plain_constraints():
    angles = np.linspace(0, np.pi / 2, 200)
    names = [f"g{i}" for i in range(200)]
    goal = {"maximize": "a + b", "constraints": [f"{name} <= 1" for name in names]}

    def solver(a, b):
        return dict(zip(names, a * np.cos(angles) + b * np.sin(angles), strict=True))

    best, _ = solve(make_study({"a": BOX, "b": BOX}, goal, names), solver, 20)
    assert best.feasible
    assert best.value == pytest.approx(np.sqrt(2) - 0.04, abs=2e-3)


def test_twelve_variables_with_failures_and_a_step():
    design = {f"x{i}": {"range": [0, 1], "tolerance": 0.02} for i in range(12)}
    design["x0"] = {"range": [0, 1], "step": 0.25}

    def solver(**x):
        return None if x["x1"] > 0.85 else np.cosh(np.array(list(x.values())) - 0.3).sum()

    best, trials = solve(make_study(design, "f"), solver, 90)
    assert list(best.design.values()) == pytest.approx([0.25] + [0.3] * 11, abs=0.04)
    assert {trial.inputs["x0"] for trial in trials} <= {0, 0.25, 0.5, 0.75, 1}


def test_the_deeper_well_is_found_and_stop_within_ends_the_search():
    def wells(a, b, w):
        depth = np.exp(-2 * (a * a + b * b)) + 2 * np.exp(-2 * ((a - 1.3) ** 2 + (b + 1.3) ** 2))
        return {"miss": np.array(w) / 10 - depth}

    optimizer, runs = Optimizer(fit_study("max(miss)", run={"stop_within": 0.01})), 0
    while not optimizer.converged and runs < 300:
        runs += len(drive(optimizer, wells, 1))
    assert optimizer.converged
    assert optimizer.recommend().design == pytest.approx({"a": 1.3, "b": -1.3}, abs=0.03)


def test_arrays_pass_through_a_system_s_uses_and_its_function(tmp_path):
    (tmp_path / "join.py").write_text(
        "def f(v):\n    return {'miss': v['one.y'] + v['two.y'] * v['w'] - 2.718281828 ** v['w']}"
    )
    uses = {"one": {"c": "a"}, "two": {"c": "b"}}
    tables = fit_study().to_dict()
    del tables["simulator"]
    tables["components"] = {"p": {"inputs": ["c"], "outputs": {"y": {"axis": "w"}}, "uses": uses}}
    study = Study.from_dict({**tables, "system": {"python": "join.py:f"}}, tmp_path)
    best, _ = solve(study, lambda c, w: {"y": np.full(len(w), c)}, 20)
    assert best.value == pytest.approx(0.2788 + 0.016, abs=2e-3)


@pytest.mark.parametrize("method", ["lhs", "egro", "mimarek2"])
def test_other_methods_take_arrays(method):
    best, _ = solve(fit_study(run={"method": method}), line, 12)
    truth = (np.abs(line(**best.design, w=AXIS)["miss"]) + 0.01 * (1 + np.abs(AXIS))).max()
    assert best.value == pytest.approx(truth, abs=2 * best.error + 1e-3)


@pytest.mark.parametrize("given", [[1.0] * 40, 3.0, "text", [[1.0] * 41]])
def test_an_array_of_the_wrong_shape_is_refused_and_the_trial_stays_pending(given):
    optimizer = Optimizer(fit_study())
    (trial,) = optimizer.ask()
    with pytest.raises(InputError, match="'miss' should be a list of 41 real numbers"):
        optimizer.tell(trial, {"miss": given})
    optimizer.tell(trial, {"miss": [np.nan] + [1.0] * 40})


def test_a_truss_is_sized_to_within_two_percent():
    problem = problems.get("real-ten-bar")
    optimizer = Optimizer(problem.study())
    for _ in range(120):
        (trial,) = optimizer.ask()
        optimizer.tell(trial, problem.simulate(trial))
    assert problem.regret(optimizer.recommend().design) <= problem.target


def test_a_design_clears_its_limit_in_single_runs_of_a_solver_with_jitter():
    def remeshed(a, b):
        return {"f": a + b, "stress": np.array([1 / a, 1 / b]) + 0.01 * np.sin(1e4 * (a + 3 * b))}

    size = {"range": [0.5, 2], "tolerance": 0.01}
    best, _ = solve(
        Study.from_dict(
            {
                "design": {"a": size, "b": size},
                "simulator": {"outputs": {"f": {}, "stress": {"size": 2}}},
                "objective": {"minimize": "f", "constraints": ["stress <= 1"]},
            }
        ),
        remeshed,
        40,
    )
    assert best.feasible
    assert 0.96 < 1 / (min(best.design.values()) - 0.01) < 0.99

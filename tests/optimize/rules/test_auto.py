"""Global or local: by the inputs and the runs, and never by the form of the outputs."""

import json

import numpy as np
import pytest
from asking import answer, drive, make_study, solve
from scipy.optimize import minimize

from hpcrobust import Optimizer, Study

BOX = {"range": [0, 1], "tolerance": 0.02}
FIVE = {f"x{i}": [0, 1] for i in range(5)}
FLOORS = np.array([[0.8, 0.2, 0.7, 0.3, 0.6], [0.25, 0.7, 0.3, 0.7, 0.4]])


def wells(**x):
    """The first floor is the lower."""
    return -np.exp(-3 * np.square([*x.values()] - FLOORS).sum(1)) @ [1.0, 0.8]


def study_of(outputs, cost, design=None, **simulator):
    design = design or {"x": BOX, "y": BOX}
    tables = {"design": design, "simulator": {"outputs": outputs, **simulator}}
    return Study.from_dict(tables | {"objective": {"minimize": cost}})


def inputs_of(trials):
    return np.array([[*trial.inputs.values()] for trial in trials])


@pytest.mark.parametrize("cost", ["(f)", "1 * f", "f[0]", "max(f)"])
def test_every_spelling_of_an_objective_gives_the_same_runs(cost):
    def kinked(x, y):
        return abs(np.sin(4 * x + 3 * y * y) - 0.3) + 0.3 * abs(y - 0.6)

    is_array = cost in ("f[0]", "max(f)")
    study = study_of({"f": {"size": 1} if is_array else {}}, cost)
    trials = drive(Optimizer(study), lambda x, y: [kinked(x, y)] if is_array else kinked(x, y), 10)
    plain = drive(Optimizer(study_of(["f"], "f")), kinked, 10)
    assert inputs_of(trials) == pytest.approx(inputs_of(plain), abs=1e-6)


@pytest.mark.parametrize(
    ("solver", "is_local"), [(wells, True), (lambda **x: sum(x.values()), False)]
)
def test_the_search_goes_local_only_if_the_runs_fail_to_predict_each_other(solver, is_local):
    optimizer = Optimizer(make_study(FIVE, "f"))
    drive(optimizer, solver, 15)
    assert not optimizer.state["rule"]["is_local"]
    drive(optimizer, solver, 5)
    assert optimizer.state["rule"]["is_local"] == is_local


@pytest.mark.parametrize("in_flight", [1, 12])
def test_a_restored_optimizer_proposes_the_same_runs_in_a_local_search(in_flight):
    first, second = (Optimizer(make_study(FIVE, "f")) for _ in range(2))
    trials = drive(first, wells, 72, in_flight)
    first.recommend()
    for trial in trials:
        second.restore(trial)
        second.tell(trial, answer(wells, trial))
    second.state = json.loads(json.dumps(first.state, allow_nan=False))
    assert drive(first, wells, 14, in_flight) == drive(second, wells, 14, in_flight)


@pytest.mark.full
def test_a_later_region_starts_at_the_best_of_a_sample_elsewhere_and_stop_within_ends_the_search():
    design = FIVE | {f"y{i}": [0, 1] for i in range(6)}

    def solver(**x):
        return (
            wells(**dict([*x.items()][:5])) + np.square(np.subtract([*x.values()][5:], 0.4)).sum()
        )

    optimizer, runs = Optimizer(make_study(design, "f", run={"stop_within": 0.01})), 0
    while not optimizer.converged and runs < 700:
        runs += len(drive(optimizer, solver, 1))
    state = optimizer.state["rule"]["regions"]
    assert optimizer.converged
    assert np.abs(np.subtract(state["starts"][0], state["optima"][0][1])).max() >= 0.3
    assert [*optimizer.recommend().design.values()][:5] == pytest.approx(FLOORS[0], abs=0.07)


def test_four_rounds_of_a_wide_cluster_find_the_lower_floor():
    optimizer = Optimizer(make_study(FIVE, "f"))
    for _ in range(4):
        trials = optimizer.ask(48)
        assert len(np.unique(inputs_of(trials), axis=0)) == 48
        for trial in trials:
            optimizer.tell(trial, answer(wells, trial))
    least = minimize(lambda x: wells(**dict(zip(FIVE, x, strict=True))), FLOORS[0])
    assert [*optimizer.recommend().design.values()] == pytest.approx(least.x, abs=0.01)


def test_a_small_catalogue_is_run_once_and_then_the_search_has_converged():
    design = {"ribs": {"range": [2, 4], "step": 1}, "metal": {"choices": ["steel", "copper"]}}
    optimizer = Optimizer(make_study(design, "f"))
    trials = drive(optimizer, lambda ribs, metal: (ribs - 3) ** 2 + (metal == "steel"), 10)
    assert len(trials) == len({tuple(trial.inputs.values()) for trial in trials}) == 6
    assert optimizer.converged
    assert optimizer.recommend().design == {"ribs": 3, "metal": "copper"}


def test_an_array_study_keeps_out_of_a_failing_region():
    def bracket(w, h):
        stress = np.array([1, 0.9, 0.8]) / (w * h * h)
        return None if h - w > 0.15 else {"mass": w * h, "stress": stress}

    size = {"range": [1, 2], "tolerance": 0.05}
    study = study_of({"mass": {}, "stress": {"size": 3}}, "mass", {"w": size, "h": size})
    best, trials = solve(study.updated("objective", constraints=["stress <= 0.5"]), bracket, 30)
    assert best.design["h"] - best.design["w"] <= 0.15
    assert sum(bracket(**trial.inputs) is None for trial in trials) <= 12


@pytest.mark.parametrize("factor", [1, 0.25, -1])
def test_an_adjoint_that_has_lost_a_factor_is_found_out(factor):
    def solver(x, y):
        wave = 0.3 * np.cos(3 * x + 2 * y)
        slopes = {"x": 2 * (x - 0.3) + 3 * wave, "y": 4 * (y - 0.6) + 2 * wave}
        value = (x - 0.3) ** 2 + 2 * (y - 0.6) ** 2 + 0.3 * np.sin(3 * x + 2 * y)
        return {"f": value, "gradients": {"f": {k: factor * v for k, v in slopes.items()}}}

    best, _ = solve(study_of(["f"], "f", {"x": [0, 1], "y": [0, 1]}, gradients=True), solver, 16)
    least = solver(*np.meshgrid(*[np.linspace(0, 1, 300)] * 2))["f"].min()
    assert solver(**best.design)["f"] == pytest.approx(least, abs=1e-3)
    assert any("gradients of f" in warning for warning in best.warnings) == (factor != 1)

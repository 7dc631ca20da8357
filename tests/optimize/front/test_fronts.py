"""Fronts against exact ones."""

import numpy as np
import pytest
from asking import answer, drive, make_study, solve

from hpcrobust import InputError, Optimizer, Study
from hpcrobust.optimize.front.pareto import knee, non_dominated, well_spread

BOTH = {"minimize": "a", "maximize": "b"}
DESIGN = {"x": [0, 1], "y": [0, 1]}
U = {"u": [-1, 1]}


def concave(x, y, u):
    """The front is at y = 0.3, and no weighted sum reaches its inside. u helps b as it harms a."""
    return {"a": x + (y - 0.3) ** 2 + 0.1 * u, "b": x * x - (y - 0.3) ** 2 + 0.1 * u}


def table(best, key):
    return np.array([[*getattr(each, key).values()] for each in best.front]).T


def test_dominance_the_knee_and_the_spread():
    costs = np.array([[0, 4], [1, 1], [4, 0], [2, 2], [1, 1], [-1e-9, 9], [0.5, 2]])
    assert non_dominated(costs, np.ones(2)).tolist() == [0, 1, 2, 6]
    front = costs[[0, 1, 2, 6]]
    assert knee(front) == 1 and well_spread(front, 9) == [1, 0, 2, 3]


@pytest.mark.parametrize(
    ("measure", "loss"),
    [
        ({}, 0.1),
        ({"measure": "nominal"}, 0),
        ({"measure": "expected", "sigmas": 1}, 0.1 / np.sqrt(3)),
        ({"measure": "cvar", "probability": 0.7}, 0.07),
    ],
)
def test_each_objective_has_its_own_measure_along_a_concave_front(measure, loss):
    best, _ = solve(make_study(DESIGN, BOTH | measure, "ab", uncertain=U), concave, 16)
    (x, y), (a, b) = table(best, "design"), table(best, "values")
    assert y == pytest.approx(0.3, abs=0.02)
    assert (a, b) == (pytest.approx(x + loss, abs=2e-3), pytest.approx(x * x - loss, abs=2e-3))
    assert x[0] < 0.02 and x[-1] > 0.98 and 0 < np.diff(x).min() < np.diff(x).max() < 0.2
    assert best.design in [each.design for each in best.front] and best.value == best.values["a"]


def test_a_quantile_is_of_meeting_all_the_values_at_once():
    objective = BOTH | {"measure": "quantile", "probability": 0.8}
    best, _ = solve(make_study(DESIGN, objective, "ab", uncertain=U), concave, 14)
    for each in best.front:
        parts = concave(**each.design, u=np.linspace(-1, 1, 2001))
        meets = (parts["a"] <= each.values["a"]) & (parts["b"] >= each.values["b"])
        assert meets.mean() == pytest.approx(0.8, abs=0.02)


def test_three_objectives_keep_a_constraint_a_rule_and_their_choices():
    tables = {
        "design": {"x": {"range": [0, 1], "tolerance": 0.05}, "y": {"choices": [0, 0.5, 1]}},
        "simulator": {"outputs": ["f"], "requires": ["x + y <= 1.5"]},
        "objective": {"minimize": ["f", "-x", "-y"], "constraints": ["f >= 0.2"]},
    }
    best, _ = solve(Study.from_dict(tables), lambda x, y: x + y, 14)
    x, y = table(best, "design")
    assert set(y) == {0, 0.5, 1} and all(each.feasible for each in best.front)
    assert (x + y).min() == pytest.approx(0.25, abs=0.01) and (x + y).min() >= 0.25 - 1e-6
    assert (x + y).max() <= 1.45 + 1e-9


def test_with_no_feasible_design_the_front_is_the_closest_one():
    study = make_study({"x": [0, 1]}, {"minimize": ["f", "-x"], "constraints": ["f >= 2"]})
    best, _ = solve(study, lambda x: x * x, 8)
    assert [(each.design["x"], each.feasible) for each in best.front] == [(pytest.approx(1), False)]


def spectrum(x, y):
    return {"r": [x * x + (y - 0.3) ** 2, 0.5 * x * x, (1 - x) ** 2 + (y - 0.3) ** 2]}


def large_study():
    design = {"x": {"range": [0, 1], "tolerance": 0.02}, "y": [0, 1]}
    objective = {"minimize": ["max(r[:2])", "r[2]"]}
    simulator = {"outputs": {"r": {"size": 3}}}
    return Study.from_dict({"design": design, "simulator": simulator, "objective": objective})


def test_a_large_study_finds_its_front_region_by_region():
    best, _ = solve(large_study(), spectrum, 40)
    (x, y), (first, second) = table(best, "design"), table(best, "values")
    assert y == pytest.approx(0.3, abs=0.05) and np.ptp(x) > 0.6
    assert first == pytest.approx((x + 0.02) ** 2, abs=5e-3)
    assert second == pytest.approx((1.02 - x) ** 2, abs=5e-3)


@pytest.mark.parametrize("is_large", [False, True])
def test_it_resumes_exactly(is_large):
    study = large_study() if is_large else make_study(DESIGN, BOTH, "ab", uncertain=U)
    solver, first, second = spectrum if is_large else concave, Optimizer(study), Optimizer(study)
    for trial in drive(first, solver, 14, in_flight=2):
        second.restore(trial)
        second.tell(trial, answer(solver, trial))
    second.state = first.state
    assert drive(first, solver, 3) == drive(second, solver, 3)


def test_a_method_for_one_objective_says_so():
    with pytest.raises(InputError, match="'egro' needs one objective"):
        Optimizer(make_study(DESIGN, BOTH, "ab", run={"method": "egro"}))

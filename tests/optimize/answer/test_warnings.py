import numpy as np
import pytest
from asking import make_study, solve
from known_answers import LAYERS, coating, findings_of, told
from scipy.special import ndtr

UNIT = {"x": [0, 1]}


def said(optimizer):
    return " ".join(optimizer.recommend().warnings)


@pytest.mark.parametrize(
    "kind", ["worst case", "constrained", "nominal", "chance", "ball", "system", "constant"]
)
def test_an_exact_surrogate_has_no_warning(kind):
    assert findings_of(kind, runs=32).recommendation.warnings == []


def test_an_easy_problem_that_is_no_polynomial_has_no_warning():
    design = {name: {"range": [0.5, 3], "tolerance": 0.05} for name in "bh"}
    best, _ = solve(
        make_study(design, "f"), lambda b, h: 8 / (b * h**2) + b * h + h * h + b * b, 36
    )
    assert best.warnings == []


def test_too_few_runs():
    assert "3 results are too few to trust" in findings_of("ball", 3).recommendation.warnings[0]


def test_a_surrogate_that_cannot_predict_its_own_runs():
    points = np.random.default_rng(1).uniform(8, 140, (40, 6))
    optimizer = told(make_study(LAYERS, "f"), coating, points)
    assert "predict f poorly" in said(optimizer) and "known only roughly" in said(optimizer)
    assert all("budget" in w or "erify" in w for w in optimizer.recommend().warnings)


def test_a_negative_reflectance_is_not_stated_without_a_warning():
    points = np.random.default_rng(1).uniform(8, 140, (100, 6))
    best = told(make_study(LAYERS, "f"), coating, points).recommend()
    assert best.warnings and (best.value >= 0 or "but every run gave" in " ".join(best.warnings))


def test_a_design_far_from_every_run_with_a_value_that_none_gave():
    points = np.linspace(0.6, 1, 5)[:, None]
    words = said(told(make_study(UNIT, "f"), lambda v: {"f": np.tanh(3 * v["x"] - 1.6)}, points))
    assert "No run lies near this design" in words and "but every run gave 0.197 to 0.885" in words


def test_a_formula_that_is_undefined_in_some_builds():
    study = make_study(UNIT, {"maximize": "sqrt(f)"}, uncertain={"u": [-1, 1]})
    points = np.random.default_rng(0).uniform([0, -1], 1, (12, 2))
    best = told(study, lambda v: {"f": v["u"] + 0.3 * v["x"]}, points).recommend()
    assert best is None or "leave sqrt(f) undefined" in best.warnings[0]
    goal = {"minimize": "x", "constraints": ["log(f) <= 9"]}
    study = make_study(UNIT, goal, uncertain={"u": [-1, 1]})
    words = said(told(study, lambda v: {"f": v["u"] + 0.3 * v["x"]}, points))
    assert "leave log(f) <= 9 undefined" in words


def test_runs_outside_the_declared_bounds():
    study = make_study(UNIT, "f").updated("simulator", outputs={"f": {"bounds": [0, 1]}})
    points = np.linspace(0, 1, 9)[:, None]
    assert "f outside the declared bounds" in said(told(study, lambda v: {"f": 3 * v["x"]}, points))
    assert "bounds" not in said(told(study, lambda v: {"f": v["x"]}, points))


def test_runs_that_are_set_aside_are_counted():
    points = np.append(np.linspace(0, 1, 9), [500, 900])[:, None]
    words = said(told(make_study(UNIT, "f"), lambda v: {"f": (v["x"] - 0.5) ** 2}, points))
    assert words.startswith("The surrogates leave out 2 runs far outside")


def test_a_probability_has_a_range_that_holds_the_truth():
    best = findings_of("chance").recommendation
    (outcome,), truth = best.constraints, ndtr((0.4 - best.design["x"]) / 0.1)
    low, high = outcome.probability_range
    assert 0.89 < low < truth < high < 0.91 and low < outcome.probability < high

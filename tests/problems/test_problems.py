import math
from collections import Counter

import numpy as np
import pytest
from scipy.special import erf

from hpcrobust import InputError, Study, Trial, problems
from hpcrobust.problems import engineering
from hpcrobust.problems.exact import Exact
from hpcrobust.problems.gravity import gravity_assist

every_problem = pytest.mark.parametrize("problem", problems.select(), ids=lambda p: p.name)


def test_the_catalogue_is_whole():
    families = Counter(problem.name.split("-")[0] for problem in problems.select())
    published = {
        "minimax": 13,
        "ie": 4,
        "combined": 3,
        "constrained": 5,
        "system": 6,
        "expected": 8,
    }
    assert families == {**published, "gravity": 1, "engineering": 6, "real": 10}


@every_problem
def test_the_best_design_has_the_optimum_and_no_neighbour_beats_it(problem):
    tolerance = 1e-8 * max(1, abs(problem.optimum))
    assert problem.regret(problem.best_design) == pytest.approx(0, abs=tolerance)
    rng, variables = np.random.default_rng(0), problem.study().design
    step = {name: 1e-3 * np.ptp(v.range) * rng.normal() for name, v in variables.items()}
    for sign in (-1, 1):
        neighbour = {name: problem.best_design[name] + sign * step[name] for name in variables}
        assert problem.regret(neighbour) > -tolerance


@every_problem
def test_each_component_gives_its_outputs_from_its_own_inputs(problem):
    study = problem.study()
    values = {**problem.best_design, **{k: v.nominal for k, v in study.uncertain.items()}}
    for name, component in study.components.items():
        outputs = problem.simulate(Trial(0, name, {key: values[key] for key in component.inputs}))
        assert tuple(outputs) == component.outputs
        assert np.isfinite(np.hstack(list(outputs.values()))).all()


def test_noise_has_its_stated_size_and_follows_the_generator():
    problem, trial = problems.get("expected-f1"), Trial(0, "simulator", {"x1": 1.0})
    rng = np.random.default_rng(0)
    draws = [problem.simulate(trial, rng)["f"] for _ in range(1000)]
    assert (np.mean(draws), np.std(draws)) == pytest.approx((0, 0.1), abs=0.01)
    assert problem.simulate(trial, np.random.default_rng(0))["f"] == draws[0]


def test_regret_is_infinite_out_of_range_or_if_a_worst_case_breaks_a_constraint():
    assert problems.get("minimax-f8").regret({"x1": 4}) == pytest.approx(1)
    assert problems.get("minimax-f8").regret({"x1": 10.1}) == math.inf
    # -x1² + 5 x2 - e1 + e2² - 1 is -1 at the centre, and 29 at e1 = -5, e2 = ±5.
    assert problems.get("constrained-p1").violations({"x1": 0, "x2": 0}) == pytest.approx([29])
    assert problems.get("constrained-p1").regret({"x1": 0, "x2": 0}) == math.inf


def exact_value(formula, at=1.0, error=None, uncertain=None, **objective):
    design = {name: {"range": [0, 2], **(error or {})} for name in "xy"}
    tables = {"design": design, "uncertain": uncertain or {}, "simulator": {"outputs": ["f"]}}
    study = Study.from_dict({**tables, "objective": {"minimize": formula, **objective}})
    return Exact(study, lambda _: {}).value({"x": at, "y": at})


def test_each_shape_of_error_has_its_closed_form():
    box, drift = {"tolerance": 0.1}, {"d": {"range": [-1, 1], "shifts": {"x": 0.1, "y": 0.1}}}
    assert exact_value("3*x - 4*y", error=box) == pytest.approx(-1 + 0.7)
    assert exact_value("3*x - 4*y", error=box, tolerances="ball") == pytest.approx(-1 + 0.5)
    assert exact_value("3*x - 4*y", uncertain=drift) == pytest.approx(-1 + 0.1)
    assert exact_value("3*x - 4*y", error=box, measure="nominal") == pytest.approx(-1)
    assert exact_value("x", at=2, error={"tolerance": "10%"}) == pytest.approx(2.2)
    assert exact_value("-(u - 0.3)**2", uncertain={"u": [0, 1]}) == pytest.approx(0, abs=1e-15)


def test_each_distribution_has_its_closed_form():
    mean = {"measure": "expected"}
    assert exact_value("x**2 * y", error={"sd": 0.5}, **mean) == pytest.approx(1.25)
    assert exact_value("x + y", 0, {"tolerance": 0.5}, edges="truncate", **mean) == pytest.approx(
        0.5
    )
    bell = exact_value("exp(-x**2) + 0*y", 0, {"tolerance": 1}, **mean)
    assert bell == pytest.approx(erf(1) * math.sqrt(math.pi) / 2)


def test_the_gravity_assist_has_the_values_of_an_adaptive_integrator():
    scores = gravity_assist({"speed": 4.5, "angle": np.array([0, 20])})["score"]
    assert scores == pytest.approx([-0.95575, -1.13226], abs=2e-5)


def test_the_engineering_models_have_their_textbook_limits():
    bare = engineering.coating({"alumina": 0, "zirconia": 0, "fluoride": 0, "wavelength": 550})
    assert bare["reflectance"] == pytest.approx(100 * (0.52 / 2.52) ** 2)
    still = engineering.absorber({"frequency": 0.9, "tuning": 0.9, "damping": 1e-9})
    assert still["amplitude"] == pytest.approx(0, abs=1e-6)
    omega = 2 * np.pi * 1e6
    butterworth = {"c1": 1 / (50 * omega), "coil": 100 / omega, "c2": 1 / (50 * omega), "load": 50}
    assert engineering.low_pass(butterworth)["stop"] == pytest.approx(10 * np.log10(1 + 3**6), 0.01)
    solid = engineering.beam({"width": 10, "height": 20, "wall": 5, "load": 100, "angle": 0})
    assert solid["stress"] == pytest.approx(6 * 100 * 1500 / (10 * 20**2))


def test_unknown_names_get_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'minimax-f1'"):
        problems.get("minmax-f1")
    with pytest.raises(InputError, match=r"Did you mean 'system-\*'"):
        problems.select("minimax-*", "sytem-*")
    with pytest.raises(InputError, match="has x1"):
        problems.get("minimax-f8").regret({"x": 1})

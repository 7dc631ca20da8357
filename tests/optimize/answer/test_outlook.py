import numpy as np
import pytest
from asking import make_study
from known_answers import KINDS, findings_of, told

from hpcrobust import Study
from hpcrobust.analysis.findings import Findings
from hpcrobust.optimize.answer.outlook import credible_gain


def outlook_of(optimizer):
    return Findings(optimizer.conclude()).outlook


def test_more_budget_helps_only_while_something_is_unknown():
    assert findings_of("worst case", runs=3).outlook[:2] == (True, None)
    assert findings_of("infeasible").outlook[:2] == (True, None)
    findings = findings_of("worst case")
    assert findings.outlook.helps is False and findings.outlook.left_to_gain < findings.threshold


def test_a_narrow_valley_that_few_runs_have_missed_is_not_ruled_out():
    def stub(v):
        load, line = 0.25 + 0.1j, 1j * np.tan(2 * np.pi * v["line"])
        y = (load + line) / (1 + load * line) + 1j * np.tan(2 * np.pi * v["stub"])
        return {"f": 100 * abs((1 - y) / (1 + y)) ** 2}

    design = {name: {"range": [0, 0.5], "tolerance": 0.002} for name in ("line", "stub")}
    lines = [0.257, 0.132, 0.374, 0.465, 0.03, 0.286, 0.231, 0.226, 0.286, 0.168, 0.269]
    stubs = [0.457, 0.044, 0.163, 0.364, 0.23, 0.002, 0.064, 0.498, 0.498, 0.002, 0.011]
    study = make_study(design, "f", run={"stop_within": 1.0})
    findings = Findings(told(study, stub, np.transpose([lines, stubs])).conclude())
    assert findings.outlook.helps is not False and credible_gain(findings.search()) > 1


@pytest.mark.parametrize(("runs", "helps"), [(9, None), (14, False)])
def test_even_an_exact_surrogate_must_have_been_tested(runs, helps):
    data, solve = KINDS["worst case"]
    study = Study.from_dict(data | {"run": {"stop_within": 0.1}})
    points = np.random.default_rng(0).uniform([0, -1], 1, (runs, 2))
    findings = Findings(told(study, solve, points).conclude())
    assert findings.outlook.helps is helps
    assert (credible_gain(findings.search()) <= 0.1) == (helps is False)


def test_runs_at_the_best_design_do_not_test_the_surrogate_elsewhere():
    data, solve = KINDS["worst case"]
    study = Study.from_dict(data | {"run": {"stop_within": 0.1}})
    scattered = np.random.default_rng(0).uniform([0, -1], 1, (6, 2))
    at_the_best = np.transpose([np.full(14, 0.3), np.linspace(-1, 1, 14)])
    helps, _, reason = outlook_of(told(study, solve, np.concatenate([scattered, at_the_best])))
    assert helps is None and "elsewhere" in reason


def test_no_more_is_left_to_gain_than_there_is():
    def misfit(v):
        x, y = v["x"], v["y"]
        return {"f": sum((c - x + x * y**k) ** 2 for k, c in enumerate([1.5, 2.25, 2.625], 1))}

    design = {name: {"range": [-4.5, 4.5], "tolerance": 0.02} for name in "xy"}
    points = np.random.default_rng(0).uniform(-4.5, 4.5, (25, 2))
    for formula in ("abs(f)", "f", "abs(f - 3)"):
        optimizer = told(make_study(design, formula), misfit, points)
        helps, gain, _ = outlook_of(optimizer)
        assert helps is not False and (gain is None or gain <= optimizer.recommend().value)


def test_an_amount_is_given_where_it_is_plausible():
    study = make_study({"x": [0, 1]}, "f")
    points = np.array([[0], [0.2], [0.45], [0.8], [1]])
    outlook = outlook_of(told(study, lambda v: {"f": np.sin(9 * v["x"])}, points))
    assert outlook.helps and 0.01 < outlook.left_to_gain < 2

import math
from collections import Counter

import numpy as np
import pytest
from asking import drive, make_study, solve

from hpcrobust import InputError, Optimizer, Study

PAIR = {
    "easy": {"inputs": ["x"], "outputs": ["a"]},
    "hard": {"inputs": ["y", "u"], "outputs": ["b"]},
}
SOLVERS = {
    "easy": lambda x: {"a": 3 * x},
    "hard": lambda y, u: {"b": math.cosh(2 * y - 1) + math.sin(3 * u + y) / 5},
}


def pair_study(method="auto"):
    return make_study(
        {"x": [0, 1], "y": [0, 1], "gain": [1, 2]},
        {"minimize": "gain * (cos(a + 1) + 1) + b", "constraints": ["a * gain >= 2.5"]},
        uncertain={"u": [0, 1]},
        components=PAIR,
        run={"method": method},
    )


@pytest.mark.parametrize(("method", "runs"), [("auto", 40), ("egro", 60)])
def test_a_constrained_system_with_a_variable_of_its_own(method, runs):
    best, _ = solve(pair_study(method), SOLVERS, runs)
    assert best.feasible
    assert best.value == pytest.approx(1.2, abs=2e-3)
    assert best.design["x"] == pytest.approx((math.pi - 1) / 3, abs=0.02)


def test_runs_go_to_the_component_whose_error_matters():
    counts = Counter(trial.component for trial in solve(pair_study(), SOLVERS, 28)[1])
    assert counts["hard"] > 2 * counts["easy"]


@pytest.mark.parametrize("told", [0, 14])
def test_seats_cap_each_component(told):
    optimizer = Optimizer(pair_study())
    drive(optimizer, SOLVERS, told)
    assert Counter(t.component for t in optimizer.ask(6, {"hard": 1}))["easy"] >= 5
    assert len(optimizer.ask(6, {"hard": 1, "easy": 2})) == 3


def used_twice(folder, body):
    (folder / "system.py").write_text(f"import numpy as np\n\ndef f(v):\n    return {body}\n")
    uses = {"outer": {"gap": "g1"}, "inner": {"gap": "g2"}}
    tables = {
        "design": {"g1": {"range": [0, 1], "tolerance": 0.05}, "g2": [0.5, 2]},
        "constants": {"goal": 0.5},
        "components": {"coupler": {"inputs": ["gap"], "outputs": ["k"], "uses": uses}},
        "system": {"python": "system.py:f"},
        "objective": {"minimize": "miss"},
    }
    return Study.from_dict(tables, folder)


def test_two_uses_share_one_surrogate(tmp_path):
    study = used_twice(
        tmp_path, "{'miss': (v['outer.k'] - v['goal'])**2 + (v['inner.k'] - 0.2)**2}"
    )
    best, trials = solve(study, lambda gap, goal: {"k": math.exp(-gap)}, 10)
    assert best.design["g1"] == pytest.approx(math.log(2 * math.cosh(0.05)), abs=1e-3)
    assert best.design["g2"] == pytest.approx(math.log(5), abs=5e-3)
    assert all(-0.05 <= trial.inputs["gap"] <= 2 for trial in trials)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("{'miss': v['outer.kk']}", "system.python.*KeyError.*Did you mean 'outer.k'"),
        ("{'miss': 1 / 0}", "raised ZeroDivisionError"),
        ("{'miss': float(v['g1'])}", "one dict of arrays"),
        ("{'miss': np.sum(v['g1'])}", r"'miss' with shape \(\)"),
        ("{'miss': v['g1'] * 1j}", "is complex, where a real number is needed"),
        ("v['g1']", "not a dict"),
        ("{'mis': v['g1']}", "objective.minimize: 'miss' is unknown. Did you mean 'mis'"),
        ("{'miss': v['g1'], 'g2': v['g1']}", "returns 'g2'"),
    ],
)
def test_a_bad_system_function_is_reported_before_any_run(tmp_path, body, message):
    with pytest.raises(InputError, match=message):
        Optimizer(used_twice(tmp_path, body))


def test_budget_waits_for_the_component_that_needs_it():
    optimizer = Optimizer(pair_study())
    drive(optimizer, SOLVERS, 14)
    counts = Counter(trial.component for trial in optimizer.ask(6, {"hard": 1}, may_wait=True))
    assert counts["hard"] == 1
    assert counts["easy"] <= 1  # of the five runs that it would get without waiting


def test_a_complex_number_is_not_cut_to_its_real_part():
    tables = {"design": {"w": [0, 1]}, "simulator": {"outputs": ["s"]}}
    optimizer = Optimizer(Study.from_dict(tables | {"objective": {"maximize": "s"}}))
    with pytest.raises(InputError, match="'s' is complex"):
        optimizer.tell(optimizer.ask()[0], {"s": np.exp(2.5j)})

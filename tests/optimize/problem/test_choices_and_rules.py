"""No proposal leaves its choices or breaks a rule, and the answers on such variables are right."""

import itertools

import numpy as np
import pytest
from asking import drive, make_study, solve

from hpcrobust import InputError, Optimizer, Study
from hpcrobust.study.variables.choices import series_values

E6 = [1.0, 1.5, 2.2, 3.3, 4.7, 6.8]
TEXTS = ["=1+1", "two words", "0402"]
# Each kind of variable with the values that it lists, if any, and the size of its error.
KINDS = [
    ({"range": [1, 7]}, None, 0),
    ({"range": [1, 7], "tolerance": 0.2}, None, 0.2),
    ({"range": [1, 7], "step": 2}, [1, 3, 5, 7], 0),
    ({"range": [1, 7], "series": "E6"}, E6, 0),
    ({"range": [1, 7], "series": "E6", "tolerance": 0.05}, E6, 0.05),
    ({"choices": [6, 1, 2.5]}, [1, 2.5, 6], 0),
    ({"choices": [1, 4, 7], "tolerance": 0.1}, [1, 4, 7], 0.1),
    ({"value": 2.5, "tolerance": 0.1}, [2.5], 0.1),
]
RULES = {
    "a + 1 <= b": lambda a, b: a + 1 <= b,
    "a * b < 9": lambda a, b: a * b < 9,
    "abs(a - b) >= 1.2": lambda a, b: abs(a - b) >= 1.2,
    "hypot(a - 3, b - 3) <= 2.5": lambda a, b: np.hypot(a - 3, b - 3) <= 2.5,
}
MEASURES = [{}, {"measure": "expected"}, {"measure": "cvar", "probability": 0.8}]


@pytest.mark.parametrize("seed", range(8))
def test_no_run_and_no_answer_leaves_its_choices_or_breaks_a_rule(seed):
    rng = np.random.default_rng(seed)
    kinds = {"a": KINDS[seed % len(KINDS)], "b": KINDS[rng.integers(len(KINDS) - 1)]}
    rule, holds = list(RULES.items())[rng.integers(len(RULES))]
    is_large, measure = seed % 4 == 3, MEASURES[seed % 3]
    tables = {
        "design": {name: kind[0] for name, kind in kinds.items()} | {"kind": {"choices": TEXTS}},
        "uncertain": {"corner": {"choices": [["ss", "ff"], [0.5, 2]][seed % 2]}},
        "simulator": {"outputs": {"f": {"size": 2} if is_large else {}}, "requires": [rule]},
        "objective": {"minimize": "max(f)" if is_large else "f", **measure},
        "run": {"seed": seed, "method": {0: "egro", 5: "lhs"}.get(seed, "auto")},
    }

    def solver(a, b, kind, corner):
        # Its optimum breaks every rule, which draws the search to them.
        f = (a - 6) ** 2 + (b - 5.5) ** 2 + TEXTS.index(kind) + (corner in ("ff", 2)) * np.sin(a)
        return {"f": [f, f / 2] if is_large else f}

    best, trials = solve(Study.from_dict(tables), solver, 12, in_flight=1 + seed % 3)
    assert len(trials) == 12
    for run in (trial.inputs for trial in trials):
        assert holds(run["a"], run["b"])
        assert run["kind"] in TEXTS and run["corner"] in tables["uncertain"]["corner"]["choices"]
        for name, (_, listed, error) in kinds.items():
            assert not listed or min(abs(run[name] - x) for x in listed) <= error * (1 + 1e-9)
    assert all(best.design[name] in listed for name, (_, listed, _) in kinds.items() if listed)
    builds = (best.design[name] + kind[2] * np.linspace(-1, 1, 5) for name, kind in kinds.items())
    assert all(itertools.starmap(holds, itertools.product(*builds)))


def test_every_run_keeps_an_equality():
    tables = {
        "design": {name: [0, 1] for name in "abc"},
        "simulator": {"outputs": ["f"], "requires": ["a + b + c == 1"]},
        "objective": {"minimize": "f"},
    }
    best, trials = solve(Study.from_dict(tables), lambda a, b, c: a * a + 2 * b * b + 2 * c * c, 14)
    assert [sum(trial.inputs.values()) for trial in trials] == pytest.approx([1] * 14, abs=1e-9)
    assert list(best.design.values()) == pytest.approx([0.5, 0.25, 0.25], abs=0.01)


def test_rules_that_leave_no_room_are_named():
    tables = {
        "design": {name: {"range": [0, 1], "tolerance": 0.1} for name in "ab"},
        "simulator": {"outputs": ["f"], "requires": ["b <= 2", "a + 0.9 <= b"]},
        "objective": {"minimize": "f"},
    }
    with pytest.raises(InputError, match=r"a \+ 0\.9 <= b") as error:
        Optimizer(Study.from_dict(tables))
    assert "b <= 2" not in str(error.value)


def test_the_series_are_the_published_ones():
    assert series_values("E6", 1, 9) == tuple(E6)
    assert series_values("E24", 2.5e-9, 4.5e-9) == (2.7e-9, 3e-9, 3.3e-9, 3.6e-9, 3.9e-9, 4.3e-9)
    assert series_values("E96", 1000, 1100) == (1000, 1020, 1050, 1070, 1100)
    assert series_values("E192", 900, 935) == (909, 920, 931)


def test_the_best_pair_of_parts_is_not_the_rounded_optimum():
    design = {name: {"range": [1, 7], "series": "E6"} for name in "ab"}
    # The continuous optimum, 2.65 for both, rounds to a product of 4.84.
    study = make_study(design, "abs(f - 7) + 0.01 * abs(a - b)")
    best, _ = solve(study, lambda a, b: a * b, 12)
    assert sorted(best.design.values()) == [1.5, 4.7]


def test_the_design_in_hand_is_run_first():
    design = {"x": {"range": [0, 1], "tolerance": 0.1, "start": 0.3}}
    design["kind"] = {"choices": TEXTS, "start": "0402"}
    assert Optimizer(make_study(design, "f")).ask()[0].inputs == {"x": 0.3, "kind": "0402"}


def test_the_design_in_hand_is_shifted_by_the_formula_at_its_own_size():
    design = {"gap": {"range": [1, 3], "start": 2}}
    etch = {"etch": {"range": [0, 0.2], "shifts": {"gap": "-1 - 1 / gap"}}}
    (trial,) = Optimizer(make_study(design, "f", uncertain=etch)).ask()
    assert trial.inputs["gap"] == pytest.approx(2 - 1.5 * 0.1)


def test_only_a_bound_that_holds_the_objective_back_is_named():
    optimizer = Optimizer(make_study({"x": [0, 1], "y": [0, 1]}, "f"))
    # y ends on a bound too, but its optimum lies just there.
    drive(optimizer, lambda x, y: (x - 2) ** 2 + y * y, 14)
    (warning,) = optimizer.recommend().warnings
    assert "held back by x at its upper bound of 1." in warning
    assert optimizer.assess({"x": 0.5}).value == pytest.approx(2.25, abs=1e-3)


@pytest.mark.parametrize("unit", [1, 1e-15])
@pytest.mark.parametrize(("rule", "most"), [("a + b <= {}", 3), ("a + b < {}", 2)])
def test_a_rule_is_met_exactly_on_a_decimal_grid(rule, most, unit):
    low, limit, high = (float(f"{0.1 * unit * count:.1e}") for count in (1, 3, 4))
    tables = {
        "design": {name: {"range": [low, high], "step": low} for name in "ab"},
        "simulator": {"outputs": ["y"], "requires": [rule.format(limit)]},
        "objective": {"maximize": "y"},
    }
    trials = Optimizer(Study.from_dict(tables)).ask(3)
    assert max(round(sum(trial.inputs.values()) / low) for trial in trials) == most

import math
import re

import numpy as np
import pytest

from hpcrobust import InputError, Optimizer, Study
from hpcrobust.study.element_limits import element_limits
from hpcrobust.study.formula import Scope, parse_formula

RUN = {
    "x": 1.5,
    "mass": 2.0,
    "r": [1.0, 2.0, 4.0, 8.0, 16.0],
    "gain": [0.0, -20.0, -60.0],
    "depth": [5.0, 6.0, 8.0],
    "stress": [-3.0, 4.0, 0.0],
    "one": [7.0],
}
INF = math.inf


def study_of(minimize="mass", *constraints, **tables):
    outputs = {
        "mass": {},
        "r": {"axis": "w"},
        "gain": {"axis": "f"},
        "depth": {"axis": "height"},
        "stress": {"size": 3},
        "one": {"size": 1},
    }
    axes = {
        "w": {"range": [1.53, 1.57], "count": 5},
        "f": {"range": [10, 1000], "count": 3, "scale": "log"},
        "height": {"values": [3, 2, 0]},
    }
    return Study.from_dict(
        {
            "design": {"x": [1, 2]},
            "constants": {"edge": 1.55, "last": 2, "target": [1, 2, 3], "words": ["a"]},
            "axes": axes,
            "simulator": {"outputs": outputs},
            "objective": {"minimize": minimize, "constraints": list(constraints)},
        }
        | tables
    )


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("max(r) + min(r) + sum(r) + mean(r)", 16 + 1 + 31 + 6.2),
        ("rms(stress)", math.sqrt(25 / 3)),
        ("sum(max(stress, 0, x))", 7),
        ("stress[0] + 10 * stress[-1] + stress[last - 1] ** 2", 13),
        ("-stress[1] ** 2", -16),
        ("sum(r[1:3]) + sum(r[:1]) + sum(r[4:]) + sum(r[::2])", 6 + 1 + 16 + 21),
        ("max(r[1:] - r[:-1])", 8),
        ("sum(r[w <= edge])", 7),
        ("sum(r[w < edge])", 3),
        ("sum(r[1.54 <= w <= 1.56])", 14),
        ("sum(r[abs(w - edge) <= 0.01])", 14),
        ("sum(r[abs(w - edge) < 0.01])", 4),
        ("sum(r[(w > 1.53) & (w != 1.56)])", 22),
        ("sum(r[w < 1.54 or w > 1.54 and w < 1.56])", 5),
        ("sum(r[w >= 1.54][w <= 1.55])", 6),
        ("sum((2 * r)[w == 1.56])", 16),
        ("sum(stress[f > 10])", 4),
        ("sum(abs(stress - target))", 9),
        ("sum(gain * f + stress)", -61999),
        ("max(w) * x", 1.57 * 1.5),
        ("at(r, 1.545) + at(r, 1.57)", 19),
        ("at(r[w > 1.54], 1.565)", 12),
        ("at(gain, 10 ** 2.5)", -40),
        ("at(depth, 1) + at(depth, x)", 13.5),
        ("at(depth, 3 * x)", math.nan),
        ("2 * one", 14),
    ],
)
def test_value(text, value):
    formula = study_of(text).objective.formula
    assert isinstance(formula(RUN), float)
    assert formula(RUN) == pytest.approx(value, nan_ok=True)
    # Three runs, as many as `stress` has elements, so that a mix-up of the two would not raise.
    runs = [{name: np.multiply(v, factor) for name, v in RUN.items()} for factor in (1, 0.5, 0.1)]
    batch = {name: np.stack([run[name] for run in runs], axis=-1) for name in RUN}
    assert formula(batch) == pytest.approx([formula(run) for run in runs], nan_ok=True)


def test_a_violation_has_an_element_for_each_of_the_arrays():
    (constraint,) = study_of("mass", "-x <= gain[f > 10] / 20 <= 0").objective.constraints
    violation = constraint.violation
    assert (violation.size, violation.axis, violation.names) == (2, "f", ("x", "gain"))
    assert violation(RUN).tolist() == [-0.5, 1.5]
    column = np.array(RUN["gain"])[:, None]
    assert violation({"gain": column, "x": np.array([1, 4])}).tolist() == [[0, -1], [2, -1]]
    with pytest.raises(ValueError, match=r"'gain' has the shape \(2,\), not 3 elements"):
        violation({"gain": [1, 2], "x": 1})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("abs(r - 5)", "'abs(r - 5)' is an array of 5 elements, and one number is needed. Reduce"),
        ("max(r + stress)", "'r' has 5 element(s) and 'stress' has 3"),
        ("max(stress + gain + depth)", "'gain' lies along 'f' and 'depth' along 'height'"),
        ("max(gain[height > 1])", "'gain' lies along 'f' and 'height' along 'height'"),
        ("max(stress[w > 1])", "'w' has 5 element(s) and 'stress' has 3"),
        ("max(r[w > 600])", "'r[w > 600]' selects no element: 'w' runs from 1.53 to 1.57"),
        ("max(r[3:2])", "selects no element: they count from 0 to 4"),
        ("max(r[::0])", "'::0' is no slice"),
        ("stress[3]", "'stress[3]': the elements count from 0 to 2"),
        ("gain[100]", "For a point of the axis, write at(gain, ...)"),
        ("r[1.55]", "'1.55' is no whole number"),
        ("r[1e999]", "'1e999' is no whole number"),
        ("max(r[w])", "'w' is no whole number"),
        ("max(r[r > 0])", "'r' varies from run to run"),
        ("max(r[w < x])", "'x' varies from run to run"),
        ("max(r[1 < 2])", "'1 < 2' names no axis"),
        ("max(r[w < 2 and w])", "'w' compares nothing"),
        ("max(r[2 * (w < 2)])", "'w < 2' is a comparison, where a value is needed"),
        ("max(r[ww < 2])", "'ww' is unknown. Did you mean 'w'?"),
        ("mass[0]", "'mass' is one number, so it has no elements to pick"),
        ("max(mass)", "'max' takes an array, or 2 or more numbers, but 'mass' is one number"),
        ("at(gain, 5)", "5 lies outside 'f', which runs from 10 to 1000"),
        ("at(stress, 1)", "'stress' is an array with no axis"),
        ("at(gain, f)", "'at' takes one point of the axis, but 'f' is an array"),
        ("at(gain[:1], x)", "'gain[:1]' has only one"),
        ("max(words)", "'words' is not a number, nor a list of numbers"),
    ],
)
def test_mistake(text, words):
    with pytest.raises(InputError, match=rf"objective\.minimize: .*{re.escape(words)}"):
        study_of(text)


def test_a_system_says_how_long_its_values_are():
    study = study_of("at(loss, 1.535) + e", "spare <= gain", system={"python": "a:b"})
    with pytest.raises(InputError, match="'loss' is one number"):
        study.check_formula_names(["loss", "spare"])
    with pytest.raises(InputError, match=r"constraints: 'gain' has 3 .* 'spare' has 2"):
        study.check_formula_names({"loss": 5, "spare": 2})
    study.check_formula_names({"loss": 5, "spare": 3, "e": 0})
    assert study.objective.formula({"loss": RUN["r"], "e": 1}) == pytest.approx(2.5)
    assert study.objective.constraints[0].violation.axis == "f"


@pytest.mark.parametrize(
    ("constraints", "lower", "upper"),
    [
        (["abs(gain) <= 25", "mass <= 1"], [-25] * 3, [25] * 3),
        (["1 <= gain[f > 10] <= 9", "5 >= gain[2]"], [-INF, 1, 1], [INF, 9, 5]),
        (["max(abs(gain - target)) / 2 <= 1"], [-1, 0, 1], [3, 4, 5]),
        (["min(gain[:2]) >= edge", "at(gain, 1000) < 0"], [1.55, 1.55, -INF], [INF, INF, 0]),
        (["20 * log10(gain) <= -20", "-gain <= f"], [-10, -100, -1000], [0.1] * 3),
        (["(target - 2) * gain <= 4"], [-4, -INF, -INF], [INF, INF, 4]),
        (["gain <= x", "mean(gain) <= 1", "min(gain) <= 1", "1 / gain < 1"], [-INF] * 3, [INF] * 3),
    ],
)
def test_limits_on_each_element(constraints, lower, upper):
    found = element_limits(study_of("mass", *constraints), "gain")
    np.testing.assert_allclose(found, [lower, upper])


@pytest.mark.parametrize(
    "text", ["sum(f * x)", "max(f + x) + x", "(f * x)[2] * 1.5", "at(3 * f, x)", "rms(f * x) * 2"]
)
def test_an_axis_may_be_combined_with_numbers_alone(text):
    tables = {"design": {"x": [0, 2]}, "axes": {"f": {"values": [0, 1, 2]}}}
    simulator = {"outputs": ["y"], "requires": f"{text} <= 3"}
    objective = {"minimize": f"y + {text}"}
    study = Study.from_dict(tables | {"simulator": simulator, "objective": objective})
    for trial in Optimizer(study).ask(4):
        assert study.objective.formula({"y": 0.0, **trial.inputs}) <= 3 + 1e-9


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("db(-x * 5)", 20),
        ("angle(1j * x) + real(conj(x + 1j) * 1j)", np.pi / 2 + 1),
        ("imag(exp(1j * pi / x)) * abs(3 + x * 2j)", 5),
        ("where(x > 1 and x != 3, 7, log(-x))", 7),
        ("sum(where(f >= 0.1 + 0.2, x, 0))", 4),
        ("sum(diff(x * f))", 0.6),
        ("max(diff(unwrap(angle(exp(10j * x * f)))))", 2),
        ("rms(x * 1j + 0 * f)", 2),
    ],
)
def test_complex_numbers_choices_and_steps(text, value):
    formula = parse_formula(text).within(Scope(axes={"f": (0.1, 0.2, 0.3, 0.4)}))
    assert formula({"x": 2.0}) == pytest.approx(value)
    assert formula.pieces()({"x": np.full(3, 2.0)}).max(0) == pytest.approx([value] * 3)


@pytest.mark.parametrize("text", ["x * 1j", "abs(max(1j * x, 0))", "where(1j * x > 0, 1, 2)"])
def test_what_has_an_order_must_be_real(text):
    with pytest.raises(ValueError, match="is complex, where a real number is needed"):
        _ = parse_formula(text).root
